#include "proto/rules/names.h"

#include <initializer_list>
#include "proto/text/text.h"

namespace promised::api {
namespace {

// Every enum of the API counts from 1.
std::string_view NameAt(int number, std::initializer_list<std::string_view> names) {
  return number >= 1 && number <= std::ssize(names) ? names.begin()[number - 1] : "unknown";
}

template <typename Enum>
absl::StatusOr<Enum> ParseEnum(std::string_view name, const char* what, Enum last) {
  std::string names;
  for (int number = 1; number <= last; ++number) {
    const auto value = static_cast<Enum>(number);
    if (Name(value) == name) return value;
    if (number > 1) names += number == last ? " or " : ", ";
    names += Name(value);
  }
  return absl::InvalidArgumentError(Quote(name) + " is not a " + what + "; use " + names);
}

}  // namespace

std::string_view Name(v1::Kind kind) {
  return NameAt(kind, {"deferred", "timer", "all", "race", "any", "all-settled", "some", "then",
                       "catch", "finally", "submit", "take", "schedule"});
}

std::string_view Name(v1::State state) {
  return NameAt(state, {"pending", "fulfilled", "rejected"});
}

std::string_view Name(v1::Stage stage) {
  return NameAt(stage, {"awaiting-source", "queued", "leased", "backing-off", "adopting", "settled",
                        "held", "delayed", "suspended"});
}

std::string_view Name(v1::Cause cause) {
  return NameAt(cause, {"rejected", "timeout", "cancelled", "cycle", "aggregate", "abandoned"});
}

std::string_view Name(v1::WriteResult result) {
  return NameAt(result, {"applied", "duplicate", "conflict"});
}

std::string_view Name(v1::Sort sort) { return NameAt(sort, {"id", "newest", "oldest"}); }

std::string_view Name(v1::SkipReason reason) {
  return NameAt(reason, {"pending", "needed", "child-of-pending-step", "finally"});
}

std::string_view Name(v1::OperationType type) {
  return NameAt(type, {"step", "sleep", "promise", "wait", "call", "patch", "take", "ready", "send",
                       "reply", "start"});
}

std::string_view Name(v1::Verdict verdict) {
  return NameAt(verdict, {"same", "changed", "diverged"});
}

std::string_view Name(v1::Overlap overlap) {
  return NameAt(overlap, {"skip", "wait", "allow", "replace"});
}

std::string_view Name(v1::CatchUp catch_up) { return NameAt(catch_up, {"latest", "all", "none"}); }

std::string_view Name(v1::SkipCause cause) {
  return NameAt(cause, {"overlap", "missed", "paused", "taken", "cleared"});
}

std::string_view Name(v1::Limit limit) {
  return NameAt(limit,
                {"paused", "concurrency", "rate", "group-concurrency", "group-rate", "group-runs"});
}

absl::StatusOr<v1::Overlap> ParseOverlap(std::string_view name) {
  return ParseEnum(name, "policy for overlaps", v1::Overlap_MAX);
}

absl::StatusOr<v1::CatchUp> ParseCatchUp(std::string_view name) {
  return ParseEnum(name, "policy for catching up", v1::CatchUp_MAX);
}

absl::StatusOr<v1::OperationType> ParseOperationType(std::string_view name) {
  return ParseEnum(name, "type of operation", v1::OperationType_MAX);
}

absl::StatusOr<v1::State> ParseState(std::string_view name) {
  return ParseEnum(name, "state", v1::State_MAX);
}

absl::StatusOr<v1::Kind> ParseKind(std::string_view name) {
  return ParseEnum(name, "kind", v1::Kind_MAX);
}

absl::StatusOr<v1::Stage> ParseStage(std::string_view name) {
  return ParseEnum(name, "stage", v1::Stage_MAX);
}

absl::StatusOr<v1::Cause> ParseCause(std::string_view name) {
  return ParseEnum(name, "cause", v1::Cause_MAX);
}

absl::StatusOr<v1::Sort> ParseSort(std::string_view name) {
  return ParseEnum(name, "sort order", v1::Sort_MAX);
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
