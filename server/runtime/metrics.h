#pragma once

// What a server counts and times, for Prometheus. docs/monitoring.md lists the series.

#include <chrono>
#include <cstdint>
#include <memory>
#include <string>

#include "absl/status/status.h"

namespace promised::server {

class Namespaces;
struct Context;

// Thread-safe.
class Metrics {
 public:
  enum class Call : std::uint8_t {
    kCreate,
    kTimer,
    kJoin,
    kResolve,
    kReject,
    kCancel,
    kGet,
    kStep,
    kHeartbeat,
    kComplete,
    kBatch,
    kSession,
    kList,
    kListInputs,
    kReadValue,
    kExplain,
    kStatus,
    kCallbackUrl
  };

  using Instant = std::chrono::steady_clock::time_point;
  static Instant Now() { return std::chrono::steady_clock::now(); }

  Metrics();
  ~Metrics();

  void TimeCommit(Instant began);
  void TimeCall(Call call, Instant began);
  // Notes a request or an operation that was turned away before it reached a namespace.
  void CountRefusal(const absl::Status& why);
  void CountHttpResponse(int status);
  // Whether the files of tokens and certificates could all be used when last they changed.
  void SetReloadFailing(bool failing);

  // In Prometheus's text format. It does not wait for the store.
  [[nodiscard]] std::string Text(const Context& context, Namespaces& namespaces, bool ready) const;

 private:
  struct State;
  const std::unique_ptr<State> state_;
};

}  // namespace promised::server
