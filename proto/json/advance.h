#pragma once

#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "promised/v1/promised.pb.h"

namespace promised::api {

// Reads an object such as {"by":"30d"}, which may also have "op":"advance". The result has yet to
// pass Validate.
absl::StatusOr<v1::AdvanceRequest> ParseAdvance(std::string_view json);

std::string AdvanceJson(const v1::AdvanceResponse& response);

}  // namespace promised::api
