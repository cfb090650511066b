#pragma once

// Operations as users write them for `promisectl apply`; docs/cli.md gives the form.

#include <string>
#include <string_view>

#include <array>
#include "absl/status/statusor.h"
#include "promised/v1/promised.pb.h"

namespace promised::api {

// Each "op" but "get".
inline constexpr std::array kWriteOps = {"create",      "timer",   "all",    "race",   "any",
                                         "all-settled", "some",    "then",   "catch",  "finally",
                                         "submit",      "resolve", "reject", "cancel", "heartbeat"};

// Reads one JSON object. A key that is unknown, repeated or of the wrong type is INVALID_ARGUMENT.
// The result has still to pass Validate. If `op` is given, the object has no such key.
absl::StatusOr<v1::Operation> ParseOperation(std::string_view json, std::string op = "");

// The media type that a "type" key or a --type flag means: "json", "text", "bytes", or itself.
absl::StatusOr<std::string> ParseMediaType(std::string_view name);

}  // namespace promised::api
