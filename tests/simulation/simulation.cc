#include "tests/simulation/simulation.h"

#include <algorithm>
#include <chrono>
#include <deque>
#include <map>
#include <optional>
#include <set>
#include <utility>

#include "tests/simulation/callers.h"
#include "tests/simulation/group_reports.h"
#include "tests/simulation/journal_reads.h"
#include "tests/simulation/lister.h"
#include "tests/simulation/run_census.h"
#include "tests/simulation/topic_reader.h"
#include "tests/simulation/watcher.h"

namespace promised::test {
namespace {

constexpr int kEvents = 1'000;
constexpr int kGuessesReconsidered = 4;
constexpr std::size_t kMostWatchers = 6;
constexpr std::size_t kMostReaders = 5;
constexpr Micros kLongRetention = std::chrono::days(7);
// Longer than all timeouts and timers.
constexpr std::chrono::seconds kCalm{30};

server::Options ChooseOptions(Dice& dice) {
  server::Options options{.retention = dice.Percent(40) ? dice.Millis(100, 3'000) : kLongRetention};
  if (dice.Percent(20)) options.max_deleted = dice.Between(2, 12);
  if (dice.Percent(40)) options.max_unread = dice.Between(1, 4);
  return options;
}

// One namespace, and all who use it.
struct Tenant {
  Tenant(const std::string& its_name, Dice& dice, Journal& journal, Cluster& cluster,
         const server::Options& options, Subjects subjects)
      : name(its_name),
        model(journal, options.retention, options.max_deleted, options.max_unread,
              Cluster::JitterOf),
        census(journal),
        workload(dice, cluster, model.graph(), its_name, subjects),
        callers(dice, journal, cluster, model, workload, its_name),
        lister(dice, journal, cluster, model) {}

  const std::string name;
  Model model;
  RunCensus census;
  Workload workload;
  Callers callers;
  Lister lister;
  std::deque<Watcher> watchers;
  std::deque<TopicReader> readers;
};

class Simulation {
 public:
  Simulation(std::uint64_t seed, Journal& journal)
      : journal_(journal),
        dice_(seed),
        subjects_(Subjects::Of(seed)),
        options_(ChooseOptions(dice_)),
        cluster_(dice_, journal, dice_.Between(1, 4), options_, subjects_) {
    for (int n = dice_.Between(1, 3); n > 0; --n) {
      tenants_.emplace_back(absl::StrCat("n", n), dice_, journal_, cluster_, options_, subjects_);
    }
    if (tenants_.size() > 1) journal_.Note("several namespaces");
    cluster_.on_turn = [this](std::size_t index, const std::string& name, const Turn& turn) {
      Tenant& tenant = *std::ranges::find(tenants_, name, &Tenant::name);
      tenant.census.OnTurn(turn);
      tenant.callers.OnTurn(index, turn);
    };
    cluster_.on_woken = [this](std::size_t index, const std::string& name, const std::string& key) {
      std::ranges::find(tenants_, name, &Tenant::name)->callers.OnWoken(index, key);
    };
    cluster_.on_crash = [this](std::size_t index) {
      for (Tenant& tenant : tenants_) {
        tenant.callers.OnCrash(index);
        tenant.lister.OnCrash(index);
        for (Watcher& watcher : tenant.watchers) watcher.OnCrash(index);
        for (TopicReader& reader : tenant.readers) reader.OnCrash(index);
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
    if (subjects_.schedules) {
      for (Tenant& tenant : tenants_) CancelPending(tenant, v1::KIND_SCHEDULE);
      cluster_.Quiesce();
    }
    for (Tenant& tenant : tenants_) CancelPending(tenant);
    Calm();
    for (const Tenant& tenant : tenants_) {
      const ModelGraph& graph = tenant.model.graph();
      journal_.Require(graph.pending.empty(), "a promise outlives its cancellation");
      journal_.Require(
          options_.retention == kLongRetention || (graph.kept.empty() && graph.items.empty()),
          "retention keeps ", graph.kept.size(), " promises and ", graph.items.size(),
          " items for ever");
    }
  }

 private:
  void Event(Tenant& tenant) {
    const int roll = dice_.Between(0, 99);
    if (roll < 36) return cluster_.Work();
    if (roll < 52) return tenant.callers.Start(NewRequest(tenant.workload));
    if (roll < 58) return RetrySome(tenant);
    if (roll < 68) return cluster_.MoveHint();
    if (roll < 79) return cluster_.Pass(dice_.Millis(0, 200));
    if (roll < 80) return cluster_.Stall();
    if (roll < 81) return cluster_.Break();
    if (roll < 88) return cluster_.Mend(dice_.Below(cluster_.size()));
    if (roll < 89) return dice_.Percent(60) ? Lull(tenant) : List(tenant);
    if (tenant.workload.has_topics() && dice_.Percent(60)) return Read(tenant);
    std::deque<Watcher>& watchers = tenant.watchers;
    if (watchers.empty() || (watchers.size() < kMostWatchers && dice_.Percent(8))) {
      watchers.emplace_back(dice_, journal_, cluster_, tenant.model, NewWatch(tenant));
    }
    dice_.Among(watchers).Pull();
  }

  void Read(Tenant& tenant) {
    std::deque<TopicReader>& readers = tenant.readers;
    if (readers.empty() || (readers.size() < kMostReaders && dice_.Percent(15))) {
      readers.emplace_back(dice_, journal_, cluster_, tenant.model);
    }
    TopicReader& reader = dice_.Among(readers);
    if (reader.ended() || dice_.Percent(8)) reader.Start(tenant.workload.ReadTopic());
    reader.Pull();
  }

  static void RetrySome(Tenant& tenant) {
    tenant.callers.RetrySome();
    tenant.lister.Ask();
  }

  static void List(Tenant& tenant) {
    if (!tenant.lister.busy()) tenant.lister.Start(tenant.workload.List());
  }

  // The servers finish what they have, and then a list has the namespace to itself.
  void Lull(Tenant& tenant) {
    cluster_.Quiesce();
    CheckAll();
    // After a step of the clock that a server did not notice, it may be late to see a rate ease.
    const Micros now = cluster_.tame() ? cluster_.store_time() : Micros::zero();
    tenant.callers.RequireNoWorkerLeftIdle(now);
    List(tenant);
    while (tenant.lister.awaits_page() && journal_.failure.empty()) {
      cluster_.WorkUntilIdle();
      if (!tenant.lister.CheckPage()) break;
    }
    CheckJournals(dice_, journal_, cluster_, tenant.model, tenant.name);
    if (subjects_.groups) CheckGroupReports(journal_, cluster_, tenant.model, tenant.name);
  }

  void CheckAll() {
    for (Tenant& tenant : tenants_) {
      tenant.callers.CheckReplies();
      tenant.lister.CheckPage();
      for (Watcher& watcher : tenant.watchers) watcher.CheckResponse();
      for (TopicReader& reader : tenant.readers) reader.CheckPage();
    }
    if (journal_.failure.empty()) ++journal_.progress;
  }

  Callers::Request NewRequest(Workload& workload) {
    const int roll = dice_.Between(0, 99);
    if (roll < (workload.favours_tasks() ? 54 : 62)) return workload.Operation();
    if (roll < (workload.favours_tasks() ? 82 : 76)) return workload.Lease();
    if (roll < 88) return workload.Wait();
    if (dice_.Percent(8)) return workload.Discard();
    if (subjects_.groups && dice_.Percent(35)) return workload.Flood();
    v1::BatchRequest batch;
    for (int n = dice_.Between(2, 6); n > 0; --n) {
      v1::Operation operation = workload.Operation();
      // A caller may take a last look at what it deletes.
      for (const std::string& id : operation.delete_().selector().ids()) {
        if (dice_.Percent(50)) batch.add_operations()->mutable_get()->set_id(id);
      }
      *batch.add_operations() = std::move(operation);
    }
    return batch;
  }

  v1::WatchRequest NewWatch(Tenant& tenant) {
    v1::WatchRequest request;
    request.set_namespace_(tenant.name);
    request.set_after_revision(dice_.Percent(50) ? 0 : dice_.Below(tenant.model.revision() + 1));
    if (options_.retention == kLongRetention && dice_.Percent(40)) {
      for (int n = dice_.Between(1, 4); n > 0; --n) request.add_ids(tenant.workload.Id());
      request.set_allow_missing(true);
      return request;
    }
    if (dice_.Percent(40)) request.set_prefix(dice_.Percent(60) ? "a" : "b1");
    if (dice_.Percent(40)) tenant.workload.AddTags(*request.mutable_tags());
    if (dice_.Percent(15)) request.set_parent(tenant.workload.ParentId());
    if (const std::string former = tenant.workload.FormerParentId();
        !former.empty() && dice_.Percent(50)) {
      request.clear_prefix();
      request.clear_tags();
      request.set_parent(former);
    }
    if (!request.parent().empty()) journal_.Note("watch by parent");
    if (!request.tags().empty()) journal_.Note("watch by tag");
    return request;
  }

  void Resume() {
    for (Tenant& tenant : tenants_) {
      RetrySome(tenant);
      for (Watcher& watcher : tenant.watchers) watcher.Pull();
      for (TopicReader& reader : tenant.readers) reader.Pull();
    }
  }

  // With no new calls, so that the servers must act by themselves.
  void Calm() {
    constexpr std::chrono::seconds kTick{1};
    constexpr int kLastRounds = 4;
    for (Micros passed{}; passed < kCalm && journal_.failure.empty(); passed += kTick) {
      cluster_.Pass(kTick);
      Resume();
      cluster_.WorkUntilIdle();
      CheckAll();
    }
    // What happened in the last tick must reach everyone too.
    for (int round = 0; round < kLastRounds; ++round) {
      Resume();
      cluster_.Quiesce();
      CheckAll();
    }
    for (Tenant& tenant : tenants_) {
      for (Watcher& watcher : tenant.watchers) watcher.RequireCaughtUp();
      for (TopicReader& reader : tenant.readers) reader.RequireCaughtUp();
      tenant.model.RequireNoGarbage(cluster_.store_time());
      Lull(tenant);
      journal_.Require(!tenant.lister.busy(), "a list never ends");
      tenant.callers.RequireNoWorkerLeftIdle(cluster_.store_time());
      tenant.callers.RequireAllAnswered();
      for (const ModelPromise* promise : tenant.model.graph().pending) {
        journal_.Require(promise->due() > cluster_.store_time(), promise->id,
                         " is overdue, and no server acts on it");
      }
    }
  }

  static void CancelPending(Tenant& tenant, std::optional<v1::Kind> only = std::nullopt) {
    for (const ModelPromise* promise : tenant.model.graph().pending) {
      if (only && promise->kind != *only) continue;
      v1::Operation operation;
      operation.mutable_cancel()->set_id(promise->id);
      tenant.callers.Start(std::move(operation));
    }
  }

  Journal& journal_;
  Dice dice_;
  const Subjects subjects_;
  const server::Options options_;
  Cluster cluster_;
  std::deque<Tenant> tenants_;
};

Journal RunOnce(std::uint64_t seed, bool tracing, std::set<int> wrong_guesses) {
  Journal journal{.tracing = tracing, .wrong_guesses = std::move(wrong_guesses)};
  Simulation(seed, journal).Run();
  return journal;
}

// A run that gets further than `failed`, because some of its latest guesses go the other way.
std::optional<Journal> GuessAgain(std::uint64_t seed, const Journal& failed) {
  const int latest = std::min(failed.guesses, kGuessesReconsidered);
  // Within one round of checks, a guess that is reversed may lead on to another.
  std::optional<Journal> guessed_more;
  for (int subset = 1; subset < 1 << latest; ++subset) {
    std::set<int> wrong = failed.wrong_guesses;
    for (int i = 0; i < latest; ++i) {
      const int guess = failed.guesses - 1 - i;
      if ((subset >> i & 1) != 0 && wrong.erase(guess) == 0) wrong.insert(guess);
    }
    Journal again = RunOnce(seed, failed.tracing, std::move(wrong));
    if (again.failure.empty() || again.progress > failed.progress) return again;
    if (!guessed_more && again.progress == failed.progress && again.guesses > failed.guesses) {
      guessed_more = std::move(again);
    }
  }
  return guessed_more;
}

}  // namespace

Journal Simulate(std::uint64_t seed, bool tracing) {
  Journal journal = RunOnce(seed, tracing, {});
  while (!journal.failure.empty()) {
    std::optional<Journal> further = GuessAgain(seed, journal);
    if (!further) break;
    journal = *std::move(further);
  }
  return journal;
}

}  // namespace promised::test
