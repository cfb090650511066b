#include "promised/queue.h"

#include "client/cpp/api/conversions.h"
#include "proto/json/writer.h"
#include "proto/rules/duration.h"
#include "proto/rules/names.h"

namespace promised {

static_assert(static_cast<int>(QueueLimit::kGroupRuns) == v1::Limit_MAX);

std::string_view Name(QueueLimit limit) {
  return limit == QueueLimit::kNone ? "none" : api::Name(static_cast<v1::Limit>(limit));
}

v1::Rate remote::ToMessage(const QueueRate& rate) {
  v1::Rate message;
  message.set_count(rate.count);
  *message.mutable_period() = api::ToMessage(rate.period);
  return message;
}

QueueRate remote::FromMessage(const v1::Rate& rate) {
  return {rate.count(), api::FromMessage(rate.period())};
}

QueueStatus remote::FromMessage(const v1::Queue& queue) {
  std::vector<QueueVersion> versions;
  for (const v1::QueueVersion& each : queue.versions()) {
    versions.push_back({each.version(), each.runs(), each.has_worker()});
  }
  std::vector<QueueGroup> groups;
  for (const v1::QueueGroup& each : queue.groups()) {
    groups.push_back({each.name(), each.tasks(), each.queued(), each.leased(), each.runs(),
                      static_cast<QueueLimit>(each.limit())});
  }
  return {.name = queue.name(),
          .queued = queue.queued(),
          .leased = queue.leased(),
          .backing_off = queue.backing_off(),
          .idle_workers = queue.idle_workers(),
          .held = queue.held(),
          .delayed = queue.delayed(),
          .suspended = queue.suspended(),
          .paused = queue.paused(),
          .concurrency = queue.concurrency(),
          .rate = queue.has_rate() ? std::optional(FromMessage(queue.rate())) : std::nullopt,
          .versions = std::move(versions),
          .group_concurrency = queue.group_concurrency(),
          .group_rate = queue.has_group_rate() ? std::optional(FromMessage(queue.group_rate()))
                                               : std::nullopt,
          .group_runs = queue.group_runs(),
          .group_count = queue.group_count(),
          .groups = std::move(groups),
          .limit = static_cast<QueueLimit>(queue.limit())};
}

std::string QueueStatus::ToJson() const {
  v1::Queue message;
  message.set_name(name);
  message.set_queued(queued);
  message.set_leased(leased);
  message.set_backing_off(backing_off);
  message.set_idle_workers(idle_workers);
  message.set_held(held);
  message.set_delayed(delayed);
  message.set_suspended(suspended);
  message.set_paused(paused);
  message.set_concurrency(concurrency);
  if (rate) *message.mutable_rate() = remote::ToMessage(*rate);
  for (const QueueVersion& each : versions) {
    v1::QueueVersion& added = *message.add_versions();
    added.set_version(each.version);
    added.set_runs(each.runs);
    added.set_has_worker(each.has_worker);
  }
  message.set_group_concurrency(group_concurrency);
  if (group_rate) *message.mutable_group_rate() = remote::ToMessage(*group_rate);
  message.set_group_runs(group_runs);
  message.set_group_count(group_count);
  for (const QueueGroup& each : groups) {
    v1::QueueGroup& added = *message.add_groups();
    added.set_name(each.name);
    added.set_tasks(each.tasks);
    added.set_queued(each.queued);
    added.set_leased(each.leased);
    added.set_runs(each.runs);
    added.set_limit(static_cast<v1::Limit>(each.limit));
  }
  message.set_limit(static_cast<v1::Limit>(limit));
  return api::QueueJson(message);
}

}  // namespace promised
