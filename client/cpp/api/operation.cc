#include "promised/operation.h"

#include "absl/strings/str_cat.h"
#include "client/cpp/api/conversions.h"
#include "core/checks/status_macros.h"
#include "proto/operations/operations.h"
#include "proto/rules/duration.h"
#include "proto/rules/limits.h"
#include "proto/rules/random_id.h"
#include "proto/rules/validation.h"

namespace promised {
namespace {

using remote::Writable;

template <typename Request, typename Options>
absl::Status SetCreation(std::string id, const Options& options, Request& request) {
  if (options.timeout && options.deadline) {
    return absl::InvalidArgumentError("give a timeout or a deadline, not both");
  }
  request.set_id(std::move(id));
  if (options.timeout) *request.mutable_timeout() = api::ToMessage(*options.timeout);
  if (options.deadline) *request.mutable_deadline() = api::ToMessage(*options.deadline);
  request.mutable_tags()->insert(options.tags.begin(), options.tags.end());
  request.set_key(options.key);
  return absl::OkStatus();
}

absl::StatusOr<v1::Operation> JoinMessage(Kind kind, const std::vector<std::string>& inputs,
                                          const JoinOptions& options) {
  v1::Operation message;
  v1::JoinRequest& request = *message.mutable_join();
  PROMISED_RETURN_IF_ERROR(SetCreation(options.id, options, request));
  request.set_kind(static_cast<v1::Kind>(kind));
  request.mutable_inputs()->Assign(inputs.begin(), inputs.end());
  request.set_create_missing(options.create_missing);
  request.set_cancel_losers(options.cancel_losers);
  return message;
}

template <typename Request>
void SetSettlement(std::string id, const SettleOptions& options, Request& request) {
  request.set_id(std::move(id));
  request.set_key(options.key);
  request.set_create_missing(options.create_missing);
}

absl::StatusOr<v1::Operation> StepMessage(Kind kind, std::string queue,
                                          const StepOptions& options) {
  v1::Operation message;
  v1::StepRequest& request = *message.mutable_step();
  PROMISED_RETURN_IF_ERROR(SetCreation(options.id, options, request));
  request.set_kind(static_cast<v1::Kind>(kind));
  request.set_queue(std::move(queue));
  request.set_catch_queue(options.catch_queue);
  request.set_max_attempts(options.max_attempts);
  if (options.lease) *request.mutable_lease() = api::ToMessage(*options.lease);
  request.set_create_missing(options.create_missing);
  return message;
}

absl::StatusOr<std::shared_ptr<const v1::Operation>> Seal(absl::StatusOr<v1::Operation> message) {
  // For the namespace and the call's number, with their framing.
  constexpr std::size_t kEnvelopeBytes = api::kMaxNameBytes + 32;
  if (!message.ok()) return message.status();
  if (api::LacksNewId(*message)) api::SetIdField(api::RandomId(), *message);
  PROMISED_RETURN_IF_ERROR(api::Validate(*message));
  auto sealed = std::make_shared<const v1::Operation>(*std::move(message));
  // This also leaves the size for GetCachedSize.
  if (const std::size_t bytes = sealed->ByteSizeLong() + kEnvelopeBytes;
      bytes > api::kMaxRequestBytes) {
    return absl::InvalidArgumentError(
        absl::StrCat("the request is ", bytes, " bytes long; the limit is ", api::kMaxRequestBytes,
                     " (16 MiB). Use shorter ids, or a join of smaller joins"));
  }
  return sealed;
}

}  // namespace

Operation Operation::Create(std::string id, const CreateOptions& options) {
  v1::Operation message;
  if (options.heartbeat)
    *message.mutable_create()->mutable_heartbeat() = api::ToMessage(*options.heartbeat);
  const absl::Status status = SetCreation(std::move(id), options, *message.mutable_create());
  return status.ok() ? Operation(Seal(std::move(message))) : Failed(status);
}

Operation Operation::Timer(std::string id, absl::Duration after, const TimerOptions& options) {
  v1::Operation message;
  *message.mutable_timer()->mutable_after() = api::ToMessage(after);
  const absl::Status status = SetCreation(std::move(id), options, *message.mutable_timer());
  return status.ok() ? Operation(Seal(std::move(message))) : Failed(status);
}

Operation Operation::Timer(std::string id, absl::Time at, const TimerOptions& options) {
  v1::Operation message;
  *message.mutable_timer()->mutable_at() = api::ToMessage(at);
  const absl::Status status = SetCreation(std::move(id), options, *message.mutable_timer());
  return status.ok() ? Operation(Seal(std::move(message))) : Failed(status);
}

Operation Operation::Join(Kind kind, const std::vector<std::string>& inputs,
                          const JoinOptions& options) {
  return Operation(Seal(JoinMessage(kind, inputs, options)));
}

Operation Operation::Some(std::uint32_t count, const std::vector<std::string>& inputs,
                          const JoinOptions& options) {
  absl::StatusOr<v1::Operation> message = JoinMessage(Kind::kSome, inputs, options);
  if (message.ok()) message->mutable_join()->set_count(count);
  return Operation(Seal(std::move(message)));
}

Operation Operation::Step(Kind kind, std::string source, std::string queue,
                          const StepOptions& options) {
  absl::StatusOr<v1::Operation> message = StepMessage(kind, std::move(queue), options);
  if (message.ok()) message->mutable_step()->set_source(std::move(source));
  return Operation(Seal(std::move(message)));
}

Operation Operation::Submit(std::string queue, const Value& value, const StepOptions& options) {
  absl::StatusOr<v1::Operation> message = StepMessage(Kind::kSubmit, std::move(queue), options);
  if (message.ok() && value.form() != Value::Form::kNone) {
    *message->mutable_step()->mutable_value() = Writable(value);
  }
  return Operation(Seal(std::move(message)));
}

Operation Operation::Resolve(std::string id, const Value& value, const SettleOptions& options) {
  v1::Operation message;
  v1::ResolveRequest& request = *message.mutable_resolve();
  SetSettlement(std::move(id), options, request);
  if (value.form() != Value::Form::kNone) *request.mutable_value() = Writable(value);
  return Operation(Seal(std::move(message)));
}

Operation Operation::Reject(std::string id, const Value& reason, const SettleOptions& options) {
  v1::Operation message;
  v1::RejectRequest& request = *message.mutable_reject();
  SetSettlement(std::move(id), options, request);
  if (reason.form() != Value::Form::kNone) *request.mutable_reason() = Writable(reason);
  return Operation(Seal(std::move(message)));
}

Operation Operation::Cancel(std::string id, const Value& reason, std::string key) {
  v1::Operation message;
  v1::CancelRequest& request = *message.mutable_cancel();
  request.set_id(std::move(id));
  request.set_key(std::move(key));
  if (reason.form() != Value::Form::kNone) *request.mutable_reason() = Writable(reason);
  return Operation(Seal(std::move(message)));
}

Operation Operation::Adopt(std::string id, std::string target, const SettleOptions& options) {
  v1::Operation message;
  SetSettlement(std::move(id), options, *message.mutable_resolve());
  message.mutable_resolve()->set_adopt(std::move(target));
  return Operation(Seal(std::move(message)));
}

Operation Operation::Heartbeat(std::string id, std::optional<absl::Duration> interval,
                               bool create_missing) {
  v1::Operation message;
  v1::HeartbeatRequest& request = *message.mutable_heartbeat();
  request.set_id(std::move(id));
  if (interval) *request.mutable_interval() = api::ToMessage(*interval);
  request.set_create_missing(create_missing);
  return Operation(Seal(std::move(message)));
}

Operation Operation::Get(std::string id) {
  v1::Operation message;
  message.mutable_get()->set_id(std::move(id));
  return Operation(Seal(std::move(message)));
}

Operation Operation::FromJson(std::string_view json) {
  return Operation(Seal(api::ParseOperation(json)));
}

Operation Operation::Failed(absl::Status error) { return Operation(Message(std::move(error))); }

}  // namespace promised
