#pragma once

// What can be asked of the engine, and its answers. Commands arrive validated:
// the engine checks only what depends on the state of the namespace.

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "absl/status/status.h"
#include "core/engine/record.h"

namespace promised::engine {

// A fixed time, or one that counts from when the command is applied.
using When = std::variant<Time, Duration>;

// The queues that a worker is confined to; null if it is not. To such a worker,
// a promise that has had no task in one of them does not exist.
using QueueScope = std::shared_ptr<const std::vector<std::string>>;

// Makes a promise of any kind.
struct Create {
  std::string id;
  Digest digest{};
  Kind kind = Kind::kDeferred;
  When deadline = kNever;
  Tags tags;
  When fire_time = kNever;  // For a timer.
  Duration heartbeat{0};    // For a deferred or a step.
  Shared<Step> step;
  Inputs inputs;  // For a submit, or with the next two for a join.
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
  // Unless this is zero, any other promise that has the id counts as unknown.
  Sequence sequence = 0;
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

// Takes tasks from a queue. If tasks are still leased under `key`, it returns those again.
struct Lease {
  std::string queue;
  Digest key{};
  std::size_t max_tasks = 0;
  // The most that the ids and inputs of the tasks after the first may add up to.
  std::uint64_t max_bytes = kMaxSize;
};

struct Heartbeat {
  std::string id;
  Sequence token = 0;    // For a step.
  Duration interval{0};  // For a deferred that has none.
  bool create_missing = false;
  QueueScope queues;
};

// A worker's answer to a task.
struct Complete {
  struct Retry {
    std::string failure;
    std::optional<Duration> after;
  };
  struct Outcome {
    Cause cause;  // kNone or kRejected.
    BodyPtr content;
  };

  std::string id;
  Digest digest{};
  Sequence token = 0;
  // A string is the id to adopt.
  std::variant<Outcome, std::string, Retry> answer;
  bool create_missing = false;
  QueueScope queues;
};

using Command = std::variant<Get, Create, Settle, Adopt, Lease, Heartbeat, Complete>;

// Calls `visit` with each id that a command names, since the engine must know whether those have
// settled before it runs the command. A command with no overload here does not compile.
void ForEachId(const Get& get, auto visit) { visit(get.id); }
void ForEachId(const Settle& settle, auto visit) { visit(settle.id); }
void ForEachId(const Heartbeat& heartbeat, auto visit) { visit(heartbeat.id); }
void ForEachId(const Lease& /*lease*/, auto /*visit*/) {}

void ForEachId(const Create& create, auto visit) {
  visit(create.id);
  if (create.step && create.kind != Kind::kSubmit) visit(create.step->source);
  if (create.step || !create.inputs) return;
  for (const std::string& input : *create.inputs) visit(input);
}

void ForEachId(const Adopt& adopt, auto visit) {
  visit(adopt.id);
  visit(adopt.target);
}

void ForEachId(const Complete& complete, auto visit) {
  visit(complete.id);
  if (const auto* target = std::get_if<std::string>(&complete.answer)) visit(*target);
}

struct Task {
  Record record;
  // The source's; null for a submit.
  Shared<Settlement> input;
};

// The numbers are those of the API.
enum class WriteResult : std::uint8_t { kNone, kApplied, kDuplicate, kConflict };

struct Answer {
  absl::Status status;
  WriteResult result = WriteResult::kNone;
  // The promise after the command and all that it caused. Unset on failure.
  std::optional<Record> record;
  // For a pending join.
  std::optional<std::uint32_t> settled_inputs;
  // For a lease, which has no record.
  std::vector<Task> tasks;
};

// The failure of a command that names an id which `name`, a namespace, lacks.
inline absl::Status UnknownId(const std::string& name, const std::string& id) {
  return absl::NotFoundError("no promise \"" + id + "\" in namespace \"" + name + "\"");
}

}  // namespace promised::engine
