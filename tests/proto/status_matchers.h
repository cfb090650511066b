#pragma once

#include <string>

#include "absl/status/statusor.h"
#include "gmock/gmock.h"

namespace promised::test {

inline absl::Status StatusIn(const absl::Status& status) { return status; }

template <typename T>
absl::Status StatusIn(const absl::StatusOr<T>& result) {
  return result.status();
}

// These match an absl::Status or an absl::StatusOr.

MATCHER(IsOk, "is OK") {
  *result_listener << StatusIn(arg);
  return StatusIn(arg).ok();
}

MATCHER_P2(FailsWith, code, text, "") {
  const absl::Status status = StatusIn(arg);
  *result_listener << status;
  return status.code() == code && std::string(status.message()).find(text) != std::string::npos;
}

inline auto IsInvalid(const std::string& text) {
  return FailsWith(absl::StatusCode::kInvalidArgument, text);
}

}  // namespace promised::test
