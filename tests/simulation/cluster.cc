#include "tests/simulation/cluster.h"

#include <chrono>

#include "absl/strings/match.h"
#include "server/service/commands.h"
#include "server/store/memory_store.h"
#include "tests/simulation/journaled_store.h"
#include "tests/simulation/model_topic.h"

namespace promised::test {
namespace {

constexpr std::chrono::milliseconds kPollInterval{250};
// Servers that run more tasks than this while no time passes are spinning.
constexpr int kMostRounds = 10'000;

Turn::Task ToTask(const engine::Record& record) {
  Turn::Task task{.stage_end = record.fire_time().time_since_epoch()};
  if (!record.step()) return task;
  task.stage = static_cast<v1::Stage>(record.step()->stage);
  task.token = record.step()->token;
  task.lease_key.assign(record.step()->lease_key.begin(), record.step()->lease_key.end());
  return task;
}

Turn ToTurn(const FaultyStore::Ended& ended) {
  const engine::Changes* changes = ended.changes;
  Turn turn{.store_time = ended.now.time_since_epoch(),
            .clock = (changes != nullptr ? changes->header.clock : ended.clock).time_since_epoch(),
            .committed = changes != nullptr};
  if (changes == nullptr) return turn;
  // A deleted namespace stores no time.
  if (changes->header.vacant()) turn.clock = std::max(ended.now, ended.clock).time_since_epoch();
  turn.pending = changes->header.pending;
  turn.clock_step = changes->clock_step;
  turn.sweep = changes->pending.empty() && changes->settled.empty() && changes->amended.empty() &&
               changes->queues.empty() && !changes->is_deletion &&
               turn.clock_step == Micros::zero();
  turn.swept = changes->header.swept;
  turn.skipped_as_taken = changes->schedule_counts.skips[v1::SKIP_CAUSE_TAKEN];
  for (const engine::Record& record : changes->settled) {
    const engine::Item* item = record.kind == engine::Kind::kItem ? record.item().get() : nullptr;
    turn.settled.push_back(item != nullptr ? NameOfItem(item->owner, item->topic, item->index)
                                           : record.id.str());
    if (item != nullptr && !item->ask.empty()) turn.asks[record.settlement->revision] = item->ask;
  }
  for (const engine::Record& record : changes->dropped) {
    if (record.kind == engine::Kind::kItem) {
      turn.dropped_items.insert(record.settlement->revision);
    } else {
      turn.dropped.push_back(record.id.str());
    }
  }
  for (const auto& [queue, settings] : changes->queues) {
    std::vector<Turn::Announcement>& announced = turn.announced[queue];
    for (const auto& [version, worker, until] : settings.presences) {
      announced.push_back({version, worker, until.time_since_epoch()});
    }
  }
  for (const auto* records : {&changes->pending, &changes->settled}) {
    for (const engine::Record& record : *records) {
      turn.create_times[record.id.str()] = record.create_time.time_since_epoch();
      turn.tasks[record.id.str()] = ToTask(record);
      if (const engine::Schedule* schedule = record.schedule()) {
        turn.schedules[record.id.str()] = {record.sequence, schedule->runs + schedule->skipped};
      } else if (record.step() && record.step()->occasion) {
        const auto& [id, time] = *record.step()->occasion;
        turn.runs.push_back({record.sequence, id, time.time_since_epoch()});
      }
    }
  }
  return turn;
}

std::unique_ptr<server::Store> MakeStore(Dice& dice, Journal& journal, server::Clock clock) {
  return dice.Percent(50) ? MakeJournaledStore(std::move(clock), journal)
                          : server::MakeMemoryStore(std::move(clock));
}

}  // namespace

bool Cluster::Server::RunOne(bool readers_first, ManualScheduler::Syncs syncs) {
  if (running || frozen) return false;
  running = true;
  transactions = 0;
  bool ran = readers_first && readers.RunOne();
  writing = true;
  ran = ran || writers.RunOne(syncs);
  writing = false;
  ran = ran || readers.RunOne();
  running = false;
  for (const auto& report : std::exchange(reports, {})) report();
  return ran;
}

void Cluster::Server::Jump(Micros by) {
  writers.Jump(by);
  readers.Jump(by);
}

void Cluster::Server::Pass(Micros time) {
  if (frozen || !service) return Jump(time);
  for (context->stalls.Tick(writers.Now()); time > Micros::zero();) {
    const Micros step = std::min(time, server::StallMeter::kTick);
    Jump(step);
    time -= step;
    context->stalls.Tick(writers.Now());
  }
}

Cluster::Cluster(Dice& dice, Journal& journal, std::size_t servers, const server::Options& options,
                 Subjects subjects)
    : dice_(dice),
      journal_(journal),
      options_(options),
      subjects_(subjects),
      fault_rate_(dice.Between(0, 8)),
      sync_rate_(dice.Between(2, 40)),
      facts_{.tame = dice.Percent(50)},
      store_(MakeStore(dice, journal, [this] { return store_time_; })) {
  for (std::size_t i = 0; i < servers; ++i) {
    FaultyStore& store = servers_.emplace_back(*store_).store;
    store.next_commit = [this, i] { return NextCommit(i); };
    store.before_begin = [this, i] { return BeforeBegin(i); };
    store.on_transaction = [this, i](const FaultyStore::Ended& ended) { Observe(i, ended); };
    store.on_scan = [this, i](const std::string& name) {
      if (servers_[i].writing) servers_[i].reloaded.insert(name);
    };
    store.stages = servers == 1;
    store.on_staged = [this](const FatedCommits& in_flight) { NoteStaged(in_flight); };
    servers_.back().Jump(std::chrono::hours(dice.Between(-1'000, 1'000)));
    Mend(i);
  }
}

bool Cluster::Explains(const absl::Status& unavailable) {
  return absl::StrContains(unavailable.message(), "injected fault") ||
         absl::StrContains(unavailable.message(), "another server has the namespace") ||
         absl::StrContains(unavailable.message(), "keeps changing while it is loaded") ||
         absl::StrContains(unavailable.message(), "fell behind the others") ||
         absl::StrContains(unavailable.message(), "the namespace was deleted") ||
         absl::StrContains(unavailable.message(), "the promise has been deleted") ||
         absl::StrContains(unavailable.message(), "a task was removed before it was sent");
}

std::string Cluster::DigestOfKey(const v1::LeaseRequest& request) {
  const engine::Digest digest = server::ToCommand(request).key;
  return {digest.begin(), digest.end()};
}

Micros Cluster::JitterOf(const v1::SetScheduleRequest& request, Micros time) {
  v1::Operation operation;
  *operation.mutable_set_schedule() = request;
  engine::Schedule schedule;
  schedule.Follow(std::get<engine::SetSchedule>(server::ToCommand(operation)).plan, request.id(),
                  engine::Time(time - Micros(1)));
  return schedule.next_due - schedule.next;
}

Fault Cluster::NextCommit(std::size_t index) {
  if (!faulty_ || !dice_.Percent(2 * fault_rate_)) return Fault::kNone;
  const bool lost = dice_.Percent(50);
  journal_.Note(lost ? "lost commit" : "doubtful commit", "on ", index);
  return lost ? Fault::kLost : Fault::kDoubtful;
}

void Cluster::NoteStaged(const FatedCommits& in_flight) {
  const auto fails = [](const auto& commit) { return !commit->fate.ok(); };
  const auto first_failing = std::ranges::find_if(in_flight, fails);
  if (in_flight.size() < 2) return;
  journal_.Note("two commits in flight");
  if (first_failing == in_flight.end()) return;
  const bool is_first = first_failing == in_flight.begin();
  journal_.Note(is_first ? "the first commit fails" : "the second commit fails");
  if (is_first && (*first_failing)->lost) journal_.Note("built on a lost commit");
}

absl::Status Cluster::BeforeBegin(std::size_t index) {
  if (faulty_ && dice_.Percent(fault_rate_)) {
    journal_.Note("aborted", "on ", index);
    return absl::AbortedError("another server has the namespace");
  }
  // Others may commit in the middle of this server's turn, while it waits for the lock.
  if (dice_.Percent(20)) Work();
  return absl::OkStatus();
}

void Cluster::OnSubmit(std::size_t index, const std::string& name, const server::Job& job) {
  for (const engine::Command& command : job.commands) {
    // A lease whose wait is over asks for no task.
    const auto* lease = std::get_if<engine::Lease>(&command);
    if (lease == nullptr || lease->max_tasks == 0 || !servers_[index].running) continue;
    // A turn wakes workers after its batch, so no transaction of this task can hold the lease.
    servers_[index].reports.emplace_back(
        std::bind_front(on_woken, index, name, std::string(lease->key.begin(), lease->key.end())));
  }
}

void Cluster::Observe(std::size_t index, const FaultyStore::Ended& ended) {
  const std::string& name = ended.name;
  const engine::Changes* changes = ended.changes;
  if (changes != nullptr) {
    journal_.Note("commit", changes->header.commits, " of ", name, " on ", index, " at ",
                  changes->header.clock.time_since_epoch().count());
    const std::uint64_t commits = ++commits_[name];
    journal_.Require(changes->header.commits == commits, "commit ", commits, " is numbered ",
                     changes->header.commits);
    for (std::size_t other = 0; other < size(); ++other) {
      if (other != index) hints_.push_back({other, name, commits});
    }
  }
  Turn turn = ToTurn(ended);
  turn.earlier = servers_[index].transactions++;
  turn.facts = facts_;
  turn.server = index;
  turn.deafness = {servers_[index].stalls, servers_[index].reloaded.erase(name) > 0};
  on_turn(index, name, turn);
}

void Cluster::Work() {
  Server& chosen = dice_.Among(servers_);
  using enum ManualScheduler::Syncs;
  const ManualScheduler::Syncs syncs = dice_.Percent(sync_rate_) ? kRun : kLeft;
  for (int n = dice_.Between(1, 4); n > 0; --n) chosen.RunOne(dice_.Percent(50), syncs);
}

void Cluster::WorkUntilIdle() {
  for (int round = 0; round < kMostRounds; ++round) {
    bool ran = false;
    for (Server& each : servers_) ran |= each.RunOne(round % 2 == 0, ManualScheduler::Syncs::kRun);
    if (!ran) return;
  }
  journal_.Require(false, "the servers never go idle");
}

void Cluster::Quiesce() {
  WorkUntilIdle();
  for (std::map<std::string, std::uint64_t> told; told != commits_; WorkUntilIdle()) {
    told = commits_;
    Poll();
  }
}

void Cluster::MoveHint() {
  if (hints_.empty()) return;
  Hint& hint = dice_.Among(hints_);
  server::Store::Listener* listener = servers_[hint.server].store.listener;
  if (listener != nullptr && dice_.Percent(80)) listener->OnCommit(hint.name, hint.commits);
  if (dice_.Percent(20)) return;
  hint = hints_.back();
  hints_.pop_back();
}

void Cluster::Pass(Micros time) {
  store_time_ += time;
  for (Server& each : servers_) each.Pass(time);
  facts_.elapsed += time;
  since_poll_ += time;
  if (since_poll_ >= kPollInterval) Poll();
}

void Cluster::Poll() {
  since_poll_ = {};
  for (const Server& each : servers_) {
    if (each.store.listener == nullptr || each.frozen) continue;
    if (each.store.down) {
      each.store.listener->OnResync();
      continue;
    }
    each.context->clock.Observe(each.writers.Now(), store_time_);
    for (const auto& [name, commits] : commits_) each.store.listener->OnCommit(name, commits);
  }
}

void Cluster::Break() {
  const std::size_t index = dice_.Below(size());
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
    default:
      StepClock();
  }
}

void Cluster::Stall() {
  const std::size_t index = dice_.Below(size());
  Server& stalled = servers_[index];
  if (!stalled.service) return;
  // Each power of two from a millisecond to 8 seconds is as likely, and a few take far longer.
  const int most = 1 << dice_.Between(0, dice_.Percent(3) ? 15 : 13);
  const Micros length = dice_.Millis(most / 2 + 1, most);
  journal_.Note("stall", "of ", index, " for ", length.count(), " us");
  stalled.Pass({});
  stalled.frozen = true;
  const Micros first = length * dice_.Between(0, 100) / 100;
  Pass(first);
  Work();
  Pass(length - first);
  stalled.frozen = false;
  stalled.stalls.push_back({facts_.elapsed, length});
  // Its meter's thread may or may not be the first to wake.
  if (dice_.Percent(50)) stalled.Pass({});
}

Micros Cluster::ChooseStep() {
  // A clock that is put right brings a schedule back to times that it has seen.
  if (subjects_.schedules && latest_step_ != Micros::zero() && dice_.Percent(50)) {
    return -latest_step_;
  }
  // A schedule may make a run for each second of a step, and the model is slow with thousands.
  const int longest = subjects_.schedules ? 150'000 : 3'600'000;
  const Micros size = dice_.Percent(30) ? dice_.Millis(3'000, longest)
                                        : dice_.Millis(facts_.tame ? 1'300 : 1, 3'000);
  return dice_.Percent(50) ? -size : size;
}

void Cluster::StepClock() {
  const Micros size = latest_step_ = ChooseStep();
  if (facts_.tame) {
    Heal();
    for (int i = 0; i < 4; ++i) {
      Pass(kPollInterval);
      Quiesce();
    }
  }
  journal_.Note(facts_.tame ? "tame clock step" : "wild clock step", "of ", size.count(), " us");
  store_time_ += size;
  if (size < Micros::zero()) facts_.backward -= size;
  if (!facts_.tame) {
    facts_.missable_forward += std::max(size, Micros::zero());
    return;
  }
  Poll();
  WorkUntilIdle();
  faulty_ = true;
}

void Cluster::Mend(std::size_t index) {
  Server& mended = servers_[index];
  if (mended.service && !mended.store.down) return;
  journal_.Note("mended", index);
  mended.store.down = false;
  if (mended.service) return;
  ++facts_.server_starts;
  mended.context = std::make_unique<server::Context>(mended.store, mended.writers, mended.readers,
                                                     options_, mended.metrics);
  mended.context->on_submit = std::bind_front(&Cluster::OnSubmit, this, index);
  mended.service = std::make_unique<server::Service>(*mended.context);
  // A server probes its store as it starts.
  mended.context->clock.Observe(mended.writers.Now(), store_time_);
  mended.stalls.clear();
  mended.writing = true;
  const absl::Status started = mended.service->Start();
  mended.writing = false;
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
