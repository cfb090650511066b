#pragma once

// The options of a callback URL, as users write them and as servers accept them.

#include <string_view>

#include "absl/status/statusor.h"
#include "promised/v1/promised.pb.h"

namespace promised::api {

// Reads FIELD=VALUE[,VALUE...]. The result has yet to pass CheckCallbackOptions.
absl::StatusOr<v1::FieldCondition> ParseFieldCondition(std::string_view text);

// Returns OK or INVALID_ARGUMENT. An option that this version does not know is an error, since a
// URL that ignored it could settle a promise that it should not.
absl::Status CheckCallbackOptions(const v1::CallbackOptions& options);

}  // namespace promised::api
