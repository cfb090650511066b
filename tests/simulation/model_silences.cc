// The model's rules for when a silence has lasted too long. They go by what the cluster has truly
// done to a server, and leave that no choice.

#include <algorithm>
#include <chrono>

#include "tests/simulation/model.h"

namespace promised::test {
namespace {

using std::chrono::milliseconds;

// These are as the manual gives them.
constexpr Micros kUnseenStall = milliseconds(50);
constexpr Micros kLongestMereStall = milliseconds(1'000);
constexpr Micros kGraceAfterOutage = milliseconds(3'000);

}  // namespace

void Model::OnTransaction(const Turn& turn) {
  const Micros clock = std::max(turn.store_time, turn.clock);
  Micros& resumed = resumed_at_[turn.server];
  const bool is_outage = turn.deafness.reloaded || turn.clock_step != Micros::zero();
  resumed = is_outage ? clock : std::min(resumed, clock);
  if (turn.deafness.reloaded || !turn.committed) turns_for_schedules_[turn.server] = 0;
  // A server that has seen a group's rate ease remembers that, though it commits nothing.
  for (auto& [name, queue] : queues_) {
    if (!turn.committed) queue.group_rate.Expire(clock);
  }
}

Micros Model::EndOfOutage() const {
  Micros resumed = resumed_at_.at(turn_->server);
  for (const auto& [end, length] : turn_->deafness.stalls) {
    if (length > kLongestMereStall)
      resumed = std::max(resumed, graph_.now - (turn_->facts.elapsed - end));
  }
  return resumed;
}

bool Model::SilenceIsTooLong(ModelPromise& promise, Micros allowed) {
  const Micros began = promise.alarm - allowed;
  const Micros resumed = EndOfOutage();
  Micros lost{};
  for (const auto& [end, length] : turn_->deafness.stalls) {
    const Micros ended = graph_.now - (turn_->facts.elapsed - end);
    if (length > kUnseenStall && ended > began) lost += length;
  }
  if (began < resumed) {
    journal_.Note(resumed == resumed_at_.at(turn_->server) ? "silence counted anew after a reload"
                                                           : "silence counted anew after a stall",
                  promise.id);
    changed_ = true;
    promise.alarm = std::min(resumed + kGraceAfterOutage + allowed, promise.attempt_deadline);
    return false;
  }
  if (promise.alarm + lost <= graph_.now - backlog_) {
    if (lost > Micros::zero()) journal_.Note("silence too long despite a stall", promise.id);
    return true;
  }
  journal_.Note(promise.alarm + lost > graph_.now ? "silence excused by a short stall"
                                                  : "silence left open for a backlog",
                promise.id);
  promise.open_silence = promise.alarm;
  return false;
}

}  // namespace promised::test
