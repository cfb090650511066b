#pragma once

// The words for the API's enums in JSON and on the command line, such as "all-settled". A number
// that this version does not know is "unknown".

#include <optional>
#include <string_view>

#include <array>
#include "absl/status/statusor.h"
#include "promised/v1/promised.pb.h"

namespace promised::api {

std::string_view Name(v1::Kind kind);
std::string_view Name(v1::State state);
std::string_view Name(v1::Stage stage);
std::string_view Name(v1::Cause cause);
std::string_view Name(v1::WriteResult result);
std::string_view Name(v1::Sort sort);
std::string_view Name(v1::SkipReason reason);
std::string_view Name(v1::OperationType type);
std::string_view Name(v1::Verdict verdict);
std::string_view Name(v1::Overlap overlap);
std::string_view Name(v1::CatchUp catch_up);
std::string_view Name(v1::SkipCause cause);
std::string_view Name(v1::Limit limit);

// INVALID_ARGUMENT, with the names to use, for any other word.
absl::StatusOr<v1::State> ParseState(std::string_view name);
absl::StatusOr<v1::Kind> ParseKind(std::string_view name);
absl::StatusOr<v1::Stage> ParseStage(std::string_view name);
absl::StatusOr<v1::Cause> ParseCause(std::string_view name);
absl::StatusOr<v1::Overlap> ParseOverlap(std::string_view name);
absl::StatusOr<v1::CatchUp> ParseCatchUp(std::string_view name);
absl::StatusOr<v1::Sort> ParseSort(std::string_view name);
absl::StatusOr<v1::OperationType> ParseOperationType(std::string_view name);

inline constexpr std::array kJoinKinds = {v1::KIND_ALL, v1::KIND_RACE, v1::KIND_ANY,
                                          v1::KIND_ALL_SETTLED, v1::KIND_SOME};
inline constexpr std::array kStepKinds = {v1::KIND_THEN, v1::KIND_CATCH, v1::KIND_FINALLY,
                                          v1::KIND_SUBMIT};

// The kind of join, or of step, that `name` stands for, if any.
std::optional<v1::Kind> JoinNamed(std::string_view name);
std::optional<v1::Kind> StepNamed(std::string_view name);

}  // namespace promised::api
