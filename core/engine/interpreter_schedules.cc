// How a schedule is set and controlled, and how it submits its runs. schedule.h has its times.
//
// A run's id may be that of a settled promise, which only the store knows. So runs are submitted
// only when the schedule fires, under the ids that the commit loop has looked up for that turn. A
// command that wants a run makes the schedule due, and it then fires at the start of the next turn.

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "core/engine/interpreter.h"

namespace promised::engine {
namespace {

// A schedule submits no more runs than this in one turn, so that commands get their turns too.
constexpr std::size_t kMostRunsAtOnce = 100;
constexpr std::size_t kRequestsKept = 100;
// A time is missed if it came this long before an outage ended, or is this late for any reason.
constexpr Duration kOutageGrace = std::chrono::seconds(1);
constexpr Duration kLongestDelay = std::chrono::minutes(1);
// A schedule that the server's limits, or a zone that it lacks, keep from running tries again.
constexpr Duration kTryAgainAfter = std::chrono::seconds(1);

bool KnowsItsZones(const Schedule& schedule) {
  return schedule.plan.times->is_ready() &&
         std::ranges::all_of(schedule.waiting, [](const Schedule::Stretch& stretch) {
           return !stretch.times || stretch.times->is_ready();
         });
}

}  // namespace

std::vector<std::string> RunIdsWantedBy(const Record& record, Time now) {
  const Schedule& schedule = *record.schedule();
  const bool may_want_many =
      schedule.plan.overlap == Overlap::kAllow ||
      (!schedule.skips.empty() && schedule.skips.back().cause == SkipCause::kTaken);
  std::vector<Time> times = schedule.FirstWaiting(may_want_many ? kMostRunsAtOnce : 1);
  if (schedule.next_due <= now && !schedule.paused) times.push_back(schedule.next);
  std::vector<std::string> ids;
  ids.reserve(times.size());
  for (const Time time : times) ids.push_back(RunIdOf(record.id, time));
  return ids;
}

bool Interpreter::HasPendingRun(const Node& schedule) const {
  return !graph_.index().With(ScheduleTerm(schedule.record.id)).empty();
}

void Interpreter::CancelPendingRuns(const Node& schedule) {
  std::vector<Node*> runs;
  for (const auto& [age, run] : graph_.index().With(ScheduleTerm(schedule.record.id))) {
    runs.push_back(run);
  }
  const auto reason = std::make_shared<const Body>(
      Content{"text/plain", "its schedule replaced it with a later run"});
  for (Node* run : runs) {
    if (!run->settled) cascade_.Conclude(*run, Cause::kCancelled, reason);
  }
  cascade_.Drain();
}

void Interpreter::Keep(Node& node, engine::Schedule schedule, Time wake) {
  node.record.Edit().fire_time = std::min(schedule.next_due, wake);
  graph_.SetSchedule(node, std::move(schedule));
  graph_.SetDue(node, DueTime(node));
  cascade_.Touch({&node, &node.record});
}

Time Interpreter::WakeTimeOf(const Node& node, const engine::Schedule& schedule) const {
  const bool may_start = schedule.plan.overlap == Overlap::kAllow || !HasPendingRun(node);
  return may_start && schedule.has_waiting() ? cascade_.now() : kNever;
}

Interpreter::Result Interpreter::Apply(const SetSchedule& set) {
  PROMISED_RETURN_IF_ERROR(set.problem);
  const Time now = cascade_.now();
  PROMISED_RETURN_IF_ERROR(set.plan.times->CheckOneIsAfter(now));
  auto [node, record] = cascade_.Find(set.id);
  if (record != nullptr && (node == nullptr || !record->schedule())) return WriteResult::kConflict;
  if (record != nullptr && record->digest == set.digest) return WriteResult::kDuplicate;
  if (node != nullptr && node->due <= now) {
    // The times that have come must be decided by the settings that they came under.
    FireSchedule(*node);
    if (node->settled) return WriteResult::kConflict;
    if (record->schedule()->next_due <= now && KnowsItsZones(*record->schedule())) {
      return absl::ResourceExhaustedError(
          "the schedule is still catching up with the times that it missed; try again later");
    }
  }
  const std::size_t bytes = TagBytes(set.tags) + SubmittedSizeOf(set.plan.input);
  const std::size_t had = record != nullptr ? LabelBytes(*record) : 0;
  PROMISED_RETURN_IF_ERROR(AdmitTagBytes(bytes - std::min(bytes, had)));
  if (node == nullptr) {
    PROMISED_RETURN_IF_ERROR(Admit({}, false, 1));
    node = &cascade_.Add({.id = Id(set.id), .kind = Kind::kSchedule});
  }
  node->record.digest = set.digest;
  graph_.SetLabels(*node, set.tags, node->record.family());
  engine::Schedule schedule = record != nullptr ? *record->schedule() : engine::Schedule();
  schedule.Follow(set.plan, set.id, now);
  const Time wake = WakeTimeOf(*node, schedule);
  Keep(*node, std::move(schedule), wake);
  return WriteResult::kApplied;
}

Answer Interpreter::Serve(const ControlSchedule& control) {
  const std::string& id = control.schedule;
  const auto [node, record] = cascade_.Find(id);
  if (record == nullptr) return {UnknownId(name_, id)};
  if (!record->schedule()) {
    return {absl::InvalidArgumentError(absl::StrCat("\"", id, "\" is not a schedule"))};
  }
  engine::Schedule schedule = *record->schedule();
  const auto earlier =
      std::ranges::find(schedule.requests, control.digest, &engine::Schedule::Request::digest);
  if (earlier != schedule.requests.end()) {
    schedule.manual_run = earlier->manual_run;
    schedule.backfilled = earlier->backfilled;
    Answer answer = AnswerAbout(id, WriteResult::kDuplicate);
    answer.record->Edit().schedule = std::make_shared<const engine::Schedule>(std::move(schedule));
    return answer;
  }
  if (node == nullptr) return AnswerAbout(id, WriteResult::kConflict);
  const Result result = Control(*node, control, schedule);
  if (!result.ok()) return {result.status()};
  if (*result != WriteResult::kApplied) return AnswerAbout(id, *result);

  if (control.digest != Digest()) {
    schedule.requests.push_back({control.digest, schedule.manual_run, schedule.backfilled});
    if (schedule.requests.size() > kRequestsKept)
      schedule.requests.erase(schedule.requests.begin());
  }
  Keep(*node, schedule, WakeTimeOf(*node, schedule));
  if (std::holds_alternative<ControlSchedule::RunNow>(control.action) &&
      schedule.plan.overlap == Overlap::kReplace) {
    CancelPendingRuns(*node);
  }
  return AnswerAbout(id, WriteResult::kApplied);
}

Interpreter::Result Interpreter::Control(const Node& node, const ControlSchedule& control,
                                         engine::Schedule& schedule) {
  if (const bool* paused = std::get_if<bool>(&control.action)) {
    if (*paused == schedule.paused && !(*paused && schedule.has_waiting())) {
      return WriteResult::kDuplicate;
    }
    schedule.SetPaused(*paused);
    return WriteResult::kApplied;
  }
  if (std::holds_alternative<ControlSchedule::Clear>(control.action)) {
    if (schedule.waiting.empty()) return WriteResult::kDuplicate;
    schedule.ClearWaiting(cascade_.schedule_counts());
    return WriteResult::kApplied;
  }
  if (!KnowsItsZones(schedule)) {
    return absl::FailedPreconditionError("this server lacks the schedule's zone; install tzdata");
  }
  if (const auto* backfill = std::get_if<ControlSchedule::Backfill>(&control.action)) {
    PROMISED_RETURN_IF_ERROR(schedule.AddBackfill(
        backfill->from, std::min(backfill->until, cascade_.now() + Duration(1)),
        backfilled_times_));
    return WriteResult::kApplied;
  }
  if (schedule.plan.overlap == Overlap::kSkip && (HasPendingRun(node) || schedule.has_waiting())) {
    return WriteResult::kConflict;
  }
  PROMISED_RETURN_IF_ERROR(schedule.AddManualRun(cascade_.now()));
  return WriteResult::kApplied;
}

void Interpreter::FireSchedule(Node& node) {
  const Time now = cascade_.now();
  // Another server may know the zone, so nothing is stored.
  if (!KnowsItsZones(*node.record.schedule())) return graph_.SetDue(node, now + kTryAgainAfter);

  engine::Schedule schedule = *node.record.schedule();
  const Time missed_before =
      std::clamp(bounds_.heard.resumed_at, now - kLongestDelay + kOutageGrace, now) - kOutageGrace;
  if (schedule.TakeDueTimes(node.record.id, {now, missed_before, HasPendingRun(node)},
                            cascade_.schedule_counts())) {
    Keep(node, schedule, kNever);
    // Through a join that cancels its losers, this may even cancel the schedule.
    CancelPendingRuns(node);
    if (node.settled) return;
  }
  const Time wake = SubmitWaiting(node, schedule);
  Keep(node, std::move(schedule), wake);
}

Time Interpreter::SubmitWaiting(const Node& node, engine::Schedule& schedule) {
  const Time now = cascade_.now();
  const Plan& plan = schedule.plan;
  for (std::size_t n = 0; WakeTimeOf(node, schedule) != kNever; ++n) {
    if (n == kMostRunsAtOnce) return now + Duration(1);
    const Time time = schedule.FirstWaiting(1).front();
    if (schedule.HasRun(time)) {
      schedule.DropFirstWaiting();
      continue;
    }
    std::string id = RunIdOf(node.record.id, time);
    const auto is_free = bounds_.run_ids.find(id);
    if (is_free == bounds_.run_ids.end()) return now;
    if (!is_free->second || cascade_.Find(id) || schedule.MayHaveRun(time)) {
      schedule.PassFirstWaiting(SkipCause::kTaken, cascade_.schedule_counts());
      continue;
    }
    Step step = *plan.step;
    step.occasion = Shared(Occasion{node.record.id.str(), time});
    Create run{.id = std::move(id),
               .kind = Kind::kSubmit,
               .tags = node.record.tags(),
               .heartbeat = plan.lease,
               .step = Shared(std::move(step)),
               .inputs = plan.input};
    if (plan.timeout != Duration::zero()) run.deadline = plan.timeout;
    if (!Apply(run).ok()) return now + kTryAgainAfter;
    schedule.PassFirstWaiting(std::nullopt, cascade_.schedule_counts());
  }
  return kNever;
}

}  // namespace promised::engine
