#pragma once

// What a run of a durable function has done, as the server keeps it.

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/time/time.h"
#include "promised/snapshot.h"

namespace promised {

// These have the numbers of the enum in promised.proto. kPromise is a RunContext::Signal.
enum class OperationType {
  kNone,
  kStep,
  kSleep,
  kPromise,
  kWait,
  kCall,
  kPatch,
  kTake,
  kReady,
  kSend,
  kReply,
  kStart
};

std::string_view Name(OperationType type);

struct Journal {
  // The run began an operation, or was handed the outcome of one.
  struct Event {
    std::string name;
    OperationType begins = OperationType::kNone;  // kNone for a handing over.
  };

  // An operation as it is now.
  struct Entry {
    std::string name;
    // kNone for a step or a signal that a worker with no journal made.
    OperationType type = OperationType::kNone;
    // The child of the run that holds its outcome. A large value is Value::Form::kUnfetched.
    Snapshot promise;

    std::uint32_t redo = 0;      // How many earlier operations with its name have been set aside.
    bool set_aside = false;      // By a retry. The run makes the operation again, in the next redo.
    bool holds_run = false;      // Its failure holds the run, so a retry will set it aside.
    bool after_failure = false;  // It began after such a failure, and a retry leaves it done.
    std::string error_name;      // As in RemoteError.
    std::string error_code;

    // Only for a step.
    std::string key;                       // The idempotency key of the latest redo.
    std::uint32_t attempt = 0;             // Its latest attempt, or the next if that failed.
    std::vector<StepAttempt> history;      // Its last 10 attempts, oldest first.
    std::optional<absl::Time> retry_time;  // While it backs off.
    bool needs_undo = false;               // It has an undo, and may have had its effect.

    // For a take that has a message. The message's value is that of `promise`.
    std::optional<Item> message = {};
  };

  std::uint32_t version = 0;  // Zero for a function with none.
  std::string divergence;     // As in StepDetail.
  std::string undo;           // The id of the run of its undos, once it has a step with an undo.
  std::string undoes;         // Set on that run: the id of the one that it undoes.

  std::vector<Event> events;   // In the order in which they happened.
  std::vector<Entry> entries;  // In the order in which they were made.
  std::string json;            // All of this, as `promisectl journal --json` prints it.

  // How often the run has restarted. The events and entries are those of its present round.
  std::uint64_t restarts = 0;
};

}  // namespace promised
