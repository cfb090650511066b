// Checks the arguments of a durable function's calls, and turns each into a plan for its execution.

#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "client/cpp/api/access.h"
#include "client/cpp/durable/execution.h"
#include "promised/durable.h"
#include "proto/rules/field_checks.h"
#include "proto/text/text.h"

namespace promised {
namespace {

// An operation is checked under this id. The server gives its promise the real one.
constexpr const char* kStandInId = "-";

void CheckOwnName(const std::string& name) {
  if (!name.empty() && !absl::StrContains(name, '#')) return;
  remote::Refuse(absl::StrCat("the name ", api::Quote(name), " must not be empty or have a \"#\""));
}

Promise<Value> BeginNamed(remote::Execution& execution, const std::string& name,
                          remote::Plan plan) {
  CheckOwnName(name);
  return execution.Begin(name, std::move(plan));
}

// The run is the parent of each of its operations.
template <typename Options>
Options WithoutParent(Options options) {
  options.parent.clear();
  options.lease_token = 0;
  options.create_missing = false;
  return options;
}

remote::Plan PlanOf(const Operation& write) {
  remote::ThrowIfError(write.status());
  const v1::Operation& message = **remote::Access::MessageOf(write);
  remote::Plan plan{.request = std::make_unique<v1::Action>()};
  const auto take = [&](v1::OperationType type, const auto& request, auto* copy) {
    plan.type = type;
    *copy = request;
    copy->clear_id();
  };
  if (message.has_timer()) {
    take(v1::OPERATION_TYPE_SLEEP, message.timer(), plan.request->mutable_sleep());
  } else if (message.has_create()) {
    take(v1::OPERATION_TYPE_PROMISE, message.create(), plan.request->mutable_promise());
  } else {
    take(v1::OPERATION_TYPE_CALL, message.step(), plan.request->mutable_call());
  }
  return plan;
}

// The input is put in afterwards, since a codec may make a large one fit.
remote::Plan PlanOfSubmit(const remote::Execution& execution, const std::string& queue,
                          const Value& input, StepOptions options) {
  remote::Plan plan = PlanOf(Operation::Submit(queue, Value(), WithoutParent(std::move(options))));
  if (input.form() != Value::Form::kNone) {
    *plan.request->mutable_call()->mutable_value() = execution.Checked("value", input);
  }
  return plan;
}

}  // namespace

const std::string& RunContext::id() const { return execution_->inputs.id; }
const Tags& RunContext::tags() const { return execution_->inputs.tags; }
const std::string& RunContext::group() const { return execution_->inputs.group; }
bool RunContext::withdrawn() const { return execution_->withdrawn(); }

std::optional<absl::Time> RunContext::scheduled_time() const {
  return execution_->inputs.scheduled_time;
}

std::uint64_t RunContext::round() const { return execution_->journal.run.restarts() + 1; }

std::string RunContext::IdOf(const std::string& name) const {
  CheckOwnName(name);
  return absl::StrCat(id(), "/", execution_->journal.run.round_prefix(), name);
}

const RemoteError* RunContext::error() const {
  const Outcome<Value>& input = execution_->inputs.input;
  return input.fulfilled() ? nullptr : input.reason().As<RemoteError>();
}

void RunContext::OnWithdrawn(absl::AnyInvocable<void()> notice) const {
  execution_->OnWithdrawn(std::move(notice));
}

Promise<Value> RunContext::BeginStep(const std::string& name, remote::StepBody body,
                                     remote::StepUndo undo, remote::FitCheck fit,
                                     const BodyOptions& options) const {
  if (options.attempts == 0 || options.undo_attempts == 0 ||
      options.backoff < absl::ZeroDuration() || options.timeout < absl::ZeroDuration()) {
    remote::Refuse(
        "a step needs at least one attempt, and a back-off of zero or more; so do its undo and its "
        "timeout");
  }
  auto step = std::make_shared<remote::StepPlan>();
  step->body = std::move(body);
  if (options.attempts_given_ || options.attempts != 1) step->attempts = options.attempts;
  step->backoff = options.backoff;
  step->timeout = options.timeout;
  step->undo = std::move(undo);
  step->fit = fit;
  step->undo_attempts = options.undo_attempts;
  return BeginNamed(*execution_, name, {v1::OPERATION_TYPE_STEP, std::move(step)});
}

Promise<void> RunContext::Sleep(const std::string& name, absl::Duration duration) const {
  return As<void>(BeginNamed(*execution_, name, PlanOf(Operation::Timer(kStandInId, duration))));
}

Promise<void> RunContext::Sleep(const std::string& name, absl::Time until) const {
  return As<void>(BeginNamed(*execution_, name, PlanOf(Operation::Timer(kStandInId, until))));
}

Promise<Value> RunContext::BeginSignal(const std::string& name,
                                       const CreateOptions& options) const {
  return BeginNamed(*execution_, name,
                    PlanOf(Operation::Create(kStandInId, WithoutParent(options))));
}

Promise<Value> RunContext::BeginWait(const std::string& id, bool must_exist) const {
  remote::ThrowIfError(api::CheckId("the id to wait for", id));
  remote::Plan plan = remote::Plan::ForRequest(v1::OPERATION_TYPE_WAIT);
  plan.request->mutable_wait()->set_id(id);
  plan.request->mutable_wait()->set_must_exist(must_exist);
  return execution_->Begin("wait#" + id, std::move(plan));
}

Promise<Value> RunContext::BeginCall(const std::string& name, const std::string& queue,
                                     const Value& input, StepOptions options) const {
  options.Id(kStandInId);
  return BeginNamed(*execution_, name, PlanOfSubmit(*execution_, queue, input, std::move(options)));
}

Promise<Value> RunContext::BeginStart(const std::string& name, const std::string& queue,
                                      const Value& input, StepOptions options) const {
  const std::string own_id = std::exchange(options.id, std::string(kStandInId));
  remote::ThrowIfError(api::CheckIdOrEmpty("id", own_id));
  const remote::Plan call = PlanOfSubmit(*execution_, queue, input, std::move(options));
  remote::Plan plan = remote::Plan::ForRequest(v1::OPERATION_TYPE_START);
  plan.request->mutable_start()->Swap(call.request->mutable_call());
  plan.request->mutable_start()->set_id(own_id);
  return BeginNamed(*execution_, name, std::move(plan));
}

Promise<Value> RunContext::BeginSend(const std::string& topic, const Value& value) const {
  remote::ThrowIfError(api::CheckName("topic", topic));
  remote::Plan plan = remote::Plan::ForRequest(v1::OPERATION_TYPE_SEND);
  plan.request->mutable_send()->set_topic(topic);
  *plan.request->mutable_send()->mutable_value() = execution_->Checked("value", value);
  return execution_->BeginNext(absl::StrCat("send#", topic, "#"), std::move(plan));
}

Reason RunContext::MarkerFor(const Value& input) const { return execution_->MarkerFor(input); }

bool RunContext::Patched(const std::string& name) const {
  CheckOwnName(name);
  return execution_->Patched(name);
}

}  // namespace promised
