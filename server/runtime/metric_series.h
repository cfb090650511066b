#pragma once

// What stands behind Metrics. It has a header of its own to keep Prometheus's out of other files.

#include <array>
#include <atomic>
#include <cstdint>
#include <map>
#include <string_view>

#include "prometheus/histogram.h"
#include "server/runtime/metrics.h"

namespace promised::server {

inline constexpr std::array kRefusalCodes = {
    absl::StatusCode::kInvalidArgument, absl::StatusCode::kUnauthenticated,
    absl::StatusCode::kPermissionDenied, absl::StatusCode::kResourceExhausted};

struct Metrics::Series {
  prometheus::Histogram commits;
  // The keys are gRPC's names of the methods, and do not change after construction.
  std::map<std::string_view, prometheus::Histogram> calls;
  std::array<std::atomic<std::uint64_t>, kRefusalCodes.size()> refusals{};
  std::array<std::atomic<std::uint64_t>, 600> http_responses{};  // Indexed by status.
  std::atomic<std::uint64_t> refused_callbacks = 0;
  std::atomic<std::uint64_t> ignored_callbacks = 0;
  std::atomic<bool> reload_failing = false;
};

}  // namespace promised::server
