// The model's rules for setting and controlling schedules, and for what they do at their times.

#include <algorithm>
#include <chrono>
#include <iterator>
#include <utility>

#include "absl/strings/str_cat.h"
#include "tests/simulation/model.h"

namespace promised::test {
namespace {

using std::chrono::seconds;

constexpr std::size_t kKeysRemembered = 100;
// From the code: these two, and the words of the reason.
constexpr int kMostTurnsForSchedules = 2;
constexpr int kMostRunsInATurn = 100;
constexpr const char* kReplaced = "its schedule replaced it with a later run";

v1::SetScheduleRequest WithDefaults(v1::SetScheduleRequest request) {
  if (request.overlap() == v1::OVERLAP_UNSPECIFIED) request.set_overlap(v1::OVERLAP_SKIP);
  if (request.catch_up() == v1::CATCH_UP_UNSPECIFIED) request.set_catch_up(v1::CATCH_UP_LATEST);
  if (request.jitter() == google::protobuf::Duration()) request.clear_jitter();
  return request;
}

}  // namespace

void Model::SetNext(ModelPromise& promise, Micros time) {
  ModelSchedule& schedule = *promise.schedule;
  schedule.next = schedule.next_due = time;
  if (!schedule.settings.has_jitter()) return;
  schedule.next_due += jitter_(schedule.settings, time);
  journal_.Require(schedule.next_due >= time &&
                       schedule.next_due <= time + ToMicros(schedule.settings.jitter()) &&
                       schedule.next_due < schedule.TimeAfter(time),
                   promise.id, " puts ", time.count(), " off until ", schedule.next_due.count());
}

bool Model::MayStartRun(const ModelPromise& promise) const {
  return promise.schedule->wants_run() &&
         (promise.schedule->settings.overlap() == v1::OVERLAP_ALLOW ||
          graph_.PendingRunsOf(promise.id).empty());
}

void Model::SetAlarm(ModelPromise& promise) const {
  promise.alarm = std::min(promise.schedule->next_due, MayStartRun(promise) ? graph_.now : kNoTime);
}

void Model::ReplaceRuns(const ModelPromise& promise) {
  std::vector<ModelPromise*> runs = graph_.PendingRunsOf(promise.id);
  // From the code: they go by their times of creation, which a step of the clock may have
  // reordered.
  std::ranges::sort(runs, {},
                    [](const ModelPromise* run) { return std::pair(run->made, run->number); });
  for (ModelPromise* run : runs) {
    journal_.Note("run replaced", run->id);
    if (run->pending()) graph_.Reject(*run, v1::CAUSE_CANCELLED, kReplaced);
  }
  graph_.RunReactions();
}

Model::Result Model::SetSchedule(const v1::SetScheduleRequest& request) {
  const auto content = [](const v1::SetScheduleRequest& settings) {
    v1::Operation operation;
    *operation.mutable_set_schedule() = settings;
    return ContentOf(operation);
  };
  const v1::SetScheduleRequest settings = WithDefaults(request);
  if (ModelPromise* old = graph_.Find(request.id())) {
    if (!old->pending() || !old->schedule) return v1::WRITE_RESULT_CONFLICT;
    if (content(old->schedule->settings) == content(settings)) return v1::WRITE_RESULT_DUPLICATE;
    if (old->alarm <= graph_.now) {
      journal_.Note("schedule fired before a change", old->id);
      Fire(*old);
      if (!old->pending()) return v1::WRITE_RESULT_CONFLICT;
    }
  }
  ModelPromise& promise = graph_.FindOrMake(request.id());
  if (!promise.schedule) {
    journal_.Note(graph_.PendingRunsOf(promise.id).empty() ? "schedule made"
                                                           : "schedule made over a former's run",
                  promise.id);
    promise.schedule.emplace();
  }
  promise.kind = v1::KIND_SCHEDULE;
  promise.implicit = false;
  promise.tags = {settings.submit().tags().begin(), settings.submit().tags().end()};
  ModelSchedule& schedule = *promise.schedule;
  const v1::SetScheduleRequest before = std::exchange(schedule.settings, settings);
  if (before.cron() != settings.cron() || before.every() != settings.every()) {
    if (before.has_submit()) journal_.Note("schedule's times changed", promise.id);
    schedule.times_set = graph_.now;
  }
  const Micros first = schedule.TimeAfter(graph_.now);
  if (schedule.next > graph_.now) {
    SetNext(promise, first);
  } else {
    journal_.Note("schedule changed within a jitter", promise.id);
    schedule.next_due = std::min(schedule.next_due, first - Micros(1));
  }
  SetAlarm(promise);
  return v1::WRITE_RESULT_APPLIED;
}

v1::Answer Model::ControlSchedule(const v1::ControlScheduleRequest& request) {
  v1::Answer answer;
  ModelPromise* promise = graph_.Find(request.id());
  if (promise == nullptr || !promise->schedule) {
    answer.mutable_error()->set_code(static_cast<int>(
        promise == nullptr ? absl::StatusCode::kNotFound : absl::StatusCode::kInvalidArgument));
    return answer;
  }
  ModelSchedule& schedule = *promise->schedule;
  const auto earlier =
      std::ranges::find(schedule.requests, write_, &ModelSchedule::Request::content);
  if (earlier != schedule.requests.end()) {
    journal_.Note("control of a schedule repeated", promise->id);
    answer.set_result(v1::WRITE_RESULT_DUPLICATE);
    *answer.mutable_promise() = promise->ToMessage();
    answer.mutable_promise()->mutable_schedule()->set_manual_run(earlier->manual_run);
    answer.mutable_promise()->mutable_schedule()->set_backfilled(earlier->backfilled);
    return answer;
  }
  if (!promise->pending()) {
    answer.set_result(v1::WRITE_RESULT_CONFLICT);
  } else if (request.has_paused()) {
    answer.set_result(SetPaused(*promise, request.paused()));
  } else if (request.has_clear()) {
    answer.set_result(Clear(*promise));
  } else {
    answer.set_result(request.has_run() ? RunNow(*promise)
                                        : Backfill(*promise, request.backfill()));
  }
  if (answer.result() == v1::WRITE_RESULT_APPLIED) {
    changed_ = true;
    if (!request.key().empty()) {
      schedule.requests.push_back({write_, schedule.manual_run, schedule.backfilled});
    }
    if (schedule.requests.size() > kKeysRemembered) schedule.requests.pop_front();
    SetAlarm(*promise);
  }
  *answer.mutable_promise() = promise->ToMessage();
  return answer;
}

v1::WriteResult Model::SetPaused(ModelPromise& promise, bool paused) {
  ModelSchedule& schedule = *promise.schedule;
  bool differs = std::exchange(schedule.paused, paused) != paused;
  // From the code: a second pause holds what has been asked for since the first.
  for (ModelSchedule::Waiting& one : schedule.waiting) {
    if (std::exchange(one.held, paused) == paused) continue;
    journal_.Note(paused ? "waiting time held" : "held time released", promise.id);
    differs = true;
  }
  return differs ? v1::WRITE_RESULT_APPLIED : v1::WRITE_RESULT_DUPLICATE;
}

v1::WriteResult Model::Clear(ModelPromise& promise) {
  ModelSchedule& schedule = *promise.schedule;
  if (schedule.waiting.empty()) return v1::WRITE_RESULT_DUPLICATE;
  journal_.Note("waiting times cleared", promise.id);
  Micros before = kNoTime;
  for (const ModelSchedule::Waiting& one : std::exchange(schedule.waiting, {})) {
    schedule.Skip(one.time, v1::SKIP_CAUSE_CLEARED, std::exchange(before, one.time) == one.follows);
  }
  return v1::WRITE_RESULT_APPLIED;
}

v1::WriteResult Model::RunNow(ModelPromise& promise) {
  ModelSchedule& schedule = *promise.schedule;
  const v1::Overlap overlap = schedule.settings.overlap();
  if (overlap == v1::OVERLAP_SKIP &&
      (schedule.wants_run() || !graph_.PendingRunsOf(promise.id).empty())) {
    journal_.Note("manual run refused", promise.id);
    return v1::WRITE_RESULT_CONFLICT;
  }
  journal_.Note("manual run with " + v1::Overlap_Name(overlap), promise.id);
  // From the code: the time is moved on by microseconds, to be neither a whole second nor that of
  // the manual run before. And only under OVERLAP_WAIT does it go behind the times that wait.
  Micros& time = schedule.manual_time;
  time = time >= graph_.now && time < graph_.now + seconds(1) ? time + Micros(1) : graph_.now;
  if (time % seconds(1) == Micros::zero()) ++time;
  schedule.manual_run = IdOfRun(promise.id, time);
  schedule.waiting.insert(
      overlap == v1::OVERLAP_WAIT ? schedule.waiting.end() : schedule.waiting.begin(), {time});
  if (overlap == v1::OVERLAP_REPLACE) ReplaceRuns(promise);
  return v1::WRITE_RESULT_APPLIED;
}

v1::WriteResult Model::Backfill(ModelPromise& promise, const v1::Backfill& request) {
  ModelSchedule& schedule = *promise.schedule;
  schedule.backfilled = 0;
  for (Micros time = schedule.TimeAfter(TimeOf(request.from()) - Micros(1));
       time < TimeOf(request.until()) && time <= graph_.now; time = schedule.TimeAfter(time)) {
    if (schedule.have_run.contains(time) && graph_.Find(IdOfRun(promise.id, time)) == nullptr) {
      journal_.Note("backfill left out a run that is gone", promise.id);
    }
    // `next` has come only if it waits out its jitter.
    if (time == schedule.next || schedule.HasRunOrWaits(time)) continue;
    journal_.Note(schedule.paused ? "backfilled in a pause" : "backfilled", promise.id);
    schedule.Wait(time);
    ++schedule.backfilled;
  }
  return v1::WRITE_RESULT_APPLIED;
}

void Model::Rewind(ModelPromise& promise, Micros now) {
  ModelSchedule& schedule = *promise.schedule;
  schedule.times_set = std::min(schedule.times_set, now);
  if (schedule.next > now) SetNext(promise, schedule.TimeAfter(now));
  const auto is_to_come = [now](const ModelSchedule::Waiting& one) {
    const bool is_manual = one.time % seconds(1) != Micros::zero();
    return one.time > now && !is_manual;
  };
  if (std::erase_if(schedule.waiting, is_to_come) > 0)
    journal_.Note("waiting time is to come again", promise.id);
  promise.alarm = std::min(schedule.next_due, schedule.wants_run() ? now : kNoTime);
}

void Model::Skip(ModelPromise& promise, Micros time, v1::SkipCause cause) {
  journal_.Note(v1::SkipCause_Name(cause), promise.id, " ", time.count());
  promise.schedule->Skip(time, cause);
}

void Model::DecideDueTimes(ModelPromise& promise) {
  ModelSchedule& schedule = *promise.schedule;
  const v1::Overlap overlap = schedule.settings.overlap();
  const v1::CatchUp catch_up = schedule.settings.catch_up();
  const Micros missed_before =
      std::max(std::min(EndOfOutage(), graph_.now) - seconds(1), graph_.now - seconds(60));
  bool is_catching_up = false;
  bool replaces = false;
  while (schedule.next_due <= graph_.now) {
    const Micros time = schedule.next;
    // From the code: a time counts as coming when its jitter ends.
    const bool is_missed = schedule.next_due < missed_before;
    if (schedule.next_due > time) journal_.Note("time put off by jitter", promise.id);
    SetNext(promise, schedule.Successor(time));
    const bool is_latest = schedule.next > graph_.now;
    if (schedule.HasRunOrWaits(time)) {
      const bool is_gone =
          schedule.have_run.contains(time) && graph_.Find(IdOfRun(promise.id, time)) == nullptr;
      journal_.Note(is_gone ? "time came again after its run had gone" : "time came again",
                    promise.id);
      continue;
    }
    if (is_missed) journal_.Note("missed with " + v1::CatchUp_Name(catch_up), promise.id);
    // From the code: the times that are found due together with missed ones wait behind those.
    is_catching_up |= is_missed && catch_up == v1::CATCH_UP_ALL;
    const bool is_busy = !schedule.waiting.empty() || !graph_.PendingRunsOf(promise.id).empty();
    if (schedule.paused) {
      Skip(promise, time, v1::SKIP_CAUSE_PAUSED);
    } else if (is_catching_up) {
      schedule.Wait(time);
    } else if (is_missed && (catch_up == v1::CATCH_UP_NONE || !is_latest)) {
      Skip(promise, time, v1::SKIP_CAUSE_MISSED);
    } else if (overlap == v1::OVERLAP_SKIP && is_busy) {
      Skip(promise, time, v1::SKIP_CAUSE_OVERLAP);
    } else if (overlap == v1::OVERLAP_REPLACE) {
      // From the code: it goes before the times that wait, and one that it would replace at once
      // is skipped instead.
      if (std::exchange(replaces, true)) {
        Skip(promise, schedule.waiting.front().time, v1::SKIP_CAUSE_OVERLAP);
        schedule.waiting.pop_front();
      }
      schedule.waiting.push_front({time});
    } else {
      if (is_busy) journal_.Note("time overlaps with " + v1::Overlap_Name(overlap), promise.id);
      schedule.Wait(time);
    }
  }
  if (replaces) ReplaceRuns(promise);
}

void Model::MakeRun(ModelPromise& promise, Micros time) {
  ModelSchedule& schedule = *promise.schedule;
  const std::string id = IdOfRun(promise.id, time);
  if (graph_.Find(id) != nullptr) {
    ++taken_in_turn_;
    return Skip(promise, time, v1::SKIP_CAUSE_TAKEN);
  }
  journal_.Note("schedule made a run", id);
  schedule.have_run.insert(time);
  ++schedule.runs;
  schedule.last_run = id;
  ModelPromise& run = graph_.FindOrMake(id);
  run.kind = v1::KIND_SUBMIT;
  run.implicit = false;
  run.tags = promise.tags;
  run.scheduled = {&promise, time};
  run.step = schedule.settings.submit();
  run.version = run.step.min_version();
  run.has_timeout = run.step.has_timeout();
  if (run.has_timeout) {
    run.deadline = graph_.now + ToMicros(run.step.timeout());
    BeginDuration(run);
  }
  graph_.StartStep(run);
}

bool Model::WentOnTo(const ModelPromise& promise, Micros time) const {
  if (graph_.Find(IdOfRun(promise.id, time)) == nullptr) {
    return std::ranges::any_of(turn_->runs, [&](const Turn::Run& run) {
      return run.schedule == promise.id && run.time == time;
    });
  }
  const auto stored = turn_->schedules.find(promise.id);
  return stored != turn_->schedules.end() && promise.schedule->decided() < stored->second.decided &&
         taken_in_turn_ < turn_->skipped_as_taken;
}

void Model::Fire(ModelPromise& promise) {
  changed_ = true;
  DecideDueTimes(promise);
  if (!promise.pending()) return;
  ModelSchedule& schedule = *promise.schedule;
  for (int made = 0; MayStartRun(promise); ++made) {
    if (made == kMostRunsInATurn) {
      journal_.Note("runs left for later", promise.id);
      promise.alarm = std::min(schedule.next_due, graph_.now + Micros(1));
      return;
    }
    const auto first = std::ranges::find(schedule.waiting, false, &ModelSchedule::Waiting::held);
    const Micros time = first->time;
    // A server may stop before any run, and the schedule then stays due.
    if (!WentOnTo(promise, time)) {
      journal_.Note("turn stopped early", promise.id);
      break;
    }
    schedule.waiting.erase(first);
    MakeRun(promise, time);
  }
  SetAlarm(promise);
}

bool Model::FireSchedules() {
  const auto is_due = [this](const ModelPromise* each) {
    return each->schedule && each->alarm <= graph_.now;
  };
  std::vector<ModelPromise*> due;
  std::ranges::copy_if(graph_.pending, std::back_inserter(due), is_due);
  std::ranges::sort(due, {},
                    [](const ModelPromise* each) { return std::pair(each->alarm, each->number); });
  taken_in_turn_ = 0;
  for (ModelPromise* promise : due) {
    if (promise->pending()) Fire(*promise);
  }
  int& turns = turns_for_schedules_[turn_->server];
  const bool is_unfinished = std::ranges::any_of(graph_.pending, is_due);
  const bool calls_wait = is_unfinished && turns < kMostTurnsForSchedules && journal_.Guess(true);
  if (is_unfinished && !calls_wait) journal_.Note("calls went before a schedule");
  turns = calls_wait ? turns + 1 : 0;
  return !calls_wait;
}

void Model::CheckSchedules() {
  for (const auto& [id, stored] : turn_->schedules) {
    const ModelPromise* promise = graph_.Find(id);
    const std::uint64_t decided = promise && promise->schedule ? promise->schedule->decided() : 0;
    journal_.Require(stored.decided == decided, "a commit left ", id, " with ", stored.decided,
                     " runs and skips, and the model with ", decided);
  }
}

}  // namespace promised::test
