#include "tests/simulation/model_schedule.h"

#include <algorithm>
#include <chrono>
#include <cstddef>

#include "absl/strings/str_cat.h"
#include "google/protobuf/util/time_util.h"

namespace promised::test {
namespace {

using google::protobuf::util::TimeUtil;

constexpr int kNextTimesShown = 3;
constexpr std::size_t kSkipsShown = 10;

}  // namespace

std::string IdOfRun(const std::string& schedule, Micros time) {
  std::string text = TimeUtil::ToString(ToTimestamp(time));
  // That gives three digits of a fraction if those are enough, where an id has six.
  if (text.size() - text.find('.') == sizeof(".000Z") - 1) text.insert(text.size() - 1, "000");
  return absl::StrCat(schedule, "/", text);
}

std::chrono::seconds ModelSchedule::interval() const {
  return std::chrono::seconds(settings.has_cron() ? 60 : settings.every().seconds());
}

Micros ModelSchedule::TimeAfter(Micros time) const { return (time / interval() + 1) * interval(); }

Micros ModelSchedule::Successor(Micros time) const { return TimeAfter(std::max(time, times_set)); }

bool ModelSchedule::HasRunOrWaits(Micros time) const {
  return have_run.contains(time) || std::ranges::count(waiting, time, &Waiting::time) > 0;
}

bool ModelSchedule::wants_run() const { return !std::ranges::all_of(waiting, &Waiting::held); }

void ModelSchedule::Wait(Micros time) {
  Waiting one{time};
  if (time % interval() == Micros::zero()) one.interval = interval();
  if (!waiting.empty() && !waiting.back().held && waiting.back().interval == one.interval &&
      waiting.back().time + one.interval == time) {
    one.follows = waiting.back().time;
  }
  waiting.push_back(one);
}

void ModelSchedule::Skip(Micros time, v1::SkipCause cause, bool in_a_row) {
  ++skipped;
  in_a_row |= !skips.empty() && skips.back().cause() == cause &&
              TimeAfter(TimeOf(skips.back().last())) == time;
  if (!in_a_row) *skips.emplace_back().mutable_first() = ToTimestamp(time);
  v1::Skip& skip = skips.back();
  *skip.mutable_last() = ToTimestamp(time);
  skip.set_count(skip.count() + 1);
  skip.set_cause(cause);
}

v1::ScheduleDetail ModelSchedule::ToMessage(bool is_pending) const {
  v1::ScheduleDetail detail;
  detail.set_cron(settings.cron());
  *detail.mutable_every() = settings.every();
  detail.set_overlap(settings.overlap());
  detail.set_catch_up(settings.catch_up());
  *detail.mutable_jitter() = settings.jitter();
  detail.mutable_submit()->set_queue(settings.submit().queue());
  detail.mutable_submit()->set_group(settings.submit().group());
  detail.mutable_submit()->set_priority(settings.submit().priority());
  *detail.mutable_run_timeout() = settings.submit().timeout();
  detail.set_paused(paused);
  for (Micros time = next; is_pending && detail.next_times_size() < kNextTimesShown;
       time = Successor(time)) {
    *detail.add_next_times() = ToTimestamp(time);
  }
  detail.set_runs(runs);
  detail.set_last_run(last_run);
  detail.set_waiting(waiting.size());
  detail.set_skipped(skipped);
  for (std::size_t i = skips.size() - std::min(skips.size(), kSkipsShown); i < skips.size(); ++i) {
    *detail.add_skips() = skips[i];
  }
  detail.set_manual_run(manual_run);
  detail.set_backfilled(backfilled);
  return detail;
}

}  // namespace promised::test
