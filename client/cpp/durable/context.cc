#include <utility>

#include "client/cpp/durable/run.h"
#include "promised/durable.h"

namespace promised {

using Run = remote::DurableRun;

const std::string& RunContext::id() const { return run_->task().id(); }
bool RunContext::withdrawn() const { return run_->over() || run_->task().withdrawn(); }

void RunContext::OnWithdrawn(absl::AnyInvocable<void()> notice) const {
  run_->OnOver(std::move(notice));
}

Promise<Value> RunContext::BeginStep(const std::string& name, std::function<Promise<Value>()> body,
                                     const BodyOptions& options) const {
  if (options.attempts == 0 || options.backoff < absl::ZeroDuration()) {
    throw StatusError(absl::InvalidArgumentError(
        "a step needs at least one attempt, and a back-off of zero or more"));
  }
  return run_->Begin(name, {.type = Run::Type::kStep, .body = std::move(body), .options = options});
}

Promise<void> RunContext::Sleep(const std::string& name, absl::Duration duration) const {
  const auto make = [duration, fence = run_->task().fence()](const std::string& child) {
    return Operation::Timer(child, duration, TimerOptions().Fenced(fence));
  };
  return As<void>(run_->Begin(name, {Run::Type::kSleep, make}));
}

Promise<void> RunContext::Sleep(const std::string& name, absl::Time until) const {
  const auto make = [until, fence = run_->task().fence()](const std::string& child) {
    return Operation::Timer(child, until, TimerOptions().Fenced(fence));
  };
  return As<void>(run_->Begin(name, {Run::Type::kSleep, make}));
}

Promise<Value> RunContext::BeginSignal(const std::string& name, CreateOptions options) const {
  options.Fenced(run_->task().fence());
  const auto make = [options](const std::string& child) {
    return Operation::Create(child, options);
  };
  return run_->Begin(name, {Run::Type::kSignal, make});
}

Promise<Value> RunContext::BeginWait(const std::string& id) const {
  const auto make = [id, fence = run_->task().fence()](const std::string& child) {
    return Operation::Adopt(child, id, SettleOptions().Fenced(fence).CreateMissing());
  };
  return run_->Begin("wait#" + id, {Run::Type::kWait, make});
}

Promise<Value> RunContext::BeginCall(const std::string& name, const std::string& queue,
                                     const Value& input, StepOptions options) const {
  options.Fenced(run_->task().fence());
  const auto make = [queue, input, options](const std::string& child) {
    return Operation::Submit(queue, input, StepOptions(options).Id(child));
  };
  return run_->Begin(name, {Run::Type::kCall, make});
}

Worker remote::ServeRuns(const Client& client, std::string name, Run::Function function,
                         const ServeOptions& options) {
  auto handler = [client, function = std::move(function),
                  linger = options.linger](const Task& task) {
    return std::make_shared<Run>(client, task, linger)->Execute(function);
  };
  return {client, std::move(name), std::move(handler), {options.concurrency, options.name}};
}

}  // namespace promised
