#include "server/runtime/metrics.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <deque>
#include <utility>
#include <vector>

#include "prometheus/histogram.h"
#include "prometheus/metric_family.h"
#include "prometheus/text_serializer.h"
#include "proto/rules/names.h"
#include "server/commit/namespaces.h"

namespace promised::server {
namespace {

using prometheus::MetricType;
using Labels = std::vector<prometheus::ClientMetric::Label>;

constexpr std::size_t kMostNamespaces = 50;
// No namespace or queue can have this name.
constexpr char kOther[] = "(other)";

constexpr std::array kCallNames = {"Create",  "Timer",   "Join",       "Resolve",    "Reject",
                                   "Cancel",  "Get",     "Step",       "Heartbeat",  "Complete",
                                   "Batch",   "Session", "List",       "ListInputs", "ReadValue",
                                   "Explain", "Status",  "CallbackUrl"};
static_assert(kCallNames.size() == static_cast<std::size_t>(Metrics::Call::kCallbackUrl) + 1);

constexpr std::array kRefusalCodes = {
    absl::StatusCode::kInvalidArgument, absl::StatusCode::kUnauthenticated,
    absl::StatusCode::kPermissionDenied, absl::StatusCode::kResourceExhausted};

prometheus::Histogram::BucketBoundaries Buckets() {
  return {0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 10};
}

double SecondsSince(Metrics::Instant began) {
  return std::chrono::duration<double>(Metrics::Now() - began).count();
}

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
  for (const auto& [stage, count] :
       {std::pair(v1::STAGE_QUEUED, tasks.queued), std::pair(v1::STAGE_LEASED, tasks.leased),
        std::pair(v1::STAGE_BACKING_OFF, tasks.backing_off)}) {
    out.Gauge("promised_tasks", "Tasks of pending steps.", count,
              {{"namespace", name}, {"queue", queue}, {"stage", std::string(api::Name(stage))}});
  }
}

void ExposeNamespace(const std::string& name, const NamespaceFigures& figures, Time now,
                     Exposition& out) {
  out.Gauge("promised_pending", "Pending promises.", figures.pending, {{"namespace", name}});
  const auto age =
      std::chrono::floor<std::chrono::seconds>(now - std::min(now, figures.oldest_pending));
  out.Gauge("promised_oldest_pending_age_seconds", "The age of the oldest pending promise.",
            age.count(), {{"namespace", name}});
  for (std::size_t cause = 0; cause < figures.settlements.size(); ++cause) {
    Labels labels = {{"namespace", name}, {"outcome", cause == 0 ? "fulfilled" : "rejected"}};
    if (cause != 0)
      labels.push_back({"cause", std::string(api::Name(static_cast<v1::Cause>(cause)))});
    out.Counter("promised_settlements_total", "Settlements that this server committed.",
                figures.settlements[cause], std::move(labels));
  }
  for (const auto& [queue, tasks] : figures.queues) ExposeTasks(name, queue, tasks, out);
  if (const engine::TaskCounts& rest = figures.other_tasks;
      rest.queued + rest.leased + rest.backing_off > 0) {
    ExposeTasks(name, kOther, rest, out);
  }
}

void ExposeQuota(const char* resource, const Quota& quota, Exposition& out) {
  out.Gauge("promised_limit_used_ratio", "How much is in use of what a --max- flag allows.",
            static_cast<double>(quota.used()) / quota.limit(), {{"flag", resource}});
}

}  // namespace

struct Metrics::State {
  prometheus::Histogram commits{Buckets()};
  std::deque<prometheus::Histogram> calls;
  std::array<std::atomic<std::uint64_t>, kRefusalCodes.size()> refusals{};
  std::array<std::atomic<std::uint64_t>, 600> http_responses{};  // By status.
  std::atomic<bool> reload_failing = false;
};

Metrics::Metrics() : state_(std::make_unique<State>()) {
  while (state_->calls.size() < kCallNames.size()) state_->calls.emplace_back(Buckets());
}

Metrics::~Metrics() = default;

void Metrics::TimeCommit(Instant began) { state_->commits.Observe(SecondsSince(began)); }

void Metrics::TimeCall(Call call, Instant began) {
  state_->calls.at(static_cast<std::size_t>(call)).Observe(SecondsSince(began));
}

void Metrics::CountRefusal(const absl::Status& why) {
  const auto found = std::ranges::find(kRefusalCodes, why.code());
  if (found != kRefusalCodes.end()) ++state_->refusals[found - kRefusalCodes.begin()];
}

void Metrics::CountHttpResponse(int status) { ++state_->http_responses.at(status); }

void Metrics::SetReloadFailing(bool failing) { state_->reload_failing = failing; }

std::string Metrics::Text(const Context& context, Namespaces& namespaces, bool ready) const {
  Exposition out;
  out.Gauge("promised_build_info", "The release and the kind of store.", 1,
            {{"version", PROMISED_VERSION}, {"store", std::string(context.store.kind())}});
  out.Gauge("promised_ready", "Whether the store works.", ready ? 1 : 0);
  out.Gauge("promised_reload_failing", "Whether a changed file of tokens or TLS was refused.",
            state_->reload_failing ? 1 : 0);

  const Time now = context.readers.Now();
  const std::vector<std::shared_ptr<CommitLoop>> loops = namespaces.Kept();
  NamespaceFigures others;
  for (std::size_t i = 0; i < loops.size(); ++i) {
    i < kMostNamespaces ? ExposeNamespace(loops[i]->name(), loops[i]->figures(), now, out)
                        : others.Absorb(loops[i]->figures());
  }
  if (loops.size() > kMostNamespaces) ExposeNamespace(kOther, others, now, out);

  out.Gauge("promised_streams", "Open watches and sessions.", context.streams.used());
  out.Gauge("promised_waits", "Open waits and idle workers.", context.waits.used());
  out.Gauge("promised_http_connections", "Open HTTP connections.", context.http_connections.used());
  out.Gauge("promised_queued_bytes", "Requests that await their commit.",
            context.queued_bytes.used() + context.spare_bytes.used());
  ExposeQuota("max-pending", context.pending, out);
  ExposeQuota("max-streams", context.streams, out);
  ExposeQuota("max-waits", context.waits, out);
  ExposeQuota("max-queued-bytes", context.queued_bytes, out);
  ExposeQuota("max-http-connections", context.http_connections, out);

  for (std::size_t i = 0; i < kRefusalCodes.size(); ++i) {
    out.Counter("promised_refusals_total", "Requests and operations that were turned away.",
                state_->refusals[i], {{"code", absl::StatusCodeToString(kRefusalCodes[i])}});
  }
  for (std::size_t status = 0; status < state_->http_responses.size(); ++status) {
    if (state_->http_responses[status] == 0) continue;
    out.Counter("promised_http_responses_total", "HTTP responses.", state_->http_responses[status],
                {{"status", std::to_string(status)}});
  }
  out.Histogram("promised_commit_duration_seconds", "The time that the store takes to commit.",
                state_->commits);
  for (std::size_t i = 0; i < kCallNames.size(); ++i) {
    out.Histogram("promised_call_duration_seconds", "The time from a request to its answer.",
                  state_->calls[i], {{"call", kCallNames[i]}});
  }
  return out.Text();
}

}  // namespace promised::server
