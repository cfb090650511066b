#pragma once

// What can be asked of the engine, and its answers. Commands arrive validated:
// the engine checks only what depends on the state of the namespace.

#include <cstdint>
#include <optional>
#include <string>
#include <variant>

#include "absl/status/status.h"
#include "core/engine/record.h"

namespace promised::engine {

// A fixed time, or one that counts from when the command is applied.
using When = std::variant<Time, Duration>;

// Makes a promise of any kind.
struct Create {
  std::string id;
  Digest digest{};
  Kind kind = Kind::kDeferred;
  When deadline = kNever;
  Tags tags;
  When fire_time = kNever;  // For a timer.
  Inputs inputs;            // For a join, with the rest.
  std::uint32_t count = 0;
  bool cancel_losers = false;
  bool create_missing = false;
};

// Resolves with a value, rejects or cancels.
struct Settle {
  std::string id;
  Digest digest{};
  Cause cause = Cause::kNone;  // kNone fulfils; otherwise kRejected or kCancelled.
  BodyPtr content;             // Null for no value.
  bool create_missing = false;
};

// Resolves a deferred with another promise.
struct Adopt {
  std::string id;
  Digest digest{};
  std::string target;
  bool create_missing = false;
};

struct Get {
  std::string id;
};

using Command = std::variant<Get, Create, Settle, Adopt>;

// The numbers are those of the API.
enum class WriteResult : std::uint8_t { kNone, kApplied, kDuplicate, kConflict };

struct Answer {
  absl::Status status;
  WriteResult result = WriteResult::kNone;
  // The promise after the command and all that it caused. Unset on failure.
  std::optional<Record> record;
  // For a pending join.
  std::optional<std::uint32_t> settled_inputs;
};

// The failure of a command that names an id which `name`, a namespace, lacks.
inline absl::Status UnknownId(const std::string& name, const std::string& id) {
  return absl::NotFoundError("no promise \"" + id + "\" in namespace \"" + name + "\"");
}

}  // namespace promised::engine
