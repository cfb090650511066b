#pragma once

// Real services that share a memory store, on one thread, with all that can go
// wrong around them. Each server has its own monotonic clock, and the store's wall clock steps.
// A lone server stages its commits, as on RocksDB, so it has two in flight. Half of the stores
// keep their latest records in PostgreSQL's journal.

#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include "server/service/service.h"
#include "tests/server/faulty_store.h"
#include "tests/server/manual_scheduler.h"
#include "tests/simulation/dice.h"
#include "tests/simulation/journal.h"
#include "tests/simulation/subjects.h"
#include "tests/simulation/turn.h"

namespace promised::test {

class Cluster {
 public:
  Cluster(Dice& dice, Journal& journal, std::size_t servers, const server::Options& options,
          Subjects subjects);

  // Hears of every transaction but those whose commit was lost.
  std::function<void(std::size_t server, const std::string& name, const Turn&)> on_turn;
  // Hears of each waiting lease that joins its queue again, with its key as DigestOfKey gives it.
  std::function<void(std::size_t server, const std::string& name, const std::string& key)> on_woken;
  // Must let go of the calls that are open on that server.
  std::function<void(std::size_t server)> on_crash;

  [[nodiscard]] std::size_t size() const { return servers_.size(); }
  // Null while that server is down.
  [[nodiscard]] server::Service* service(std::size_t index) {
    return servers_[index].service.get();
  }
  [[nodiscard]] bool reaches_store(std::size_t index) const { return !servers_[index].store.down; }
  [[nodiscard]] bool tame() const { return facts_.tame; }
  [[nodiscard]] bool faulty() const { return faulty_; }
  [[nodiscard]] Micros store_time() const { return store_time_.time_since_epoch(); }

  [[nodiscard]] Micros elapsed() const { return facts_.elapsed; }
  // What Turn::Task has for a lease with this request's key.
  static std::string DigestOfKey(const v1::LeaseRequest& request);
  // How long every server puts off one time of a schedule.
  static Micros JitterOf(const v1::SetScheduleRequest& request, Micros time);
  // Whether the faults made here account for an UNAVAILABLE. Any other, such as
  // one for damaged data, is a bug that a retry would hide.
  static bool Explains(const absl::Status& unavailable);

  // Runs a few of one server's tasks.
  void Work();
  void WorkUntilIdle();
  // Works until every server that reaches the store has heard of every commit. No time passes.
  void Quiesce();
  // Delivers, repeats or loses one hint of a commit.
  void MoveHint();
  // Moves every clock on, and polls the store if that is due.
  void Pass(Micros time);
  void Break();
  // Freezes one server for any length of time, while the others work on.
  void Stall();
  // Brings one server back, with its way to the store.
  void Mend(std::size_t index);
  // Mends all, and ends the faults.
  void Heal();
  // Every server must end this way, while `on_crash` can still be called.
  void Crash(std::size_t index);

 private:
  struct Server {
    explicit Server(server::Store& shared) : store(shared) {}
    bool RunOne(bool readers_first, ManualScheduler::Syncs syncs);
    void Jump(Micros by);
    // Moves its clocks on, with the ticks that its stall meter is due.
    void Pass(Micros time);

    ManualScheduler writers;
    ManualScheduler readers;
    FaultyStore store;
    server::Metrics metrics;
    std::unique_ptr<server::Context> context;
    std::unique_ptr<server::Service> service;
    bool running = false;
    bool writing = false;  // It is starting, or runs a task of its writers.
    bool frozen = false;
    std::vector<Deafness::Stall> stalls;  // Since it started.
    std::set<std::string> reloaded;       // See Deafness.
    // Those of the task that is running.
    int transactions = 0;
    std::vector<std::function<void()>> reports;  // These are made when it ends.
  };
  struct Hint {
    std::size_t server;
    std::string name;
    std::uint64_t commits;
  };

  Fault NextCommit(std::size_t index);
  void NoteStaged(const FatedCommits& in_flight);
  absl::Status BeforeBegin(std::size_t index);
  void OnSubmit(std::size_t index, const std::string& name, const server::Job& job);
  void Poll();
  Micros ChooseStep();
  void StepClock();
  void Observe(std::size_t index, const FaultyStore::Ended& ended);

  Dice& dice_;
  Journal& journal_;
  const server::Options options_;
  const Subjects subjects_;
  // The chance in percent of each kind of fault in a transaction.
  const int fault_rate_;
  // The chance in percent that a sync ends while a server works.
  const int sync_rate_;
  bool faulty_ = true;
  engine::Time store_time_ = kStartOfTest;
  ClockFacts facts_;
  const std::unique_ptr<server::Store> store_;
  std::deque<Server> servers_;
  std::map<std::string, std::uint64_t> commits_;
  std::vector<Hint> hints_;
  Micros since_poll_{};
  Micros latest_step_{};
};

}  // namespace promised::test
