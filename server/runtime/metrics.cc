#include "server/runtime/metrics.h"

#include <algorithm>

#include "proto/operations/operations.h"
#include "server/runtime/metric_series.h"

namespace promised::server {
namespace {

prometheus::Histogram::BucketBoundaries Buckets() {
  return {0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 10};
}

double SecondsSince(Metrics::Instant began) {
  return std::chrono::duration<double>(Metrics::Now() - began).count();
}

}  // namespace

Metrics::Metrics() : series_(new Series{prometheus::Histogram(Buckets())}) {
  for (const api::OperationType& type : api::AllOperations()) {
    series_->calls.try_emplace(type.method, Buckets());
  }
  for (const char* method : {"Batch", "Session", "List", "ListQueues", "ListNamespaces",
                             "ListInputs", "ReadValue", "Explain", "Status", "CallbackUrl"}) {
    series_->calls.try_emplace(method, Buckets());
  }
}

Metrics::~Metrics() = default;

void Metrics::TimeCommit(Instant began) { series_->commits.Observe(SecondsSince(began)); }

void Metrics::TimeCall(std::string_view method, Instant began) {
  const auto found = series_->calls.find(method);
  if (found != series_->calls.end()) found->second.Observe(SecondsSince(began));
}

void Metrics::CountRefusal(const absl::Status& why) {
  const auto found = std::ranges::find(kRefusalCodes, why.code());
  if (found != kRefusalCodes.end()) ++series_->refusals[found - kRefusalCodes.begin()];
}

void Metrics::CountHttpResponse(int status) { ++series_->http_responses.at(status); }

void Metrics::CountRefusedCallback() { ++series_->refused_callbacks; }

void Metrics::CountIgnoredCallback() { ++series_->ignored_callbacks; }

void Metrics::SetReloadFailing(bool failing) { series_->reload_failing = failing; }

}  // namespace promised::server
