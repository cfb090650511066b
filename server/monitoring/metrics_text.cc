#include "server/monitoring/metrics_text.h"

#include <algorithm>
#include <vector>

#include "prometheus/metric_family.h"
#include "prometheus/text_serializer.h"
#include "proto/rules/names.h"
#include "server/runtime/metric_series.h"

namespace promised::server {
namespace {

using prometheus::MetricType;
using Labels = std::vector<prometheus::ClientMetric::Label>;

// No namespace or queue can have this name.
constexpr char kOther[] = "(other)";

// The series of one scrape. Those of one name may be added at different times.
class Exposition {
 public:
  void Gauge(const char* name, const char* help, double value, Labels labels = {}) {
    Add(name, help, MetricType::Gauge, {}, std::move(labels)).gauge.value = value;
  }
  void Counter(const char* name, const char* help, double value, Labels labels) {
    Add(name, help, MetricType::Counter, {}, std::move(labels)).counter.value = value;
  }
  void Histogram(const char* name, const char* help, const prometheus::Histogram& histogram,
                 Labels labels = {}) {
    Add(name, help, MetricType::Histogram, histogram.Collect(), std::move(labels));
  }

  [[nodiscard]] std::string Text() const {
    return prometheus::TextSerializer().Serialize(families_);
  }

 private:
  prometheus::ClientMetric& Add(const char* name, const char* help, MetricType type,
                                prometheus::ClientMetric metric, Labels labels) {
    auto family = std::ranges::find(families_, name, &prometheus::MetricFamily::name);
    if (family == families_.end()) family = families_.insert(family, {name, help, type});
    metric.label = std::move(labels);
    return family->metric.emplace_back(std::move(metric));
  }

  std::vector<prometheus::MetricFamily> families_;
};

void ExposeTasks(const std::string& name, const std::string& queue, const engine::TaskCounts& tasks,
                 Exposition& out) {
  for (const engine::Stage stage : engine::TaskCounts::kStages) {
    const std::string stage_name(api::Name(static_cast<v1::Stage>(stage)));
    out.Gauge("promised_tasks", "Tasks of pending steps.", tasks[stage],
              {{"namespace", name}, {"queue", queue}, {"stage", stage_name}});
  }
}

void ExposeNamespace(const std::string& name, const NamespaceStats& stats, Time now,
                     Exposition& out) {
  out.Gauge("promised_pending", "Pending promises.", stats.pending, {{"namespace", name}});
  const auto age =
      std::chrono::floor<std::chrono::seconds>(now - std::min(now, stats.oldest_pending));
  out.Gauge("promised_oldest_pending_age_seconds", "The age of the oldest pending promise.",
            age.count(), {{"namespace", name}});
  for (std::size_t cause = 0; cause < stats.settlements.size(); ++cause) {
    Labels labels = {{"namespace", name}, {"outcome", cause == 0 ? "fulfilled" : "rejected"}};
    if (cause != 0)
      labels.push_back({"cause", std::string(api::Name(static_cast<v1::Cause>(cause)))});
    out.Counter("promised_settlements_total", "Settlements that this server committed.",
                stats.settlements[cause], std::move(labels));
  }
  out.Counter("promised_items_total", "Items of topics that this server committed.", stats.items,
              {{"namespace", name}});
  out.Counter("promised_deleted_total", "Promises that this server deleted on request.",
              stats.deleted, {{"namespace", name}});
  out.Gauge("promised_schedules", "Schedules that have not been cancelled.", stats.schedules,
            {{"namespace", name}});
  out.Counter("promised_schedule_runs_total", "Runs of schedules that this server submitted.",
              stats.schedule_counts.runs, {{"namespace", name}});
  for (std::size_t cause = 1; cause < stats.schedule_counts.skips.size(); ++cause) {
    const std::string cause_name(api::Name(static_cast<v1::SkipCause>(cause)));
    out.Counter("promised_schedule_skips_total", "Times of schedules that this server skipped.",
                stats.schedule_counts.skips[cause], {{"namespace", name}, {"cause", cause_name}});
  }
  for (const NamespaceStats::Queue& queue : stats.queues) {
    out.Gauge("promised_queue_groups", "Groups that have a pending task in a queue.", queue.groups,
              {{"namespace", name}, {"queue", queue.name}});
    ExposeTasks(name, queue.name, queue.tasks, out);
    out.Gauge("promised_queue_paused", "Whether a queue is paused.", queue.paused ? 1 : 0,
              {{"namespace", name}, {"queue", queue.name}});
  }
  if (!stats.other_tasks.empty()) ExposeTasks(name, kOther, stats.other_tasks, out);
}

void ExposeLimit(const char* flag, std::size_t used, std::size_t limit, Exposition& out) {
  out.Gauge("promised_limit_used_ratio", "How much is in use of what a --max- flag allows.",
            static_cast<double>(used) / limit, {{"flag", flag}});
}

void ExposeQuota(const char* flag, const Quota& quota, Exposition& out) {
  ExposeLimit(flag, quota.used(), quota.limit(), out);
}

}  // namespace

std::string MetricsText(const Context& context, Namespaces& namespaces, bool ready) {
  const Metrics::Series& series = context.metrics.series();
  Exposition out;
  out.Gauge("promised_build_info", "The release and the kind of store.", 1,
            {{"version", PROMISED_VERSION}, {"store", std::string(context.store.kind())}});
  out.Gauge("promised_ready", "Whether the server can take a write and answer it.", ready ? 1 : 0);
  out.Gauge("promised_reload_failing", "Whether a changed file of tokens or TLS was refused.",
            series.reload_failing ? 1 : 0);

  const Time now = context.clock.Now();
  const Namespaces::Statistics statistics = namespaces.statistics();
  for (const auto& [name, stats] : statistics.named) ExposeNamespace(name, stats, now, out);
  if (statistics.others) ExposeNamespace(kOther, *statistics.others, now, out);
  out.Gauge("promised_loaded_namespaces", "Namespaces in memory.", statistics.loaded);
  out.Counter("promised_clock_steps_total", "Steps of the store's clock by more than a second.",
              context.clock.state().steps, {});
  out.Gauge("promised_connections", "Open gRPC connections.", context.connections.used());

  out.Gauge("promised_streams", "Open watches and sessions.", context.streams.used());
  out.Gauge("promised_waits", "Open waits and idle workers.", context.waits.used());
  out.Gauge("promised_http_connections", "Open HTTP connections.", context.http_connections.used());
  out.Gauge("promised_queued_bytes", "Requests that await their commit.",
            context.queued_bytes.used() + context.spare_bytes.used());
  ExposeQuota("max-pending", context.pending, out);
  ExposeQuota("max-links", context.links, out);
  ExposeQuota("max-tag-bytes", context.tag_bytes, out);
  ExposeLimit("max-namespaces", context.stored_namespaces, context.options.max_namespaces, out);
  ExposeQuota("max-streams", context.streams, out);
  ExposeQuota("max-waits", context.waits, out);
  ExposeQuota("max-queued-bytes", context.queued_bytes, out);
  ExposeQuota("max-connections", context.connections, out);
  ExposeQuota("max-http-connections", context.http_connections, out);
  out.Counter("promised_callbacks_refused_total",
              "Requests to callback URLs that settled nothing, other than repeats and rivals.",
              series.refused_callbacks, {});
  out.Counter("promised_callbacks_ignored_total",
              "Posts to callback URLs whose bodies did not meet the URL's conditions.",
              series.ignored_callbacks, {});

  for (std::size_t i = 0; i < kRefusalCodes.size(); ++i) {
    out.Counter("promised_refusals_total", "Requests and operations that were turned away.",
                series.refusals[i], {{"code", absl::StatusCodeToString(kRefusalCodes[i])}});
  }
  for (std::size_t status = 0; status < series.http_responses.size(); ++status) {
    if (series.http_responses[status] == 0) continue;
    out.Counter("promised_http_responses_total", "HTTP responses.", series.http_responses[status],
                {{"status", std::to_string(status)}});
  }
  out.Histogram("promised_commit_duration_seconds", "The time that the store takes to commit.",
                series.commits);
  for (const auto& [method, histogram] : series.calls) {
    out.Histogram("promised_call_duration_seconds", "The time from a request to its answer.",
                  histogram, {{"call", std::string(method)}});
  }
  return out.Text();
}

}  // namespace promised::server
