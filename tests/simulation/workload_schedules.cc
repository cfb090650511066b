// What the owners of schedules ask for.

#include <algorithm>
#include <array>
#include <cstddef>

#include "google/protobuf/util/time_util.h"
#include "tests/simulation/workload.h"

namespace promised::test {
namespace {

constexpr std::ptrdiff_t kMostSchedules = 2;
constexpr std::array kIntervals = {1, 1, 1, 2, 2, 3, 5};

bool IsLiveSchedule(const ModelPromise& promise) { return promise.pending() && promise.schedule; }

}  // namespace

void Workload::ChooseSettings(v1::SetScheduleRequest& set) {
  const bool is_new = !set.has_submit();
  if (is_new || dice_.Percent(50)) {
    set.mutable_every()->set_seconds(dice_.Among(kIntervals));
    if (dice_.Percent(8)) set.set_cron(kEveryMinute);
  }
  if (is_new || dice_.Percent(40)) {
    set.set_overlap(static_cast<v1::Overlap>(dice_.Between(0, v1::Overlap_MAX)));
  }
  if (is_new || dice_.Percent(30)) {
    set.set_catch_up(static_cast<v1::CatchUp>(dice_.Between(0, v1::CatchUp_MAX)));
  }
  if (dice_.Percent(25)) *set.mutable_jitter() = Span(0, dice_.Percent(70) ? 900 : 6'000);
  if (!is_new && dice_.Percent(70)) return;
  v1::StepRequest& submit = *set.mutable_submit();
  FillSubmit(submit);
  submit.clear_start();
  if (dice_.Percent(40)) AddTags(*submit.mutable_tags());
  if (dice_.Percent(50)) *submit.mutable_timeout() = Span(100, 3'000);
}

void Workload::Fill(v1::SetScheduleRequest& set) {
  if (std::ranges::count_if(graph_.pending, [](auto* any) { return IsLiveSchedule(*any); }) >=
          kMostSchedules ||
      (!schedules_.empty() && dice_.Percent(50))) {
    // A program sets its schedule at each start, also after that was cancelled or has gone.
    const ModelPromise* live = graph_.Find(IdOf(IsLiveSchedule));
    const bool changes = live != nullptr && live->schedule;
    set = changes ? live->schedule->settings : dice_.Among(schedules_);
    if (dice_.Percent(85)) ChooseSettings(set);
    return;
  }
  set.set_id(Id());
  if (graph_.Find(set.id()) != nullptr && dice_.Percent(85)) set.set_id(Unique("s"));
  ChooseSettings(set);
  schedules_.push_back(set);
}

void Workload::Fill(v1::ControlScheduleRequest& control) {
  control.set_id(IdOf(IsLiveSchedule));
  if (dice_.Percent(10)) control.set_id(dice_.Among(schedules_).id());
  if (dice_.Percent(85)) control.set_key(Unique("k"));
  const ModelPromise* promise = graph_.Find(control.id());
  const bool is_paused = promise != nullptr && promise->schedule && promise->schedule->paused;
  if (dice_.Percent(is_paused ? 50 : 20)) {
    control.set_paused(dice_.Percent(is_paused ? 10 : 85));
  } else if (dice_.Percent(10)) {
    control.mutable_clear();
  } else if (dice_.Percent(45)) {
    control.mutable_run();
  } else {
    v1::Backfill& backfill = *control.mutable_backfill();
    *backfill.mutable_from() = Moment(dice_.Percent(80) ? -8 : -70, 0);
    *backfill.mutable_until() = backfill.from() + Span(100, 9'000);
  }
}

void Workload::RunSchedules(v1::Operation& operation) {
  const int roll = dice_.Between(0, 99);
  const bool has_any =
      std::ranges::any_of(graph_.pending, [](auto* any) { return IsLiveSchedule(*any); });
  if (!has_any || roll < 22) return Fill(*operation.mutable_set_schedule());
  if (roll < 65) return Fill(*operation.mutable_control_schedule());
  if (roll < 72) return operation.mutable_get()->set_id(IdOf(IsLiveSchedule));
  if (roll < 78) {
    // Someone else makes a promise with the id of a run.
    v1::CreateRequest& create = *operation.mutable_create();
    const Micros time = TimeOf(Moment(-3, 3));
    create.set_id(IdOfRun(IdOf(IsLiveSchedule), time));
    create.set_key(Unique("k"));
    if (dice_.Percent(60)) *create.mutable_timeout() = Span(100, 600);
  } else if (roll < 88) {
    operation.mutable_delete_()->mutable_selector()->add_ids(
        IdOf([](const ModelPromise& run) { return !run.pending() && run.scheduled; }));
  } else {
    operation.mutable_cancel()->set_key(Unique("k"));
    operation.mutable_cancel()->set_id(
        roll < 90 ? IdOf(IsLiveSchedule)
                  : IdOf([](const ModelPromise& run) { return run.pending() && run.scheduled; }));
  }
}

}  // namespace promised::test
