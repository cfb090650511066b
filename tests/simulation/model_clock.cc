// The model's rules for the clock. How far a server moves durations after a step depends on what it
// has seen, so the model takes that from the commit, and checks it against the time that has truly
// passed.

#include <algorithm>

#include "tests/simulation/model.h"

namespace promised::test {

// A server may remember a time that the store's clock has since gone back from, but not far.
void Model::SetClock(const Turn& turn) {
  graph_.facts = turn.facts;
  if (turn.clock_step != Micros::zero()) FollowStep(turn);
  graph_.now = std::max(committed_clock_, turn.store_time);
  if (turn.committed) {
    journal_.Require(turn.clock >= graph_.now, "the namespace's clock is behind");
    graph_.now = committed_clock_ = turn.clock;
    ++commits_;
  } else if (!vacant_) {
    graph_.now = std::max(graph_.now, turn.clock);
  }
  journal_.Require(graph_.now <= turn.store_time + std::chrono::seconds(1),
                   "the namespace's clock is ahead");
  for (const ModelPromise* promise : graph_.pending) CheckDrift(*promise);
}

void Model::FollowStep(const Turn& turn) {
  journal_.Note("step followed", turn.clock_step.count(), " us");
  ++steps_followed_;
  committed_clock_ = turn.store_time;
  for (std::uint64_t i = swept(); i < revision(); ++i) {
    Micros& latest = settled_by_.try_emplace(i + 1, kNoTime).first->second;
    latest = std::min(latest, turn.store_time);
  }
  for (auto& [name, queue] : queues_) {
    queue.rate.MoveGrants(turn.clock_step);
    queue.group_rate.MoveGrants(turn.clock_step);
  }
  for (auto& [name, announced] : announced_) {
    for (Turn::Announcement& one : announced) one.until += turn.clock_step;
  }
  for (ModelPromise* promise : graph_.pending) {
    if (promise->schedule) {
      if (turn.clock_step < Micros::zero()) Rewind(*promise, turn.store_time);
      continue;
    }
    const bool delayed = promise->stage == v1::STAGE_DELAYED;
    if (!promise->fires() && !delayed && promise->alarm != kNoTime) {
      promise->alarm += turn.clock_step;
      if (promise->attempt_deadline != kNoTime) promise->attempt_deadline += turn.clock_step;
    }
    if (!promise->began) continue;
    const auto moved = turn.create_times.find(promise->id);
    journal_.Require(moved != turn.create_times.end(), promise->id, " did not follow the clock");
    if (moved == turn.create_times.end()) continue;
    const Micros by = moved->second - promise->made;
    promise->made += by;
    if (promise->has_timeout) promise->deadline += by;
    if (promise->fires() || promise->delayed_for_duration) promise->alarm += by;
  }
}

void Model::BeginDuration(ModelPromise& promise) const {
  if (!promise.began) promise.began = {graph_.now - promise.made, graph_.facts};
}

void Model::CheckDrift(const ModelPromise& promise) {
  if (!promise.began) return;
  const ClockFacts& then = promise.began->facts;
  const ClockFacts& facts = graph_.facts;
  const Micros early =
      graph_.now - promise.made - promise.began->age - (facts.elapsed - then.elapsed);
  // The namespace's clock may have been up to a second ahead of a wild one.
  const Micros slack = std::chrono::seconds(facts.tame ? 0 : 1);
  journal_.Require(early <= facts.missable_forward - then.missable_forward + slack, promise.id,
                   " will end ", early.count(), " us early");
  // A server that started later cannot know that the clock was wrong all along.
  // Nor can it tell when a timeout began that a claim gave to an older promise.
  const bool doubtful =
      facts.server_starts > promise.server_starts_when_made || promise.began->age != Micros::zero();
  // A restart may also be taken for the clock being put right, which moves durations on once more.
  const Micros excused = doubtful ? 2 * facts.backward : Micros::zero();
  journal_.Require(!facts.tame || -early <= excused, promise.id, " will end ", -early.count(),
                   " us late");
}

void Model::CheckExpired(const ModelPromise& promise) {
  const auto corrected = settled_by_.find(promise.revision);
  const Micros settled =
      std::min(promise.settled, corrected == settled_by_.end() ? kNoTime : corrected->second);
  const ClockFacts& then = promise.facts_when_settled;
  journal_.Require(settled + retention_ <= graph_.now &&
                       (!then.tame || then.elapsed + retention_ <= graph_.facts.elapsed),
                   "revision ", promise.revision, " was swept early");
}

}  // namespace promised::test
