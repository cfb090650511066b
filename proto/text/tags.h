#pragma once

#include <map>
#include <span>
#include <string>

#include "absl/status/statusor.h"

namespace promised::api {

// Reads tags written as KEY=VALUE, as in a flag or a query. A key may come twice only with the same
// value.
absl::StatusOr<std::map<std::string, std::string>> ParseTags(std::span<const std::string> words);

}  // namespace promised::api
