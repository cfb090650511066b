#include "client/cpp/durable/undo.h"

#include <algorithm>
#include <map>
#include <optional>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "client/cpp/api/access.h"
#include "client/cpp/api/coding.h"
#include "client/cpp/durable/replay.h"
#include "proto/text/text.h"

namespace promised::remote {
namespace {

// To reach a step, the replay goes past at most this many operations that have no outcome.
constexpr int kMostPassed = 1'000;

}  // namespace

// Finds the undos of some steps, by replaying one of a run's journals.
struct UndoSearch {
  void Seek(const std::string& name) {
    if (plans.emplace(name, nullptr).second) ++sought;
  }

  // Steers the replay, and takes the plans that it comes to.
  RunOperation* Choose(const Execution& execution) {
    RunOperation* added = nullptr;
    for (const auto& [number, operation] : execution.outstanding) {
      const auto plan = operation->has_undo() ? plans.find(operation->name) : plans.end();
      if (plan != plans.end() && !std::exchange(plan->second, operation->plan.step)) --sought;
      // New code may have put an operation before a step that is sought. It must not run, so it
      // gives no value.
      if (!added && execution.journal.departed && !execution.journal.Begins(operation->name)) {
        added = operation;
      }
    }
    RunOperation* chosen = added != nullptr ? added : execution.next();
    if (sought == 0 || chosen == nullptr) return nullptr;
    return chosen->is_settled() || ++passed <= kMostPassed ? chosen : nullptr;
  }

  Execution::Owner replay;  // An undo may refer to the frames of the function that it was found in.
  std::map<std::string, std::shared_ptr<const StepPlan>> plans;  // Each is null until it is found.
  std::size_t sought = 0;
  int passed = 0;
};

// The steps of a run that are to be undone.
class Undos : public std::enable_shared_from_this<Undos> {
 public:
  Undos(std::string run, const v1::Journal& whole, std::shared_ptr<Calls> calls)
      : run_(std::move(run)), calls_(std::move(calls)) {
    for (const v1::Entry& entry : whole.entries()) {
      if (!entry.needs_undo()) continue;
      due_.insert_or_assign(entry.place(), Due{entry.name(), entry.former(),
                                               Access::MakeSnapshot(v1::Promise(entry.promise()))});
      searches[entry.former()].Seek(entry.name());
    }
  }

  Promise<Value> RunAs(Execution* execution) {
    const auto self = shared_from_this();
    for (const auto& [place, due] : due_) {
      const Promise<Value> undone = execution->Begin(due.step.id().substr(run_.size() + 1),
                                                     {v1::OPERATION_TYPE_STEP, PlanFor(due)});
      co_await undone;
    }
    co_return Value();
  }

  std::map<std::uint32_t, UndoSearch> searches;  // By Entry.former.

 private:
  struct Due {
    std::string name;
    std::uint32_t former;
    Snapshot step;
  };

  [[nodiscard]] std::shared_ptr<const StepPlan> PlanFor(const Due& due) const {
    auto plan = std::make_shared<StepPlan>();
    const std::shared_ptr<const StepPlan>& done = searches.at(due.former).plans.at(due.name);
    if (done == nullptr) {
      // It fails as any undo may, so the older ones wait and keep their order.
      plan->body = [name = due.name](const StepInfo& /*info*/) -> Promise<Value> {
        throw std::runtime_error(absl::StrCat("the code no longer reaches the step ",
                                              api::Quote(name),
                                              " with an undo; deploy code that does, and retry"));
      };
      return plan;
    }
    plan->attempts = done->undo_attempts;
    plan->backoff = done->backoff;
    plan->body = [done, calls = calls_, step = due.step](const StepInfo& info) {
      if (step.state() != PromiseState::kFulfilled) return done->undo(std::nullopt, info);
      return calls->Whole(step).Then([done, calls, &info](const Snapshot& whole) {
        return done->undo(Decoded(calls->codec().get(), whole.value()), info);
      });
    };
    return plan;
  }

  const std::string run_;
  const std::shared_ptr<Calls> calls_;
  std::map<std::uint64_t, Due, std::greater<>> due_;  // By Entry.place, newest first.
};

Promise<RunFunction> UndoFunction(Durable function, std::shared_ptr<HeldLease> lease,
                                  Execution* execution, std::shared_ptr<Calls> calls,
                                  std::shared_ptr<Calls> lasting) {
  const std::string& id = lease->run->undoes();
  const Calls::Read whole = co_await ReadForReplay(*calls, id, function.name);
  const auto undos = std::make_shared<Undos>(id, *whole, std::move(lasting));
  // A step that a retry has set aside is found in the journal of its own time, so that its undo
  // sees the variables that its body saw.
  for (auto& [former, search] : undos->searches) {
    Calls::Read journal = whole;
    if (former != 0) journal = co_await ReadForReplay(*calls, id, function.name, former);
    search.replay = Execution::Make(InputsForReplay(id, whole->task(), *lease->input, *calls));
    const Promise<void> replayed =
        Replay(function.body, search.replay, journal, calls,
               [steering = &search](const Execution& replay) { return steering->Choose(replay); });
    co_await replayed;
  }
  RunFunction run_undos = [undos, execution](const RunContext& /*run*/, const Value& /*input*/) {
    return undos->RunAs(execution);
  };
  co_return run_undos;
}

}  // namespace promised::remote
