#include "tests/simulation/simulation.h"

#include <algorithm>
#include <chrono>
#include <deque>
#include <map>
#include <utility>

#include "tests/simulation/callers.h"
#include "tests/simulation/watcher.h"

namespace promised::test {
namespace {

constexpr int kEvents = 1'000;
constexpr std::size_t kMostWatchers = 6;
constexpr Micros kLongRetention = std::chrono::days(7);
// Longer than all timeouts and timers.
constexpr std::chrono::seconds kCalm{60};

// One namespace, and all who use it.
struct Tenant {
  Tenant(const std::string& its_name, Dice& dice, Journal& journal, Cluster& cluster,
         Micros retention)
      : name(its_name),
        model(journal, retention),
        workload(dice, cluster),
        callers(dice, journal, cluster, model, workload, its_name) {}

  const std::string name;
  Model model;
  Workload workload;
  Callers callers;
  std::deque<Watcher> watchers;
};

class Simulation {
 public:
  Simulation(std::uint64_t seed, Journal& journal)
      : journal_(journal),
        dice_(seed),
        retention_(dice_.Percent(40) ? dice_.Millis(100, 3'000) : kLongRetention),
        cluster_(dice_, journal, dice_.Between(1, 4), retention_) {
    for (int n = dice_.Between(1, 3); n > 0; --n) {
      tenants_.emplace_back(absl::StrCat("n", n), dice_, journal_, cluster_, retention_);
    }
    if (tenants_.size() > 1) journal_.Note("several namespaces");
    cluster_.on_turn = [this](std::size_t index, const std::string& name, const Turn& turn) {
      std::ranges::find(tenants_, name, &Tenant::name)->callers.OnTurn(index, turn);
    };
    cluster_.on_crash = [this](std::size_t index) {
      for (Tenant& tenant : tenants_) {
        tenant.callers.OnCrash(index);
        for (Watcher& watcher : tenant.watchers) watcher.OnCrash(index);
      }
    };
  }

  ~Simulation() {
    for (std::size_t i = 0; i < cluster_.size(); ++i) cluster_.Crash(i);
  }

  void Run() {
    for (int i = 0; i < kEvents && journal_.failure.empty(); ++i) {
      // One namespace is busy, and the others may be quiet through a fault.
      Event(dice_.Percent(60) ? tenants_.front() : dice_.Among(tenants_));
      CheckAll();
    }
    cluster_.Heal();
    Calm();
    for (Tenant& tenant : tenants_) SettleTheRest(tenant);
    Calm();
    for (const Tenant& tenant : tenants_) {
      const ModelGraph& graph = tenant.model.graph();
      journal_.Require(graph.pending.empty(), "a promise outlives its cancellation");
      journal_.Require(retention_ == kLongRetention || graph.kept.empty(), "retention keeps ",
                       graph.kept.size(), " promises for ever");
    }
  }

 private:
  void Event(Tenant& tenant) {
    const int roll = dice_.Between(0, 99);
    if (roll < 36) return cluster_.Work();
    if (roll < 52) return tenant.callers.Start(NewRequest(tenant.workload));
    if (roll < 58) return tenant.callers.RetrySome();
    if (roll < 68) return cluster_.MoveHint();
    if (roll < 80) return cluster_.Pass(dice_.Millis(0, 200));
    if (roll < 81) return cluster_.Break();
    if (roll < 89) return cluster_.Mend(dice_.Below(cluster_.size()));
    std::deque<Watcher>& watchers = tenant.watchers;
    if (watchers.empty() || (watchers.size() < kMostWatchers && dice_.Percent(8))) {
      watchers.emplace_back(dice_, journal_, cluster_, tenant.model, NewWatch(tenant));
    }
    dice_.Among(watchers).Pull();
  }

  void CheckAll() {
    for (Tenant& tenant : tenants_) {
      tenant.callers.CheckReplies();
      for (Watcher& watcher : tenant.watchers) watcher.CheckResponse();
    }
  }

  Callers::Request NewRequest(Workload& workload) {
    const int roll = dice_.Between(0, 99);
    if (roll < 62) return workload.Operation();
    if (roll < 76) return workload.Lease();
    if (roll < 88) return workload.Wait();
    v1::BatchRequest batch;
    for (int n = dice_.Between(2, 6); n > 0; --n) *batch.add_operations() = workload.Operation();
    return batch;
  }

  v1::WatchRequest NewWatch(Tenant& tenant) {
    v1::WatchRequest request;
    request.set_namespace_(tenant.name);
    request.set_after_revision(dice_.Percent(50) ? 0 : dice_.Below(tenant.model.revision() + 1));
    if (retention_ == kLongRetention && dice_.Percent(40)) {
      for (int n = dice_.Between(1, 4); n > 0; --n) request.add_ids(tenant.workload.Id());
      request.set_allow_missing(true);
      return request;
    }
    if (dice_.Percent(40)) request.set_prefix(dice_.Percent(60) ? "a" : "b1");
    if (dice_.Percent(40)) tenant.workload.AddTags(*request.mutable_tags());
    if (!request.tags().empty()) journal_.Note("watch by tag");
    return request;
  }

  // With no new calls, so that the servers must act by themselves.
  void Calm() {
    constexpr std::chrono::seconds kTick{1};
    for (Micros passed{}; passed < kCalm && journal_.failure.empty(); passed += kTick) {
      cluster_.Pass(kTick);
      for (Tenant& tenant : tenants_) {
        tenant.callers.RetrySome();
        for (Watcher& watcher : tenant.watchers) watcher.Pull();
      }
      cluster_.WorkUntilIdle();
      CheckAll();
    }
    for (Tenant& tenant : tenants_) {
      tenant.callers.RequireAllAnswered();
      for (Watcher& watcher : tenant.watchers) watcher.RequireCaughtUp();
      for (const ModelPromise* promise : tenant.model.graph().pending) {
        journal_.Require(std::min(promise->deadline, promise->alarm) > cluster_.store_time(),
                         promise->id, " is overdue, and no server acts on it");
      }
    }
  }

  static void SettleTheRest(Tenant& tenant) {
    for (const ModelPromise* promise : tenant.model.graph().pending) {
      v1::Operation operation;
      operation.mutable_cancel()->set_id(promise->id);
      tenant.callers.Start(std::move(operation));
    }
  }

  Journal& journal_;
  Dice dice_;
  const Micros retention_;
  Cluster cluster_;
  std::deque<Tenant> tenants_;
};

}  // namespace

Journal Simulate(std::uint64_t seed, bool tracing) {
  Journal journal{.tracing = tracing};
  Simulation(seed, journal).Run();
  return journal;
}

}  // namespace promised::test
