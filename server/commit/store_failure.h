#pragma once

// What callers and the operator are told when the store has failed.

#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "absl/strings/str_cat.h"
#include "server/runtime/log.h"

namespace promised::server {

inline absl::Status StoreUnavailable(const absl::Status& failure) {
  return absl::UnavailableError(absl::StrCat("the store has failed: ", failure.message()));
}

inline void LogFailure(std::string_view message, const std::string& name,
                       const absl::Status& failure) {
  LogError(message, {{"namespace", name}, {"error", std::string(failure.message())}});
}

}  // namespace promised::server
