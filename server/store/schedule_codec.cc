#include "server/store/schedule_codec.h"

#include <algorithm>
#include <memory>
#include <utility>
#include <vector>

#include "promised/stored/stored.pb.h"
#include "proto/rules/limits.h"
#include "server/store/scalar_codec.h"

namespace promised::server {
namespace {

using TimesList = std::vector<engine::Shared<calendar::Times>>;
using StoredStretches = google::protobuf::RepeatedPtrField<stored::Stretch>;

void SaveStretches(const std::vector<engine::Schedule::Stretch>& stretches, TimesList& list,
                   StoredStretches& out) {
  for (const engine::Schedule::Stretch& stretch : stretches) {
    stored::Stretch& saved = *out.Add();
    saved.set_first(Micros(stretch.first));
    saved.set_length(Micros(stretch.last) - Micros(stretch.first));
    saved.set_count(stretch.count);
    saved.set_held(stretch.held);
    if (!stretch.times) continue;
    auto at = std::ranges::find_if(list, [&](const auto& one) { return *one == *stretch.times; });
    if (at == list.end()) at = list.insert(at, stretch.times);
    saved.set_times(static_cast<std::uint32_t>(at - list.begin()));
  }
}

bool LoadStretches(const StoredStretches& in, const TimesList& list,
                   std::vector<engine::Schedule::Stretch>& out) {
  for (const stored::Stretch& saved : in) {
    if (saved.has_times() ? saved.times() >= list.size() : saved.length() != 0) return false;
    if (saved.first() < 0 || saved.length() < 0 ||
        saved.length() > Micros(engine::kLatestTime) - saved.first()) {
      return false;
    }
    out.push_back({TimeOf(saved.first()), TimeOf(saved.first() + saved.length()),
                   saved.has_times() ? list[saved.times()] : nullptr, saved.count(), saved.held()});
  }
  return true;
}

std::optional<calendar::Times> LoadTimes(const stored::Times& in) {
  if (in.every_seconds() > api::kMaxDurationDays * 24 * 60 * 60) return std::nullopt;
  if (in.every_seconds() > 0) return calendar::Times(std::chrono::seconds(in.every_seconds()));
  absl::StatusOr<calendar::Times> times = calendar::Times::OfCron(in.cron(), in.zone());
  if (!times.ok()) return std::nullopt;
  times->LoadZone().IgnoreError();
  return *std::move(times);
}

template <typename Enum>
bool LoadEnum(std::uint32_t number, Enum last, Enum& out) {
  if (number < 1 || number > static_cast<std::uint32_t>(last)) return false;
  out = static_cast<Enum>(number);
  return true;
}

}  // namespace

void SaveSchedule(const engine::Schedule& schedule, stored::Schedule& out) {
  const engine::Plan& plan = schedule.plan;
  TimesList list = {plan.times};
  SaveStretches(schedule.waiting, list, *out.mutable_waiting());
  SaveStretches(schedule.done, list, *out.mutable_done());
  for (const auto& times : list) {
    stored::Times& saved = *out.add_times();
    saved.set_cron(times->cron());
    saved.set_zone(times->zone());
    saved.set_every_seconds(times->every().count());
  }
  out.set_overlap(static_cast<std::uint32_t>(plan.overlap));
  out.set_catch_up(static_cast<std::uint32_t>(plan.catch_up));
  out.set_jitter(plan.jitter.count());
  out.set_lease(plan.lease.count());
  out.set_timeout(plan.timeout.count());
  if (plan.input) out.mutable_input()->Add(plan.input->begin(), plan.input->end());
  out.set_since(Micros(schedule.since));
  out.set_next(Micros(schedule.next));
  out.set_next_due(Micros(schedule.next_due));
  out.set_paused(schedule.paused);
  for (const auto& [first, last] : schedule.forgotten) {
    out.add_forgotten(Micros(first));
    out.add_forgotten(Micros(last));
  }
  out.set_runs(schedule.runs);
  out.set_last_run(Micros(schedule.last_run));
  out.set_skipped(schedule.skipped);
  for (const auto& [first, last, count, cause] : schedule.skips) {
    stored::Skip& saved = *out.add_skips();
    saved.set_first(Micros(first));
    saved.set_last(Micros(last));
    saved.set_count(count);
    saved.set_cause(static_cast<std::uint32_t>(cause));
  }
  out.set_manual_run(Micros(schedule.manual_run));
  out.set_backfilled(schedule.backfilled);
  for (const auto& [digest, manual_run, backfilled] : schedule.requests) {
    stored::ScheduleRequest& saved = *out.add_requests();
    SaveDigest(digest, saved.mutable_digest());
    saved.set_manual_run(Micros(manual_run));
    saved.set_backfilled(backfilled);
  }
}

std::optional<engine::Schedule> LoadSchedule(const stored::Schedule& in) {
  TimesList list;
  for (const stored::Times& saved : in.times()) {
    std::optional<calendar::Times> times = LoadTimes(saved);
    if (!times) return std::nullopt;
    list.emplace_back(*std::move(times));
  }
  engine::Schedule schedule;
  engine::Plan& plan = schedule.plan;
  if (list.empty() || (in.input_size() != 0 && in.input_size() != 2) ||
      !LoadEnum(in.overlap(), engine::Overlap::kReplace, plan.overlap) ||
      !LoadEnum(in.catch_up(), engine::CatchUp::kNone, plan.catch_up) ||
      !LoadStretches(in.waiting(), list, schedule.waiting) ||
      !LoadStretches(in.done(), list, schedule.done)) {
    return std::nullopt;
  }
  plan.times = list.front();
  plan.jitter = engine::Duration(in.jitter());
  plan.lease = engine::Duration(in.lease());
  plan.timeout = engine::Duration(in.timeout());
  if (!in.input().empty()) {
    plan.input =
        std::make_shared<const std::vector<std::string>>(in.input().begin(), in.input().end());
  }
  schedule.since = TimeOf(in.since());
  schedule.next = TimeOf(in.next());
  schedule.next_due = TimeOf(in.next_due());
  schedule.paused = in.paused();
  for (int i = 1; i < in.forgotten_size(); i += 2) {
    schedule.forgotten.emplace_back(TimeOf(in.forgotten(i - 1)), TimeOf(in.forgotten(i)));
  }
  schedule.runs = in.runs();
  schedule.last_run = TimeOf(in.last_run());
  schedule.skipped = in.skipped();
  for (const stored::Skip& saved : in.skips()) {
    schedule.skips.push_back({TimeOf(saved.first()), TimeOf(saved.last()), saved.count()});
    if (!LoadEnum(saved.cause(), engine::SkipCause::kCleared, schedule.skips.back().cause)) {
      return std::nullopt;
    }
  }
  schedule.manual_run = TimeOf(in.manual_run());
  schedule.backfilled = in.backfilled();
  for (const stored::ScheduleRequest& saved : in.requests()) {
    schedule.requests.push_back(
        {DigestOf(saved.digest()), TimeOf(saved.manual_run()), saved.backfilled()});
  }
  return schedule;
}

}  // namespace promised::server
