#include "promised/operation.h"

#include "absl/strings/str_cat.h"
#include "client/cpp/api/access.h"
#include "client/cpp/api/coding.h"
#include "client/cpp/api/conversions.h"
#include "client/cpp/api/schedule.h"
#include "client/cpp/api/send_key.h"
#include "core/checks/status_macros.h"
#include "proto/operations/operations.h"
#include "proto/rules/duration.h"
#include "proto/rules/limits.h"
#include "proto/rules/random_id.h"
#include "proto/rules/validation.h"
#include "proto/text/text.h"

namespace promised {
namespace {

using remote::Writable;

template <typename Request, typename Options>
void SetWrite(std::string id, const Options& options, Request& request) {
  request.set_id(std::move(id));
  // Setting a string allocates one, even if it is empty.
  if (!options.key.empty()) request.set_key(options.key);
  if (!options.parent.empty()) request.set_parent(options.parent);
  request.set_lease_token(options.lease_token);
  request.set_create_missing(options.create_missing);
}

template <typename Request, typename Options>
absl::Status SetCreation(std::string id, const Options& options, Request& request) {
  if (options.timeout && options.deadline) {
    return absl::InvalidArgumentError("give a timeout or a deadline, not both");
  }
  SetWrite(std::move(id), options, request);
  if (options.timeout) *request.mutable_timeout() = api::ToMessage(*options.timeout);
  if (options.deadline) *request.mutable_deadline() = api::ToMessage(*options.deadline);
  if (!options.tags.empty())
    request.mutable_tags()->insert(options.tags.begin(), options.tags.end());
  return absl::OkStatus();
}

absl::StatusOr<v1::Operation> JoinMessage(Kind kind, const std::vector<std::string>& inputs,
                                          const JoinOptions& options) {
  v1::Operation message;
  v1::JoinRequest& request = *message.mutable_join();
  PROMISED_RETURN_IF_ERROR(SetCreation(options.id, options, request));
  request.set_kind(static_cast<v1::Kind>(kind));
  request.mutable_inputs()->Assign(inputs.begin(), inputs.end());
  request.set_cancel_losers(options.cancel_losers);
  return message;
}

absl::StatusOr<v1::Operation> StepMessage(Kind kind, std::string queue,
                                          const StepOptions& options) {
  v1::Operation message;
  v1::StepRequest& request = *message.mutable_step();
  PROMISED_RETURN_IF_ERROR(SetCreation(options.id, options, request));
  request.set_kind(static_cast<v1::Kind>(kind));
  request.set_queue(std::move(queue));
  if (!options.catch_queue.empty()) request.set_catch_queue(options.catch_queue);
  request.set_max_attempts(options.max_attempts);
  if (options.lease) *request.mutable_lease() = api::ToMessage(*options.lease);
  request.set_hold(options.hold);
  request.set_min_version(options.min_version);
  if (!options.group.empty()) request.set_group(options.group);
  request.set_priority(options.priority);
  if (options.attempt_timeout) {
    *request.mutable_attempt_timeout() = api::ToMessage(*options.attempt_timeout);
  }
  if (options.backoff) *request.mutable_backoff() = api::ToMessage(*options.backoff);
  if (options.max_backoff) *request.mutable_max_backoff() = api::ToMessage(*options.max_backoff);
  if (options.after && options.at) {
    return absl::InvalidArgumentError("give a delay or a time to start at, not both");
  }
  if (options.after) *request.mutable_after() = api::ToMessage(*options.after);
  if (options.at) *request.mutable_at() = api::ToMessage(*options.at);
  return message;
}

template <typename Request>
absl::Status SetSelection(const Selection& selection, Request& request) {
  // In a message an empty filter is an absent one, which would widen the selection.
  if (selection.prefix == "" || selection.queue == "") {
    return absl::InvalidArgumentError(absl::StrCat("the ",
                                                   selection.prefix == "" ? "prefix" : "queue",
                                                   " is empty; to select everything, ask for all"));
  }
  v1::Selector& selector = *request.mutable_selector();
  selector.mutable_ids()->Assign(selection.ids.begin(), selection.ids.end());
  selector.set_prefix(selection.prefix.value_or(""));
  selector.mutable_tags()->insert(selection.tags.begin(), selection.tags.end());
  selector.set_queue(selection.queue.value_or(""));
  selector.set_all(selection.all);
  request.set_dry_run(selection.dry_run);
  return absl::OkStatus();
}

absl::StatusOr<v1::Operation> SubmitMessage(std::string queue, const Value& value,
                                            const StepOptions& options) {
  absl::StatusOr<v1::Operation> message = StepMessage(Kind::kSubmit, std::move(queue), options);
  if (message.ok() && value.form() != Value::Form::kNone) {
    *message->mutable_step()->mutable_value() = Writable(value);
  }
  return message;
}

v1::Operation ControlMessage(std::string id, std::string key = "") {
  v1::Operation message;
  message.mutable_control_schedule()->set_id(std::move(id));
  message.mutable_control_schedule()->set_key(std::move(key));
  return message;
}

absl::Status Check(const v1::Operation& message) {
  // For the namespace and the call's number, with their framing.
  constexpr std::size_t kEnvelopeBytes = api::kMaxNameBytes + 32;
  PROMISED_RETURN_IF_ERROR(api::Validate(message));
  // This also leaves the size for GetCachedSize.
  const std::size_t bytes = message.ByteSizeLong() + kEnvelopeBytes;
  if (bytes <= api::kMaxRequestBytes) return absl::OkStatus();
  return absl::InvalidArgumentError(absl::StrCat(
      "the request is ", bytes, " bytes long; the limit is ", api::kMaxRequestBytes, " (16 MiB). ",
      message.has_send() ? "Submit the step first, and then send to it"
                         : "Use shorter ids, or a join of smaller joins"));
}

Operation Seal(absl::StatusOr<v1::Operation> message) {
  if (!message.ok()) return Operation::Failed(message.status());
  if (api::LacksNewId(*message)) api::SetIdField(api::RandomId(), *message);
  if (message->has_retry() && message->retry().key().empty()) {
    message->mutable_retry()->set_key(api::RandomId());
  }
  if (message->has_rotate_key() && message->rotate_key().key().empty()) {
    message->mutable_rotate_key()->set_key(api::RandomId());
  }
  if (const v1::ControlScheduleRequest& control = message->control_schedule();
      (control.has_run() || control.has_backfill() || control.has_clear()) &&
      control.key().empty()) {
    message->mutable_control_schedule()->set_key(api::RandomId());
  }
  if (message->has_send() && message->send().key().empty()) {
    message->mutable_send()->set_key(remote::NewSendKey());
  }
  auto sealed = std::make_shared<const v1::Operation>(*std::move(message));
  absl::Status status = Check(*sealed);
  return remote::Access::MakeOperation(std::move(sealed), std::move(status));
}

}  // namespace

Operation remote::Encoded(const Codec* codec, const Operation& plain) {
  const v1::Operation* draft = Access::DraftOf(plain);
  if (codec == nullptr || draft == nullptr) return plain;
  v1::Operation message = *draft;
  try {
    EncodeValues(codec, message);
  } catch (const CodecError& error) {
    return Operation::Failed(error.status());
  }
  return Seal(std::move(message));
}

Operation Operation::Create(std::string id, const CreateOptions& options) {
  v1::Operation message;
  if (options.heartbeat)
    *message.mutable_create()->mutable_heartbeat() = api::ToMessage(*options.heartbeat);
  const absl::Status status = SetCreation(std::move(id), options, *message.mutable_create());
  return status.ok() ? Seal(std::move(message)) : Failed(status);
}

Operation Operation::Timer(std::string id, absl::Duration after, const TimerOptions& options) {
  v1::Operation message;
  *message.mutable_timer()->mutable_after() = api::ToMessage(after);
  const absl::Status status = SetCreation(std::move(id), options, *message.mutable_timer());
  return status.ok() ? Seal(std::move(message)) : Failed(status);
}

Operation Operation::Timer(std::string id, absl::Time at, const TimerOptions& options) {
  v1::Operation message;
  *message.mutable_timer()->mutable_at() = api::ToMessage(at);
  const absl::Status status = SetCreation(std::move(id), options, *message.mutable_timer());
  return status.ok() ? Seal(std::move(message)) : Failed(status);
}

Operation Operation::Join(Kind kind, const std::vector<std::string>& inputs,
                          const JoinOptions& options) {
  return Seal(JoinMessage(kind, inputs, options));
}

Operation Operation::Some(std::uint32_t count, const std::vector<std::string>& inputs,
                          const JoinOptions& options) {
  absl::StatusOr<v1::Operation> message = JoinMessage(Kind::kSome, inputs, options);
  if (message.ok()) message->mutable_join()->set_count(count);
  return Seal(std::move(message));
}

Operation Operation::Step(Kind kind, std::string source, std::string queue,
                          const StepOptions& options) {
  absl::StatusOr<v1::Operation> message = StepMessage(kind, std::move(queue), options);
  if (message.ok()) message->mutable_step()->set_source(std::move(source));
  return Seal(std::move(message));
}

Operation Operation::Submit(std::string queue, const Value& value, const StepOptions& options) {
  return Seal(SubmitMessage(std::move(queue), value, options));
}

Operation Operation::Resolve(std::string id, const Value& value, const SettleOptions& options) {
  v1::Operation message;
  v1::ResolveRequest& request = *message.mutable_resolve();
  SetWrite(std::move(id), options, request);
  if (value.form() != Value::Form::kNone) *request.mutable_value() = Writable(value);
  return Seal(std::move(message));
}

Operation Operation::Reject(std::string id, const Value& reason, const SettleOptions& options) {
  v1::Operation message;
  v1::RejectRequest& request = *message.mutable_reject();
  SetWrite(std::move(id), options, request);
  if (reason.form() != Value::Form::kNone) *request.mutable_reason() = Writable(reason);
  return Seal(std::move(message));
}

Operation Operation::Cancel(std::string id, const Value& reason, std::string key,
                            const std::optional<Fence>& fence) {
  v1::Operation message;
  v1::CancelRequest& request = *message.mutable_cancel();
  request.set_id(std::move(id));
  request.set_key(std::move(key));
  if (fence) {
    request.set_parent(fence->step);
    request.set_lease_token(fence->lease_token);
  }
  if (reason.form() != Value::Form::kNone) *request.mutable_reason() = Writable(reason);
  return Seal(std::move(message));
}

Operation Operation::Adopt(std::string id, std::string target, const SettleOptions& options) {
  v1::Operation message;
  SetWrite(std::move(id), options, *message.mutable_resolve());
  message.mutable_resolve()->set_adopt(std::move(target));
  return Seal(std::move(message));
}

Operation Operation::Heartbeat(std::string id, std::optional<absl::Duration> interval,
                               bool create_missing) {
  v1::Operation message;
  v1::HeartbeatRequest& request = *message.mutable_heartbeat();
  request.set_id(std::move(id));
  if (interval) *request.mutable_interval() = api::ToMessage(*interval);
  request.set_create_missing(create_missing);
  return Seal(std::move(message));
}

Operation Operation::Send(std::string id, std::string topic, const Value& value,
                          const SendOptions& options) {
  // In a message a token of zero is an absent one, which would make the item a message.
  if (options.fence && (options.fence->step != id || options.fence->lease_token == 0)) {
    return Failed(absl::InvalidArgumentError(absl::StrCat(
        "the fence is no lease of ", api::Quote(id), "; only a send to its own step can have it")));
  }
  v1::Operation message;
  v1::SendRequest& request = *message.mutable_send();
  request.set_id(std::move(id));
  request.set_topic(std::move(topic));
  if (value.form() != Value::Form::kNone) *request.mutable_value() = Writable(value);
  if (!options.key.empty()) request.set_key(options.key);
  request.set_create_missing(options.create_missing);
  request.set_ask(options.ask);
  if (options.timeout) *request.mutable_ask_timeout() = api::ToMessage(*options.timeout);
  if (options.fence) request.set_lease_token(options.fence->lease_token);
  if (!options.step.empty()) request.set_step(options.step);
  request.set_attempt(options.attempt);
  if (options.start_queue) {
    absl::StatusOr<v1::Operation> submit =
        SubmitMessage(*options.start_queue, options.start_input, options.start_options);
    if (!submit.ok()) return Failed(submit.status());
    request.mutable_start()->Swap(submit->mutable_step());
  }
  return Seal(std::move(message));
}

Operation Operation::Complete(const Fence& lease, const Completion& completion) {
  if (remote::Access::IsAlreadySent(completion)) {
    return Failed(absl::InvalidArgumentError("Completion::AlreadySent is no answer to send"));
  }
  v1::Operation message;
  remote::Access::SetAnswer(lease, completion, message);
  return Seal(std::move(message));
}

Operation Operation::Retry(std::string id, std::string key) {
  v1::Operation message;
  message.mutable_retry()->set_id(std::move(id));
  message.mutable_retry()->set_key(std::move(key));
  return Seal(std::move(message));
}

Operation Operation::RetryFrom(std::string id, std::string name, std::string key) {
  // In a message an empty name is an absent one, which would make this a plain retry.
  if (name.empty()) {
    return Failed(absl::InvalidArgumentError("the name of the operation to retry from is empty"));
  }
  v1::Operation message;
  message.mutable_retry()->set_id(std::move(id));
  message.mutable_retry()->set_from(std::move(name));
  message.mutable_retry()->set_key(std::move(key));
  return Seal(std::move(message));
}

Operation Operation::Move(std::string id, std::uint32_t version) {
  v1::Operation message;
  message.mutable_move()->set_id(std::move(id));
  message.mutable_move()->set_version(version);
  return Seal(std::move(message));
}

Operation Operation::Schedule(std::string id, std::string queue, const ScheduleOptions& options,
                              const Value& input, const StepOptions& run) {
  absl::StatusOr<v1::SetScheduleRequest> request = remote::ToMessage(options);
  if (!request.ok()) return Failed(request.status());
  absl::StatusOr<v1::Operation> submit = SubmitMessage(std::move(queue), input, run);
  if (!submit.ok()) return Failed(submit.status());
  request->set_id(std::move(id));
  request->mutable_submit()->Swap(submit->mutable_step());
  v1::Operation message;
  *message.mutable_set_schedule() = *std::move(request);
  return Seal(std::move(message));
}

Operation Operation::PauseSchedule(std::string id) {
  v1::Operation message = ControlMessage(std::move(id));
  message.mutable_control_schedule()->set_paused(true);
  return Seal(std::move(message));
}

Operation Operation::ResumeSchedule(std::string id) {
  v1::Operation message = ControlMessage(std::move(id));
  message.mutable_control_schedule()->set_paused(false);
  return Seal(std::move(message));
}

Operation Operation::RunSchedule(std::string id, std::string key) {
  v1::Operation message = ControlMessage(std::move(id), std::move(key));
  message.mutable_control_schedule()->mutable_run();
  return Seal(std::move(message));
}

Operation Operation::Backfill(std::string id, absl::Time from, absl::Time until, std::string key) {
  v1::Operation message = ControlMessage(std::move(id), std::move(key));
  v1::Backfill& stretch = *message.mutable_control_schedule()->mutable_backfill();
  *stretch.mutable_from() = api::ToMessage(from);
  *stretch.mutable_until() = api::ToMessage(until);
  return Seal(std::move(message));
}

Operation Operation::ClearSchedule(std::string id, std::string key) {
  v1::Operation message = ControlMessage(std::move(id), std::move(key));
  message.mutable_control_schedule()->mutable_clear();
  return Seal(std::move(message));
}

Operation Operation::CancelMany(const Selection& selection, const Value& reason) {
  v1::Operation message;
  v1::CancelManyRequest& request = *message.mutable_cancel_many();
  if (reason.form() != Value::Form::kNone) *request.mutable_reason() = Writable(reason);
  const absl::Status status = SetSelection(selection, request);
  return status.ok() ? Seal(std::move(message)) : Failed(status);
}

Operation Operation::RetryMany(const Selection& selection) {
  v1::Operation message;
  const absl::Status status = SetSelection(selection, *message.mutable_retry_many());
  return status.ok() ? Seal(std::move(message)) : Failed(status);
}

Operation Operation::Delete(const Selection& selection, std::optional<PromiseState> state) {
  v1::Operation message;
  v1::DeleteRequest& request = *message.mutable_delete_();
  if (state) request.set_state(remote::ToMessage(*state));
  const absl::Status status = SetSelection(selection, request);
  return status.ok() ? Seal(std::move(message)) : Failed(status);
}

Operation Operation::DeleteNamespace(std::string name, bool dry_run) {
  v1::Operation message;
  message.mutable_delete_namespace()->set_name(std::move(name));
  message.mutable_delete_namespace()->set_dry_run(dry_run);
  return Seal(std::move(message));
}

Operation Operation::ConfigureQueue(std::string queue, const QueueSettings& settings) {
  v1::Operation message;
  v1::ConfigureQueueRequest& request = *message.mutable_configure_queue();
  request.set_queue(std::move(queue));
  if (settings.paused) request.set_paused(*settings.paused);
  if (settings.concurrency) request.set_concurrency(*settings.concurrency);
  if (settings.rate) *request.mutable_rate() = remote::ToMessage(*settings.rate);
  if (settings.group_concurrency) request.set_group_concurrency(*settings.group_concurrency);
  if (settings.group_rate) *request.mutable_group_rate() = remote::ToMessage(*settings.group_rate);
  if (settings.group_runs) request.set_group_runs(*settings.group_runs);
  return Seal(std::move(message));
}

Operation Operation::RotateKey(absl::Duration grace, std::string key) {
  v1::Operation message;
  *message.mutable_rotate_key()->mutable_grace() = api::ToMessage(grace);
  message.mutable_rotate_key()->set_key(std::move(key));
  return Seal(std::move(message));
}

Operation Operation::Get(std::string id) {
  v1::Operation message;
  message.mutable_get()->set_id(std::move(id));
  message.mutable_get()->set_include_input(true);
  return Seal(std::move(message));
}

Operation Operation::FromJson(std::string_view json) { return Seal(api::ParseOperation(json)); }

Operation Operation::Failed(absl::Status error) { return Operation(Message(std::move(error))); }

}  // namespace promised
