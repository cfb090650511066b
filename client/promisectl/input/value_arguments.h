#pragma once

// Values as the command line gives them.

#include <optional>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "client/promisectl/input/arguments.h"
#include "client/promisectl/input/command.h"
#include "promised/value.h"

namespace promised::cli {

Flag FileFlag();
Flag TypeFlag();

// The media type that --type means.
absl::StatusOr<std::optional<std::string>> ReadTypeFlag(const Arguments& arguments);

// With no type, it is text if it can be.
Value TypedValue(std::string_view bytes, const std::optional<std::string>& type);

// `bytes` or the --file, as the --type.
absl::StatusOr<Value> ReadValue(const Arguments& arguments, std::optional<std::string> bytes);

// The second operand or the --file, as the --type.
absl::StatusOr<Value> ReadValueArguments(const Arguments& arguments);

}  // namespace promised::cli
