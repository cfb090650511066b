#include "client/cpp/worker/outbox.h"

#include <exception>

#include "client/cpp/api/access.h"
#include "client/cpp/api/coding.h"
#include "client/cpp/api/conversions.h"
#include "promised/inbox.h"
#include "promised/step_body.h"

namespace promised::remote {
namespace {

absl::Status WithdrawnError() {
  return absl::CancelledError("the item was not sent, since its attempt has been withdrawn");
}

}  // namespace

Promise<std::uint64_t> WithdrawnSend() {
  return MarkHandled(Reject<std::uint64_t>(WithdrawnError()));
}

Promise<std::uint64_t> Outbox::Send(const std::string& topic, const Value& value) {
  if (!refusal_) {
    try {
      Promise<std::uint64_t> sent = Write(topic, value);
      ++unanswered_;
      const auto self = shared_from_this();
      sent.Then([self] { self->OnAnswer(); },
                [self](const Reason& reason) {
                  if (!self->refusal_) self->refusal_ = reason;
                  self->OnAnswer();
                });
      return sent;
    } catch (const CodecError& error) {
      const bool asks_for_retry = error.thrown().As<RetryError>() != nullptr;
      refusal_ = asks_for_retry ? error.thrown() : Reason(std::current_exception());
    } catch (const StatusError&) {
      refusal_ = std::current_exception();
    }
  }
  return MarkHandled(Reject<std::uint64_t>(*refusal_));
}

Promise<void> Outbox::Answered() {
  return unanswered_ == 0 ? Resolve() : answered_.emplace().promise();
}

Promise<std::uint64_t> Outbox::Write(const std::string& topic, const Value& value) {
  const std::shared_ptr<HeldLease> lease = lease_.lock();
  const std::shared_ptr<Connection> connection = lease ? lease->connection.lock() : nullptr;
  if (connection == nullptr || lease->withdrawn) throw StatusError(WithdrawnError());
  SendOptions options = SendOptions().Fenced({lease->id, lease->token});
  if (!step_.empty()) options.FromStep(step_, attempt_);
  const Operation send =
      Operation::Send(lease->id, topic, Encoded(connection->options().codec.get(), value), options);
  if (!send.status().ok()) throw StatusError(send.status());

  // It is empty after a conflict.
  const Deferred<std::optional<std::uint64_t>> index;
  connection->session().Apply(
      *Access::MessageOf(send), RetryPolicy::kEndless,
      [index](const absl::StatusOr<SessionReply>& reply) {
        if (!reply.ok()) return void(index.Reject(ReasonOfCall(reply.status())));
        const v1::Answer& answer = reply->message->answer();
        const bool is_sent = answer.result() != v1::WRITE_RESULT_CONFLICT;
        index.Resolve(is_sent ? std::optional(answer.item().index()) : std::nullopt);
      });
  return index.promise().Then([lease](const std::optional<std::uint64_t>& given) {
    if (given) return *given;
    lease->withdrawn = true;
    lease->GiveNotice();
    throw StatusError(WithdrawnError());
  });
}

void Outbox::OnAnswer() {
  if (--unanswered_ == 0 && answered_) answered_->Resolve();
}

}  // namespace promised::remote
