#include "proto/rules/names.h"

#include <initializer_list>
#include "proto/text/text.h"

namespace promised::api {
namespace {

// Every enum of the API counts from 1.
std::string_view NameAt(int number, std::initializer_list<std::string_view> names) {
  return number >= 1 && number <= std::ssize(names) ? names.begin()[number - 1] : "unknown";
}

}  // namespace

std::string_view Name(v1::Kind kind) {
  return NameAt(kind, {"deferred", "timer", "all", "race", "any", "all-settled", "some", "then",
                       "catch", "finally", "submit"});
}

std::string_view Name(v1::State state) {
  return NameAt(state, {"pending", "fulfilled", "rejected"});
}

std::string_view Name(v1::Stage stage) {
  return NameAt(stage,
                {"awaiting-source", "queued", "leased", "backing-off", "adopting", "settled"});
}

std::string_view Name(v1::Cause cause) {
  return NameAt(cause, {"rejected", "timeout", "cancelled", "cycle", "aggregate", "abandoned"});
}

std::string_view Name(v1::WriteResult result) {
  return NameAt(result, {"applied", "duplicate", "conflict"});
}

absl::StatusOr<v1::State> ParseState(std::string_view name) {
  for (const v1::State state : {v1::STATE_PENDING, v1::STATE_FULFILLED, v1::STATE_REJECTED}) {
    if (Name(state) == name) return state;
  }
  return absl::InvalidArgumentError(Quote(name) +
                                    " is not a state; use pending, fulfilled or rejected");
}

std::optional<v1::Kind> JoinNamed(std::string_view name) {
  for (const v1::Kind kind : kJoinKinds) {
    if (Name(kind) == name) return kind;
  }
  return std::nullopt;
}

std::optional<v1::Kind> StepNamed(std::string_view name) {
  for (const v1::Kind kind : kStepKinds) {
    if (Name(kind) == name) return kind;
  }
  return std::nullopt;
}

}  // namespace promised::api
