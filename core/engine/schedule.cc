#include "core/engine/schedule.h"

#include <algorithm>
#include <iterator>

#include "absl/strings/str_cat.h"
#include "absl/time/time.h"

namespace promised::engine {
namespace {

constexpr std::size_t kSkipsKept = 10;
constexpr std::size_t kMostDone = 100;
constexpr std::size_t kMostForgotten = 8;
// Requests may fill only a part of the list, which leaves room for the schedule's own times.
constexpr std::size_t kMostWaiting = 256;
constexpr std::size_t kMostWaitingByRequest = 200;
constexpr std::uint64_t kMostBackfilled = 100'000;
// These bound the work of one call, however long an outage was.
constexpr int kMostDecisions = 1'000;
constexpr std::uint64_t kMostCounted = 10'000;

bool IsManual(Time time) { return time != floor<std::chrono::seconds>(time); }

std::string Written(Time time) {
  return absl::FormatTime(IsManual(time) ? "%Y-%m-%dT%H:%M:%E6SZ" : "%Y-%m-%dT%H:%M:%SZ",
                          absl::FromUnixMicros(time.time_since_epoch().count()),
                          absl::UTCTimeZone());
}

// Every server must come to the same, so this is no hash that is seeded by the process.
std::uint64_t Scatter(std::string_view id, Time time) {
  std::uint64_t hash = time.time_since_epoch().count();
  for (const char byte : id) {
    hash = (hash ^ static_cast<unsigned char>(byte)) * 0x9e3779b97f4a7c15;
    hash ^= hash >> 29;
  }
  return hash;
}

bool Continues(const Schedule::Stretch& earlier, const Schedule::Stretch& later) {
  return earlier.times && later.times && *earlier.times == *later.times &&
         earlier.held == later.held && earlier.times->After(earlier.last) == later.first;
}

void Extend(Schedule::Stretch& earlier, const Schedule::Stretch& later) {
  earlier.last = later.last;
  earlier.count += later.count;
}

// The earliest start among the stretches that go on after a time.
Time StartOfFirstAfter(Time time, const std::vector<Schedule::Stretch>& stretches) {
  Time first = kNever;
  for (const Schedule::Stretch& stretch : stretches) {
    if (stretch.last > time) first = std::min(first, stretch.first);
  }
  return first;
}

absl::Status TooManyWait() {
  return absl::ResourceExhaustedError(absl::StrCat(
      "the schedule is at its limit of ", kMostWaitingByRequest,
      " runs and stretches of times that wait; let some run first, or backfill a shorter stretch"));
}

}  // namespace

std::string RunIdOf(std::string_view schedule, Time time) {
  return std::string(schedule) + "/" + Written(time);
}

ScheduleCounts& ScheduleCounts::operator+=(const ScheduleCounts& other) {
  runs += other.runs;
  for (std::size_t i = 0; i < skips.size(); ++i) skips[i] += other.skips[i];
  return *this;
}

bool Schedule::Stretch::Has(Time time) const {
  if (time < first || time > last) return false;
  // Without its zone, nothing shows that the time is not among them.
  return time == first || !times->is_ready() || times->From(time) == time;
}

void Schedule::SetNext(std::string_view id, Time time) {
  next = next_due = time;
  if (time == kNever || plan.jitter == Duration::zero()) return;
  const Duration room = std::min(plan.jitter, std::min(After(time), kLatestTime) - time);
  next_due += Duration(Scatter(id, time) % static_cast<std::uint64_t>(room.count()));
}

void Schedule::Follow(Plan changed, std::string_view id, Time now) {
  // If the old zone is missing, the times since the last that was decided go by the new plan.
  if (!plan.times || *plan.times != *changed.times) {
    since = plan.times && !plan.times->is_ready() ? std::min(next, now) : now;
  }
  plan = std::move(changed);
  if (next > now) return SetNext(id, After(now));
  // That time has come, and waits out its jitter.
  next_due = std::min(next_due, After(now) - Duration(1));
}

void Schedule::Rewind(std::string_view id, Time now) {
  since = std::min(since, now);
  if (!plan.times->is_ready()) return;
  if (next > now) SetNext(id, After(now));
  std::erase_if(waiting, [now](const Stretch& stretch) {
    return stretch.first > now && !IsManual(stretch.first);
  });
  for (Stretch& stretch : waiting) {
    if (stretch.last <= now || !stretch.times) continue;
    const auto [count, last] = stretch.times->CountAllButLast(stretch.first, now, stretch.count);
    stretch.last = count == 0 ? stretch.first : stretch.times->After(last);
    stretch.count = count + 1;
  }
}

void Schedule::SetPaused(bool is_paused) {
  paused = is_paused;
  for (Stretch& stretch : waiting) stretch.held = is_paused;
}

bool Schedule::TakeDueTimes(std::string_view id, const Moment& moment, ScheduleCounts& counts) {
  bool replaces = false;
  bool catches_up = false;
  for (int n = 0; next_due <= moment.now && n < kMostDecisions; ++n) {
    const bool is_missed = next_due < moment.missed_before;
    Stretch due{next, next, plan.times->From(next) == next ? plan.times : nullptr};
    const bool has_come_before = HasRunOrWaits(next);
    if (is_missed && next > since && !has_come_before) {
      // After a step back of the clock, some of the later times may have come before too.
      const Time limit =
          std::min({moment.missed_before - plan.jitter, StartOfFirstAfter(next, done),
                    StartOfFirstAfter(next, waiting)});
      const auto [count, last] = plan.times->CountAllButLast(next, limit, kMostCounted);
      if (count > 0) due = {next, last, plan.times, count};
      if (count == kMostCounted) n = kMostDecisions;
    }
    SetNext(id, After(due.last));
    if (has_come_before) continue;

    const bool is_latest = next > moment.now;
    catches_up |= is_missed && plan.catch_up == CatchUp::kAll;
    if (paused) {
      NoteSkip(due, SkipCause::kPaused, counts);
    } else if (is_missed && !catches_up && (plan.catch_up == CatchUp::kNone || !is_latest)) {
      NoteSkip(due, SkipCause::kMissed, counts);
    } else if (plan.overlap == Overlap::kReplace && !catches_up && waiting.size() < kMostWaiting) {
      if (std::exchange(replaces, true)) PassFirstWaiting(SkipCause::kOverlap, counts);
      waiting.insert(waiting.begin(), std::move(due));
    } else {
      const bool overlaps = plan.overlap == Overlap::kSkip && !catches_up &&
                            (moment.has_pending_run || !waiting.empty());
      if (overlaps || !AddWaiting(due)) NoteSkip(due, SkipCause::kOverlap, counts);
    }
  }
  return replaces;
}

bool Schedule::AddWaiting(Stretch stretch) {
  if (!waiting.empty() && Continues(waiting.back(), stretch)) {
    Extend(waiting.back(), stretch);
    return true;
  }
  if (waiting.size() >= kMostWaiting) return false;
  waiting.push_back(std::move(stretch));
  return true;
}

absl::Status Schedule::AddManualRun(Time now) {
  if (waiting.size() >= kMostWaitingByRequest) return TooManyWait();
  // Two requests may be run at one moment.
  const bool is_taken =
      manual_run != kNever && manual_run >= now && manual_run < now + std::chrono::seconds(1);
  manual_run = is_taken ? manual_run + Duration(1) : now;
  if (!IsManual(manual_run)) manual_run += Duration(1);
  waiting.insert(plan.overlap == Overlap::kWait ? waiting.end() : waiting.begin(),
                 {manual_run, manual_run});
  return absl::OkStatus();
}

absl::Status Schedule::AddBackfill(Time from, Time until, std::uint64_t& looked_at) {
  const Shared<calendar::Times>& times = plan.times;
  if (looked_at >= kMostBackfilled) {
    return absl::ResourceExhaustedError(
        absl::StrCat("the backfills before this one in its commit have ", kMostBackfilled,
                     " times, which is the limit; send it again"));
  }
  const std::uint64_t count =
      times->CountAllButLast(times->From(from), until - Duration(1), kMostBackfilled).count;
  looked_at += std::min(count, kMostBackfilled);
  if (count >= kMostBackfilled) {
    return absl::InvalidArgumentError(absl::StrCat("the stretch has more than ", kMostBackfilled,
                                                   " times, which is the limit for a backfill"));
  }
  const Schedule before = *this;
  backfilled = 0;
  for (Time time = times->From(from); time < until; time = times->After(time)) {
    if (time == next || before.HasRunOrWaits(time)) continue;
    if (MayHaveRun(time)) {
      return absl::FailedPreconditionError(absl::StrCat(
          "the schedule has skipped or changed so often that it no longer knows whether ",
          Written(time), " had a run; backfill only what came after ",
          Written(forgotten.back().second), ", or submit those runs yourself"));
    }
    if (!AddWaiting({time, time, times}) || waiting.size() > kMostWaitingByRequest) {
      return TooManyWait();
    }
    ++backfilled;
  }
  return absl::OkStatus();
}

void Schedule::ClearWaiting(ScheduleCounts& counts) {
  for (const Stretch& stretch : std::exchange(waiting, {})) {
    NoteSkip(stretch, SkipCause::kCleared, counts);
  }
}

bool Schedule::has_waiting() const { return !std::ranges::all_of(waiting, &Stretch::held); }

std::vector<Time> Schedule::FirstWaiting(std::size_t most) const {
  std::vector<Time> first;
  for (const Stretch& stretch : waiting) {
    for (Time time = stretch.first; !stretch.held && time <= stretch.last;) {
      first.push_back(time);
      if (first.size() == most) return first;
      time = time == stretch.last ? kNever : stretch.times->After(time);
    }
  }
  return first;
}

Schedule::Stretch Schedule::DropFirstWaiting() {
  const auto stretch = std::ranges::find(waiting, false, &Stretch::held);
  Stretch first{stretch->first, stretch->first, stretch->times};
  if (stretch->times) stretch->first = stretch->times->After(stretch->first);
  // New zone data may have changed how many times it has.
  stretch->count = std::max<std::uint64_t>(stretch->count - 1, 1);
  if (!stretch->times || stretch->first > stretch->last) waiting.erase(stretch);
  return first;
}

void Schedule::PassFirstWaiting(std::optional<SkipCause> skip, ScheduleCounts& counts) {
  Stretch first = DropFirstWaiting();
  if (skip) return NoteSkip(first, *skip, counts);
  ++runs;
  ++counts.runs;
  last_run = first.first;
  if (!IsManual(last_run)) NoteDone(std::move(first));
}

void Schedule::NoteSkip(const Stretch& stretch, SkipCause cause, ScheduleCounts& counts) {
  skipped += stretch.count;
  counts.skips.at(static_cast<std::size_t>(cause)) += stretch.count;
  if (!skips.empty() && skips.back().cause == cause &&
      plan.times->After(skips.back().last) == stretch.first) {
    skips.back().last = stretch.last;
    skips.back().count += stretch.count;
    return;
  }
  skips.push_back({stretch.first, stretch.last, stretch.count, cause});
  if (skips.size() > kSkipsKept) skips.erase(skips.begin());
}

void Schedule::NoteDone(Stretch stretch) {
  auto at = done.insert(std::ranges::upper_bound(done, stretch.first, {}, &Stretch::first),
                        std::move(stretch));
  if (at != done.begin() && Continues(*std::prev(at), *at)) {
    Extend(*std::prev(at), *at);
    at = std::prev(done.erase(at));
  }
  if (const auto later = std::next(at); later != done.end() && Continues(*at, *later)) {
    Extend(*at, *later);
    done.erase(later);
  }
  if (done.size() <= kMostDone) return;

  forgotten.emplace_back(done.front().first, done.front().last);
  done.erase(done.begin());
  std::ranges::sort(forgotten);
  if (forgotten.size() <= kMostForgotten) return;
  // The narrowest gap is closed, so that a wide one, as a wrong clock leaves, stays open.
  const auto gap = [this](std::size_t i) { return forgotten[i].first - forgotten[i - 1].second; };
  std::size_t narrowest = 1;
  for (std::size_t i = 2; i < forgotten.size(); ++i) {
    if (gap(i) < gap(narrowest)) narrowest = i;
  }
  forgotten[narrowest - 1].second =
      std::max(forgotten[narrowest - 1].second, forgotten[narrowest].second);
  forgotten.erase(forgotten.begin() + static_cast<std::ptrdiff_t>(narrowest));
}

bool Schedule::HasRun(Time time) const {
  return std::ranges::any_of(done, [time](const Stretch& stretch) { return stretch.Has(time); });
}

bool Schedule::HasRunOrWaits(Time time) const {
  return HasRun(time) ||
         std::ranges::any_of(waiting, [time](const Stretch& stretch) { return stretch.Has(time); });
}

bool Schedule::MayHaveRun(Time time) const {
  return !IsManual(time) && std::ranges::any_of(forgotten, [time](const auto& interval) {
    return interval.first <= time && time <= interval.second;
  });
}

}  // namespace promised::engine
