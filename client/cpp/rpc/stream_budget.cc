#include "client/cpp/rpc/stream_budget.h"

#include <bit>

#include "absl/strings/match.h"
#include "proto/rules/limits.h"

namespace promised::remote {

bool StreamBudget::Learn(const StreamEnd& end, std::size_t written) {
  // Once a response has begun, a proxy can only reset the stream. That may have other causes, so it
  // takes the budget no lower than nginx's default.
  const bool reset = absl::StrContains(end.status.message(), "RST_STREAM") && written > api::kMiB;
  // A hidden answer may be a 413, which gRPC shows once a write fits in HTTP/2's first window.
  const bool hidden = end.answered_early && written > api::kMiB / 32;
  if ((!end.too_large && !reset && !hidden) || written < 2) return false;
  const std::size_t lower = std::bit_floor(written - 1);
  if (lower >= bytes_) return false;
  bytes_ = lower;
  return true;
}

}  // namespace promised::remote
