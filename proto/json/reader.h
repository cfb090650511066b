#pragma once

// Checks JSON and takes it apart without converting it, so that the text of a value, its numbers
// above all, passes unchanged. Errors are INVALID_ARGUMENT, and say what is wrong and where.

#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"

namespace promised::api {

inline constexpr std::string_view kJsonWhitespace = " \t\r\n";

// Whether `json` is one JSON text, nested at most kMaxJsonDepth deep.
absl::Status CheckJson(std::string_view json);

struct JsonMember {
  std::string key;
  std::string_view json;  // Part of the input, with no white space around it.
};

// The members of an object, in order. Each passes CheckJson.
absl::StatusOr<std::vector<JsonMember>> ReadJsonObject(std::string_view json);

// The items of an array, as parts of the input. Each passes CheckJson.
absl::StatusOr<std::vector<std::string_view>> ReadJsonArray(std::string_view json);

// The text that a JSON string stands for.
absl::StatusOr<std::string> ReadJsonString(std::string_view json);

}  // namespace promised::api
