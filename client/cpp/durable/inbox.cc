// Takes a run's messages, answers them, and passes over those that cannot be decoded.

#include "promised/inbox.h"

#include <exception>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/cpp/api/access.h"
#include "client/cpp/api/causes.h"
#include "client/cpp/api/coding.h"
#include "client/cpp/durable/execution.h"
#include "client/cpp/durable/storable.h"
#include "proto/rules/duration.h"
#include "proto/rules/field_checks.h"
#include "proto/rules/limits.h"
#include "proto/text/text.h"

namespace promised::remote {
namespace {

Promise<Value> BeginReply(Execution& execution, const std::string& name, const std::string& ask,
                          const Value& answer, bool rejects) {
  Plan plan = Plan::ForRequest(v1::OPERATION_TYPE_REPLY);
  v1::ReplyTo& reply = *plan.request->mutable_reply();
  reply.set_ask(ask);
  *(rejects ? reply.mutable_reason() : reply.mutable_value()) =
      execution.Checked(rejects ? "reason" : "value", answer);
  return execution.Begin(name, std::move(plan));
}

// One take operation. A call of Inbox::Take makes another for each message that it passes over.
class Taking {
 public:
  static Promise<RawInbox::Taken> Begin(const std::shared_ptr<Execution>& execution,
                                        const v1::Take& request, RawInbox::Decoder decoder) {
    const std::string series = absl::StrCat("take#", request.topic(), "#");
    const auto taking = std::make_shared<Taking>(
        request, decoder, absl::StrCat("#", request.topic(), "#", execution->CountOf(series)));
    Plan plan = Plan::ForRequest(v1::OPERATION_TYPE_TAKE);
    *plan.request->mutable_take() = request;
    plan.receive = [taking, owner = execution.get()](const v1::Item& item, const Snapshot& take) {
      taking->Receive(*owner, item, take);
    };
    return execution->BeginNext(series, std::move(plan)).Then([taking, execution] {
      return taking->GoOn(execution);
    });
  }

  Taking(v1::Take request, RawInbox::Decoder decoder, std::string suffix)
      : request_(std::move(request)), decoder_(decoder), suffix_(std::move(suffix)) {}

 private:
  // What the run once did with a message stands, even if its code or its codec has changed since.
  void Receive(const Execution& execution, const v1::Item& item, const Snapshot& take) {
    item_ = item;
    // The next take, if this message is passed over, ends when this one would have.
    const v1::Promise& stored = Access::DocumentOf(take).promise();
    if (stored.has_fire_time()) *request_.mutable_until() = stored.fire_time();

    const bool is_replay = execution.journal.PlaceOf(absl::StrCat("take", suffix_)).has_value();
    const bool was_skipped = is_replay && execution.journal.Begins(absl::StrCat("skip", suffix_));
    std::optional<Reason> error;
    try {
      value_ = decoder_(Decoded(execution.inputs.codec.get(), take.value()));
    } catch (const CodecError& failure) {
      const bool is_outage = failure.thrown().As<RetryError>() != nullptr;
      if (!was_skipped && (is_outage || is_replay)) throw;
      error = std::current_exception();
    } catch (...) {
      error = std::current_exception();
    }
    if (!error && !was_skipped) return;
    flaw_ = absl::StrCat("message ", item.index(), " of topic ", api::Quote(request_.topic()),
                         " cannot be decoded");
    if (error) absl::StrAppend(&flaw_, ": ", CutToFit(MessageOf(*error), api::kMaxFailureBytes));
    if (was_skipped) return;
    if (is_replay) throw UnfitPast(absl::StrCat("the run has taken it before, but ", flaw_));
    if (!execution.inputs.on_error) return;
    Resolve().Then([tell = execution.inputs.on_error, id = execution.inputs.id, flaw = flaw_] {
      tell(id, absl::InvalidArgumentError(flaw));
    });
  }

  Promise<RawInbox::Taken> GoOn(const std::shared_ptr<Execution>& execution) {
    if (!item_) return Resolve(RawInbox::Taken());
    if (!flaw_.empty()) {
      MarkHandled(BeginReply(*execution, absl::StrCat("skip", suffix_), item_->ask(), flaw_,
                             /*rejects=*/true));
      return Begin(execution, request_, decoder_);
    }
    auto taken = std::make_shared<TakenMessage>();
    taken->value = std::move(value_);
    taken->index = item_->index();
    taken->time = api::FromMessage(item_->time());
    taken->ask = item_->ask();
    taken->execution = execution;
    taken->take = suffix_;
    return Resolve(std::move(taken));
  }

  v1::Take request_;
  const RawInbox::Decoder decoder_;
  const std::string suffix_;
  std::optional<v1::Item> item_;  // Unset if it has timed out.
  std::shared_ptr<const void> value_;
  std::string flaw_;  // Empty unless the message is passed over.
};

}  // namespace

Promise<void> TakenMessage::Answer(const Value& answer, bool rejects) {
  if (is_answered) {
    Refuse(absl::StrCat("message ", index, " has been answered; give it one Reply or one Reject"));
  }
  const Promise<Value> replied =
      BeginReply(*execution, absl::StrCat("reply", take), ask, answer, rejects);
  is_answered = true;
  return MarkHandled(replied.Then([] {}));
}

RawInbox::RawInbox(std::shared_ptr<Execution> execution, std::string topic, Decoder decoder)
    : execution_(std::move(execution)), topic_(std::move(topic)), decoder_(decoder) {
  ThrowIfError(api::CheckName("topic", topic_));
}

Promise<RawInbox::Taken> RawInbox::Take(absl::Duration timeout) const {
  v1::Take request;
  request.set_topic(topic_);
  if (timeout != absl::InfiniteDuration()) {
    *request.mutable_timeout() = api::ToMessage(timeout);
    ThrowIfError(api::CheckDuration("timeout", request.timeout()));
  }
  return Taking::Begin(execution_, request, decoder_);
}

Promise<RawInbox::Taken> RawInbox::Take(absl::Time until) const {
  v1::Take request;
  request.set_topic(topic_);
  if (until != absl::InfiniteFuture()) {
    *request.mutable_until() = api::ToMessage(until);
    ThrowIfError(api::CheckTime("until", request.until()));
  }
  return Taking::Begin(execution_, request, decoder_);
}

Promise<void> RawInbox::Ready() const {
  Plan plan = Plan::ForRequest(v1::OPERATION_TYPE_READY);
  plan.request->mutable_take()->set_topic(topic_);
  plan.request->mutable_take()->set_ready(true);
  return MarkHandled(
      execution_->BeginNext(absl::StrCat("ready#", topic_, "#"), std::move(plan)).Then([] {}));
}

}  // namespace promised::remote
