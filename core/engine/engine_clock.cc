// How an engine follows a step of the clock.

#include <algorithm>

#include "core/engine/cascade.h"
#include "core/engine/engine.h"

namespace promised::engine {

void Engine::RewindSchedule(Node& node, Time now, Cascade& cascade) {
  Schedule schedule = *node.record.schedule();
  schedule.Rewind(node.record.id, now);
  node.record.Edit().fire_time = std::min(schedule.next_due, schedule.has_waiting() ? now : kNever);
  graph_.SetSchedule(node, std::move(schedule));
  graph_.SetDue(node, DueTime(node));
  cascade.Touch({&node, &node.record});
}

void Engine::FollowClock(const ClockStep& step, Time now, Cascade& cascade) {
  // There is nothing to move, and a step in the header would later be swept, which is a commit.
  if (header_.vacant()) {
    header_.clock = now;
    return;
  }
  // A promise that was made in what is now the future was made on the old clock.
  const Time on_old_clock = std::min(now, step.steady_since);
  // An older one gives back only what forward steps have added to it.
  const Duration cautious = std::max(step.by, -header_.moved_ahead);
  for (Node* node : graph_.Agenda()) {
    Record& record = node->record;
    const bool is_timer =
        record.fires() || (record.step() && record.step()->stage == Stage::kDelayed);
    const bool is_renewed = !is_timer && record.fire_time() != kNever;
    const bool is_relative = record.deadline_is_relative || record.timer_is_relative;
    if (!is_renewed && !is_relative) continue;

    const Duration by = record.create_time >= on_old_clock ? step.by : cautious;
    if (is_relative) {
      graph_.SetCreateTime(*node, record.create_time + by);
      record.Edit().create_time_moved += by;
    }
    if (record.deadline_is_relative) record.deadline = Moved(record.deadline, by);
    if (record.timer_is_relative) record.Edit().fire_time = Moved(record.fire_time(), by);
    // A lease, a heartbeat or a back-off began recently, whenever its promise was made.
    if (is_renewed) cascade.MoveStageEnd(*node, step.by);
    graph_.SetDue(*node, DueTime(*node));
    cascade.Touch({node, &record});
  }
  if (step.by < Duration::zero()) {
    for (Node* node : graph_.DueSchedules(kNever, SIZE_MAX)) RewindSchedule(*node, now, cascade);
  }
  for (auto& [name, settings] : graph_.queues().Settings()) {
    if (settings.bursts.empty() && settings.presences.empty()) continue;
    for (QueueSettings::Presence& presence : settings.presences) presence.until += step.by;
    MoveBursts(settings.bursts, step.by);
    cascade.ConfigureQueue(name, std::move(settings));
  }
  graph_.RelieveGroups(Time::min());
  for (GroupUsage& usage : graph_.queues().Usages()) {
    MoveBursts(usage.bursts, step.by);
    cascade.SetUsage(std::move(usage));
  }
  cascade.ResetUsages();
  for (SigningKeys::Retired& old : header_.keys.retired) old.until = Moved(old.until, step.by);
  constexpr Duration kNone{0};
  if (header_.swept >= header_.stepped_after) header_.gained = kNone;
  header_.clock = header_.stepped_at = now;
  header_.stepped_after = header_.revision;
  header_.gained = std::max(header_.gained + step.by, kNone);
  header_.moved_ahead = std::max(header_.moved_ahead + step.by, kNone);
  header_.moved_back = std::max(header_.moved_back - step.by, kNone);
  if (header_.sweep_from != kNever) header_.sweep_from = std::min(header_.sweep_from, now);
  cascade.NoteClockStep(step.by);
}

}  // namespace promised::engine
