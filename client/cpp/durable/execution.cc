#include "client/cpp/durable/execution.h"

#include <algorithm>
#include <set>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "client/cpp/api/access.h"
#include "client/cpp/api/causes.h"
#include "client/cpp/api/coding.h"
#include "client/cpp/api/conversions.h"
#include "client/cpp/api/fetch.h"
#include "proto/operations/shared_fields.h"
#include "proto/rules/field_checks.h"
#include "proto/rules/names.h"
#include "proto/text/text.h"

namespace promised::remote {
namespace {

constexpr std::size_t kMaxRunOperations = 50'000;
// Outcomes that the journal has not handed over go after all that it has.
constexpr std::uint64_t kUnplaced = std::uint64_t{1} << 24;

// It is no std::exception, so that a function's usual catch blocks let it pass.
struct RestartMarker {
  Value input;
};

std::optional<Value> InputInMarker(const Reason& reason) {
  try {
    reason.Throw();
  } catch (const RestartMarker& marker) {
    return marker.input;
  } catch (...) {
    return std::nullopt;
  }
}

// It grows as an operation backs off, may make its next attempt, and settles.
std::int64_t ProgressOf(const v1::Entry& entry) {
  if (entry.order() != 0) return INT64_MAX;
  return 2 * std::int64_t{entry.attempt()} - (entry.has_retry_time() ? 1 : 0);
}

Outcome<Value> OutcomeOf(const Snapshot& settled, const v1::ErrorKind& error) {
  if (settled.state() != PromiseState::kRejected) return Outcome<Value>::Fulfilled(settled.value());
  return Outcome<Value>::Rejected(
      RemoteError(settled.reason(), settled.cause(), settled.origin(), error.name(), error.code()));
}

void CheckStoredType(const RunOperation& operation, v1::OperationType type) {
  if (operation.entry == nullptr || operation.entry->type() == type) return;
  const v1::OperationType stored = operation.entry->type();
  // A worker with no journal left steps and signals that look alike.
  if (stored == kHandOver &&
      (type == v1::OPERATION_TYPE_STEP || type == v1::OPERATION_TYPE_PROMISE)) {
    return;
  }
  Refuse(
      absl::StrCat(api::Quote(operation.name), " is stored as a ",
                   std::string(api::Name(stored == kHandOver ? v1::OPERATION_TYPE_STEP : stored)),
                   ", which this call is not; give the operation a new name"));
}

}  // namespace

void Refuse(const std::string& message) { throw StatusError(absl::InvalidArgumentError(message)); }

void ThrowIfError(const absl::Status& status) {
  if (!status.ok()) throw StatusError(status);
}

Execution::Owner Execution::Make(RunInputs its_inputs) {
  const auto execution = std::make_shared<Execution>(std::move(its_inputs));
  const auto close = [execution](Execution* /*same*/) {
    // A loop that is being destroyed runs no task, but the bodies must still let go of the context.
    absl::Cleanup release = [execution] {
      execution->outstanding.clear();
      execution->unmade.clear();
      execution->queue_.clear();
      execution->notices_.clear();
      std::exchange(execution->operations_, {});
    };
    execution->on_activity = nullptr;
    execution->loop_.Post([execution, release = std::move(release)]() mutable {
      execution->Withdraw();
      Resolve().Then([execution, release = std::move(release)] { execution->Forsake(); });
    });
  };
  return {execution.get(), close};
}

void Execution::Forsake() {
  for (const auto& [number, operation] : outstanding) operation->result->Forsake();
}

void Execution::Start(const RunFunction& function) {
  in_turn_ = true;
  const Deferred<Value> result;
  result.Try([&] {
    return function(RunContext(shared_from_this()),
                    inputs.input.fulfilled() ? inputs.input.value() : Value());
  });
  result.promise().Then(
      [weak = weak_from_this()](const Value& value) {
        if (const auto self = weak.lock()) self->End(Outcome<Value>::Fulfilled(value));
      },
      [weak = weak_from_this()](const Reason& reason) {
        if (const auto self = weak.lock()) self->End(Outcome<Value>::Rejected(reason));
      });
}

void Execution::End(const Outcome<Value>& outcome) {
  end = outcome;
  if (has_marker_ && outcome.fulfilled()) {
    end = Outcome<Value>::Rejected(absl::InvalidArgumentError(
        "the function called Restart but did not end with its marker; write co_return "
        "run.Restart<T>(input), or co_await it, and let no Catch or catch (...) stop it"));
  } else if (const auto input = has_marker_ ? InputInMarker(outcome.reason()) : std::nullopt) {
    end = Outcome<Value>::Fulfilled(*input);
    restarts = true;
  }
  has_acted_ = true;
  if (journal.expected() != nullptr) journal.departed = true;
  if (on_activity) on_activity();
}

// A posted task comes after all microtasks.
Promise<void> Execution::Blocked() {
  const Deferred<void> blocked;
  loop_.Post([self = shared_from_this(), blocked] {
    self->in_turn_ = self->has_acted_ = false;
    blocked.Resolve();
  });
  return blocked.promise();
}

Promise<Value> Execution::Begin(const std::string& name, Plan plan) {
  if (!MayBegin()) {
    const Deferred<Value> never;
    loop_.Post([never] { never.Forsake(); });
    return never.promise();
  }
  ThrowIfError(api::CheckId("the id of the run with the operation's name",
                            absl::StrCat(inputs.id, "/", journal.run.round_prefix(), name)));
  const v1::OperationType type = plan.type;
  RunOperation& operation = Named(name);
  const bool is_shared = type == v1::OPERATION_TYPE_WAIT || type == v1::OPERATION_TYPE_READY;
  if (operation.promise && is_shared) return *operation.promise;
  if (operation.has_begun()) {
    Refuse(absl::StrCat("the name ", api::Quote(name),
                        " is used twice in this run; in a loop, put the index in the name"));
  }
  CheckStoredType(operation, type);
  Note(name, type);
  operation.number = begun_;
  operation.plan = std::move(plan);
  Promise<Value> promise = operation.result.emplace().promise();
  if (is_shared) operation.promise = promise;
  outstanding.emplace_hint(outstanding.end(), operation.number, &operation);
  if (!operation.entry && operation.may_be_early()) has_unplaced = true;
  File(operation);
  return promise;
}

Promise<Value> Execution::BeginNext(const std::string& series, Plan plan) {
  const std::size_t count = CountOf(series);
  // A ready that has not been handed over serves later calls too.
  if (plan.type == v1::OPERATION_TYPE_READY && count > 0) {
    const std::string latest = absl::StrCat(series, count - 1);
    if (!Named(latest).handed_over) return Begin(latest, std::move(plan));
  }
  Promise<Value> promise = Begin(absl::StrCat(series, count), std::move(plan));
  ++series_[series];
  return promise;
}

std::size_t Execution::CountOf(const std::string& series) const {
  const auto found = series_.find(series);
  return found == series_.end() ? 0 : found->second;
}

v1::Value Execution::Checked(const char* field, const Value& value) const {
  v1::Value message = Writable(value);
  if (inputs.codec == nullptr) ThrowIfError(api::CheckValue(field, message));
  return message;
}

Reason Execution::MarkerFor(const Value& input) {
  if (MayBegin()) has_marker_ = true;
  return std::make_exception_ptr(RestartMarker{input});
}

bool Execution::Patched(const std::string& name) {
  if (!MayBegin()) return false;
  if (const auto known = patches_.find(name); known != patches_.end()) return known->second;
  const std::string mark = absl::StrCat("patch#", name);
  ThrowIfError(api::CheckId("the name of the patch", mark));
  const bool is_new = journal.Begins(mark) || !journal.is_past();
  if (is_new) Note(mark, v1::OPERATION_TYPE_PATCH);
  return patches_[name] = is_new;
}

void Execution::Learn(v1::Journal& part) {
  for (v1::Entry& entry : *part.mutable_entries()) {
    RunOperation& operation = Named(entry.name());
    if (operation.handed_over) continue;
    if (!entry.key().empty()) operation.key = entry.key();
    operation.redo = std::max(operation.redo, entry.redo() + (entry.set_aside() ? 1 : 0));
    // Answers may be older than what is known.
    if (entry.set_aside() ||
        (operation.entry && ProgressOf(entry) < ProgressOf(*operation.entry))) {
      continue;
    }
    operation.entry = std::make_unique<v1::Entry>(std::move(entry));
    if (operation.has_begun()) File(operation);
  }
  has_unplaced = has_unplaced && !unmade.empty();
}

void Execution::LearnResult(const std::string& step, const Value& stored) {
  RunOperation& operation = Named(step);
  operation.own_result = stored;
  File(operation);
}

void Execution::Reorder() {
  queue_.clear();
  for (const auto& [number, operation] : outstanding) {
    operation->rank.reset();
    File(*operation);
  }
}

Promise<void> Execution::HandOver(RunOperation& operation, Calls& calls) {
  if (!operation.is_settled()) {
    Deliver(operation, Outcome<Value>::Fulfilled(Value()));
    return Resolve();
  }
  if (operation.own_result) {
    Deliver(operation,
            Outcome<Value>::Fulfilled(Decoded(inputs.codec.get(), *operation.own_result)));
    return Resolve();
  }
  const Snapshot settled = Access::MakeSnapshot(std::move(*operation.entry->mutable_promise()));
  if (IsWhole(settled)) {
    Decode(operation, settled);
    return Resolve();
  }
  return calls.Whole(settled).Then(
      [this, &operation](const Snapshot& whole) { Decode(operation, whole); });
}

void Execution::Decode(RunOperation& operation, const Snapshot& stored) {
  const v1::Entry& entry = *operation.entry;
  if (operation.plan.receive && entry.has_message()) {
    operation.plan.receive(entry.message(), stored);
    return Deliver(operation, Outcome<Value>::Fulfilled(Value()));
  }
  Deliver(operation, OutcomeOf(Decoded(inputs.codec.get(), stored), entry.error()));
}

void Execution::Deliver(RunOperation& operation, const Outcome<Value>& outcome) {
  const FitCheck check = operation.plan.step != nullptr ? operation.plan.step->fit : nullptr;
  if (check != nullptr && operation.is_settled() && outcome.fulfilled()) {
    // The step has had its effect, so the function must not take it for one that has failed.
    if (const absl::Status fit = check(outcome.value()); !fit.ok()) {
      throw UnfitPast(absl::StrCat("the value of ", api::Quote(operation.name),
                                   " does not fit its type: ", fit.message()));
    }
  }
  if (operation.rank) queue_.erase({*operation.rank, operation.number});
  outstanding.erase(operation.number);
  unmade.erase(operation.number);
  last_failure_ = !outcome.fulfilled() && operation.can_repeat() ? operation.name : "";
  if (!last_failure_.empty()) {
    failures_.emplace(outcome.reason().As<RemoteError>()->origin(), operation.name);
  }
  journal.Note(operation.name, kHandOver);
  in_turn_ = true;
  if (outcome.fulfilled()) {
    operation.result->Resolve(outcome.value());
  } else {
    operation.result->Reject(outcome.reason());
  }
  operation.handed_over = true;
  operation.result.reset();
  operation.entry = nullptr;
  operation.own_result.reset();
  operation.plan = {operation.plan.type};
  std::string().swap(operation.key);
}

std::string Execution::Unreached() const {
  const RunOperation* first = nullptr;
  for (const auto& [name, operation] : operations_) {
    const v1::Entry* entry = operation.has_begun() ? nullptr : operation.entry.get();
    if (entry == nullptr || entry->type() == v1::OPERATION_TYPE_PROMISE) continue;
    if (first == nullptr || entry->place() < first->entry->place()) first = &operation;
  }
  return first == nullptr ? "" : first->name;
}

std::vector<std::string> Execution::FailuresBehind(const Reason& error) const {
  std::set<std::string> names;
  if (!last_failure_.empty()) names.insert(last_failure_);
  for (const Reason& cause : ChainOf(error)) {
    const auto* rejection = cause.As<RemoteError>();
    if (rejection == nullptr) continue;
    for (auto [at, last] = failures_.equal_range(rejection->origin()); at != last; ++at) {
      names.insert(at->second);
    }
  }
  for (const auto& [number, operation] : outstanding) {
    if (operation->can_repeat() && operation->entry &&
        operation->entry->promise().state() == v1::STATE_REJECTED) {
      names.insert(operation->name);
    }
  }
  return {names.begin(), names.end()};
}

void Execution::OnWithdrawn(absl::AnyInvocable<void()> notice) {
  if (withdrawn_) {
    Resolve().Then(std::move(notice));
  } else {
    notices_.push_back(std::move(notice));
  }
}

void Execution::Withdraw() {
  withdrawn_ = true;
  for (auto& notice : std::exchange(notices_, {})) Resolve().Then(std::move(notice));
}

bool Execution::MayBegin() {
  if (end && !is_spoilt)
    Refuse("the run has ended; await each of its operations before it returns");
  if (!in_turn_ && bodies > 0 && on_activity) {
    Refuse(
        "a durable call cannot be made inside a step's body, or after awaiting what is not "
        "durable; make it in the function itself, and put other work in a step");
  }
  is_spoilt = is_spoilt || !on_activity;
  return !is_spoilt;
}

void Execution::Note(const std::string& name, v1::OperationType begins) {
  if (begun_ == kMaxRunOperations) {
    Refuse(
        "a run has at most 50,000 operations; restart it now and then, or call another function "
        "for each part of the work");
  }
  ++begun_;
  has_acted_ = true;
  journal.Note(name, begins);
  on_activity();
}

RunOperation& Execution::Named(const std::string& name) {
  const auto [at, is_new] = operations_.try_emplace(name);
  if (is_new) at->second.name = name;
  return at->second;
}

void Execution::File(RunOperation& operation) {
  if (operation.plan.step ? operation.due_attempt() != 0 : operation.entry == nullptr) {
    unmade.emplace(operation.number, &operation);
  } else {
    unmade.erase(operation.number);
  }
  if (operation.rank) return;
  operation.rank = journal.PlaceOf(operation.name);
  if (!operation.rank && operation.is_settled()) {
    operation.rank = kUnplaced + (operation.own_result ? 0 : operation.entry->order());
  }
  if (operation.rank) queue_[{*operation.rank, operation.number}] = &operation;
}

}  // namespace promised::remote
