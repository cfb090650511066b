#include "tests/simulation/simulation.h"

#include <algorithm>
#include <chrono>
#include <deque>
#include <utility>

#include "tests/simulation/callers.h"
#include "tests/simulation/watcher.h"

namespace promised::test {
namespace {

constexpr int kEvents = 1'000;
constexpr std::size_t kMostWatchers = 6;
constexpr Micros kLongRetention = std::chrono::days(7);
// Longer than all deadlines and timers, with the clock jumps that delay them.
constexpr std::chrono::seconds kCalm{60};

class Simulation {
 public:
  Simulation(std::uint64_t seed, Journal& journal)
      : journal_(journal),
        dice_(seed),
        retention_(dice_.Percent(40) ? dice_.Millis(100, 3'000) : kLongRetention),
        cluster_(dice_, journal, dice_.Between(1, 4), retention_) {
    cluster_.on_turn = [this](std::size_t index, const Turn& turn) {
      callers_.OnTurn(index, turn);
    };
    cluster_.on_crash = [this](std::size_t index) {
      callers_.OnCrash(index);
      for (Watcher& watcher : watchers_) watcher.OnCrash(index);
    };
  }

  ~Simulation() {
    for (std::size_t i = 0; i < cluster_.size(); ++i) cluster_.Crash(i);
  }

  void Run() {
    for (int i = 0; i < kEvents && journal_.failure.empty(); ++i) {
      Event();
      callers_.CheckReplies();
      for (Watcher& watcher : watchers_) watcher.CheckResponse();
    }
    cluster_.Heal();
    Calm();
    SettleTheRest();
    Calm();
    journal_.Require(model_.graph().pending.empty(), "a promise outlives its cancellation");
    journal_.Require(retention_ == kLongRetention || model_.graph().kept.empty(),
                     "retention keeps ", model_.graph().kept.size(), " promises for ever");
  }

 private:
  void Event() {
    const int roll = dice_.Between(0, 99);
    if (roll < 36) return cluster_.Work();
    if (roll < 52) return callers_.Start(NewRequest());
    if (roll < 58) return callers_.RetrySome();
    if (roll < 68) return cluster_.MoveHint();
    if (roll < 80) return cluster_.Pass(dice_.Millis(0, 200));
    if (roll < 81) return cluster_.Break();
    if (roll < 89) return cluster_.Mend(dice_.Below(cluster_.size()));
    if (watchers_.empty() || (watchers_.size() < kMostWatchers && dice_.Percent(8))) {
      watchers_.emplace_back(dice_, journal_, cluster_, model_, NewWatch());
    }
    dice_.Among(watchers_).Pull();
  }

  Callers::Request NewRequest() {
    const int roll = dice_.Between(0, 99);
    if (roll < 62) return workload_.Operation();
    if (roll < 76) return workload_.Lease();
    if (roll < 88) return workload_.Wait();
    v1::BatchRequest batch;
    for (int n = dice_.Between(2, 6); n > 0; --n) *batch.add_operations() = workload_.Operation();
    return batch;
  }

  v1::WatchRequest NewWatch() {
    v1::WatchRequest request;
    request.set_after_revision(dice_.Percent(50) ? 0 : dice_.Below(model_.revision() + 1));
    if (retention_ == kLongRetention && dice_.Percent(40)) {
      for (int n = dice_.Between(1, 4); n > 0; --n) request.add_ids(workload_.Id());
      request.set_allow_missing(true);
    } else if (dice_.Percent(40)) {
      request.set_prefix("a");
    }
    return request;
  }

  // With no new calls, so that the servers must act by themselves.
  void Calm() {
    constexpr std::chrono::seconds kTick{1};
    for (Micros passed{}; passed < kCalm && journal_.failure.empty(); passed += kTick) {
      cluster_.Pass(kTick);
      callers_.RetrySome();
      for (Watcher& watcher : watchers_) watcher.Pull();
      cluster_.WorkUntilIdle();
      callers_.CheckReplies();
      for (Watcher& watcher : watchers_) watcher.CheckResponse();
    }
    callers_.RequireAllAnswered();
    for (Watcher& watcher : watchers_) watcher.RequireCaughtUp();
    for (const ModelPromise* promise : model_.graph().pending) {
      journal_.Require(std::min(promise->deadline, promise->alarm) > cluster_.store_time(),
                       promise->id, " is overdue, and no server acts on it");
    }
  }

  void SettleTheRest() {
    for (const ModelPromise* promise : model_.graph().pending) {
      v1::Operation operation;
      operation.mutable_cancel()->set_id(promise->id);
      callers_.Start(std::move(operation));
    }
  }

  Journal& journal_;
  Dice dice_;
  const Micros retention_;
  Cluster cluster_;
  Model model_{journal_, retention_};
  Workload workload_{dice_};
  Callers callers_{dice_, journal_, cluster_, model_, workload_};
  std::deque<Watcher> watchers_;
};

}  // namespace

Journal Simulate(std::uint64_t seed, bool tracing) {
  Journal journal{.tracing = tracing};
  Simulation(seed, journal).Run();
  return journal;
}

}  // namespace promised::test
