#include "tests/simulation/cluster.h"

#include <chrono>

#include "absl/strings/match.h"
#include "server/store/memory_store.h"

namespace promised::test {
namespace {

constexpr std::chrono::milliseconds kPollInterval{250};
// Servers that run more tasks than this while no time passes are spinning.
constexpr int kMostRounds = 10'000;

Turn ToTurn(engine::Time now, const engine::Changes* changes) {
  Turn turn{.store_time = now.time_since_epoch(), .committed = changes != nullptr};
  if (changes == nullptr) return turn;
  turn.clock = changes->header.clock.time_since_epoch();
  turn.pending = changes->header.pending;
  turn.sweep = changes->pending.empty() && changes->settled.empty() && changes->amended.empty();
  turn.swept = changes->header.swept;
  for (const engine::Record& record : changes->settled) turn.settled.push_back(record.id);
  for (const engine::Record& record : changes->dropped) turn.dropped.push_back(record.id);
  for (const auto* records : {&changes->pending, &changes->settled}) {
    for (const engine::Record& record : *records) {
      if (!record.step) continue;
      turn.tasks[record.id] = {record.step->stage == engine::Stage::kLeased,
                               record.fire_time.time_since_epoch(), record.step->token};
    }
  }
  return turn;
}

}  // namespace

bool Cluster::Server::RunOne(bool readers_first) {
  if (running) return false;
  running = true;
  const bool ran = (readers_first && readers.RunOne()) || writers.RunOne() || readers.RunOne();
  running = false;
  return ran;
}

void Cluster::Server::Jump(Micros by) {
  writers.Jump(by);
  readers.Jump(by);
}

Cluster::Cluster(Dice& dice, Journal& journal, std::size_t servers, Micros retention)
    : dice_(dice),
      journal_(journal),
      retention_(retention),
      fault_rate_(dice.Between(0, 8)),
      store_(server::MakeMemoryStore([this] { return store_time_; })) {
  for (std::size_t i = 0; i < servers; ++i) {
    FaultyStore& store = servers_.emplace_back(*store_).store;
    store.next_commit = [this, i] { return NextCommit(i); };
    store.before_begin = [this, i] { return BeforeBegin(i); };
    store.on_transaction = [this, i](engine::Time now, const engine::Changes* changes) {
      Observe(i, now, changes);
    };
    Mend(i);
  }
}

bool Cluster::Explains(const absl::Status& unavailable) {
  return absl::StrContains(unavailable.message(), "injected fault") ||
         absl::StrContains(unavailable.message(), "another server has the namespace") ||
         absl::StrContains(unavailable.message(), "fell behind the others") ||
         absl::StrContains(unavailable.message(), "a task was removed before it was sent");
}

Fault Cluster::NextCommit(std::size_t index) {
  if (!faulty_ || !dice_.Percent(2 * fault_rate_)) return Fault::kNone;
  const bool lost = dice_.Percent(50);
  journal_.Note(lost ? "lost commit" : "doubtful commit", "on ", index);
  return lost ? Fault::kLost : Fault::kDoubtful;
}

absl::Status Cluster::BeforeBegin(std::size_t index) {
  if (faulty_ && dice_.Percent(fault_rate_)) {
    journal_.Note("aborted", "on ", index);
    return absl::AbortedError("another server has the namespace");
  }
  // Others may commit in the middle of this server's turn, while it waits for the lock.
  if (dice_.Percent(20)) Work();
  if (store_time_ > latest_begin_) latest_begin_ = store_time_;
  return absl::OkStatus();
}

void Cluster::Observe(std::size_t index, engine::Time now, const engine::Changes* changes) {
  if (changes != nullptr) {
    journal_.Note("commit", changes->header.commits, " on ", index, " at ",
                  changes->header.clock.time_since_epoch().count());
    ++commits_;
    journal_.Require(changes->header.commits == commits_, "commit ", commits_, " is numbered ",
                     changes->header.commits);
    for (std::size_t other = 0; other < size(); ++other) {
      if (other != index) hints_.push_back({other, commits_});
    }
  }
  Turn turn = ToTurn(now, changes);
  turn.latest_store_time = latest_begin_.time_since_epoch();
  on_turn(index, turn);
}

void Cluster::Work() {
  Server& chosen = dice_.Among(servers_);
  for (int n = dice_.Between(1, 4); n > 0; --n) chosen.RunOne(dice_.Percent(50));
}

void Cluster::WorkUntilIdle() {
  for (int round = 0; round < kMostRounds; ++round) {
    bool ran = false;
    for (Server& each : servers_) ran |= each.RunOne(round % 2 == 0);
    if (!ran) return;
  }
  journal_.Require(false, "the servers never go idle");
}

void Cluster::MoveHint() {
  if (hints_.empty()) return;
  Hint& hint = dice_.Among(hints_);
  server::Store::Listener* listener = servers_[hint.server].store.listener;
  if (listener != nullptr && dice_.Percent(80)) listener->OnCommit("default", hint.commits);
  if (dice_.Percent(20)) return;
  hint = hints_.back();
  hints_.pop_back();
}

void Cluster::Pass(Micros time) {
  store_time_ += time;
  for (Server& each : servers_) each.Jump(time);
  since_poll_ += time;
  if (since_poll_ < kPollInterval) return;
  since_poll_ = {};
  for (const Server& each : servers_) {
    if (each.store.listener == nullptr) continue;
    if (each.store.down) {
      each.store.listener->OnResync();
    } else if (commits_ > 0) {
      each.store.listener->OnCommit("default", commits_);
    }
  }
}

void Cluster::Break() {
  const std::size_t index = dice_.Below(size());
  const std::chrono::milliseconds jump = dice_.Millis(-3'000, 3'000);
  switch (dice_.Below(6)) {
    case 0:
    case 1:
      journal_.Note("crash", "of ", index);
      return Crash(index);
    case 2:
      journal_.Note("outage", "for ", index);
      servers_[index].store.down = true;
      return;
    case 3:
      journal_.Note("outage", "for all");
      for (Server& each : servers_) each.store.down = true;
      return;
    case 4:
      journal_.Note("server clock jump", "of ", jump.count(), " ms on ", index);
      return servers_[index].Jump(jump);
    default:
      journal_.Note("store clock jump", "of ", jump.count(), " ms");
      store_time_ += jump;
  }
}

void Cluster::Mend(std::size_t index) {
  Server& mended = servers_[index];
  if (mended.service && !mended.store.down) return;
  journal_.Note("mended", index);
  mended.store.down = false;
  if (mended.service) return;
  mended.context =
      std::make_unique<server::Context>(mended.store, mended.writers, mended.readers,
                                        server::Options{.retention = retention_}, mended.metrics);
  mended.service = std::make_unique<server::Service>(*mended.context);
  const absl::Status started = mended.service->Start();
  journal_.Require(started.ok(), "server ", index, " cannot start: ", started.ToString());
}

void Cluster::Heal() {
  faulty_ = false;
  for (std::size_t i = 0; i < size(); ++i) Mend(i);
}

void Cluster::Crash(std::size_t index) {
  Server& crashed = servers_[index];
  if (!crashed.service) return;
  // Stop only releases what open calls hold: no caller hears from it.
  crashed.service->Stop();
  on_crash(index);
  crashed.readers.Clear();
  crashed.writers.Clear();
  crashed.service.reset();
  crashed.store.listener = nullptr;
}

}  // namespace promised::test
