#pragma once

#include <chrono>
#include <memory>
#include <string_view>

#include "absl/status/status.h"

namespace promised::server {

// The counters and histograms that every part of a server records to. server/monitoring turns them
// into the text of /metrics. Thread-safe.
class Metrics {
 public:
  struct Series;

  using Instant = std::chrono::steady_clock::time_point;
  static Instant Now() { return std::chrono::steady_clock::now(); }

  Metrics();
  ~Metrics();

  void TimeCommit(Instant began);
  // `method` is the name of a gRPC method that answers without waiting for a settlement or a task.
  void TimeCall(std::string_view method, Instant began);
  // Counts a request or an operation that was refused before it reached a namespace.
  void CountRefusal(const absl::Status& why);
  void CountHttpResponse(int status);
  void CountRefusedCallback();
  void CountIgnoredCallback();
  // Records whether the latest change to the files of tokens or certificates was refused.
  void SetReloadFailing(bool failing);

  [[nodiscard]] const Series& series() const { return *series_; }

 private:
  const std::unique_ptr<Series> series_;
};

}  // namespace promised::server
