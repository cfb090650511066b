#pragma once

// A remote promise at one moment, and the answer to an operation.

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/time/time.h"
#include "promised/outcome.h"
#include "promised/promise.h"
#include "promised/queue.h"
#include "promised/selection.h"
#include "promised/topic.h"
#include "promised/value.h"

namespace promised {

namespace remote {
class LazyDecoding;
}

struct ScheduleDetail;  // In promised/schedule.h.

// These have the numbers and the meanings of the enums in promised.proto.
enum class Kind {
  kDeferred = 1,
  kTimer,
  kAll,
  kRace,
  kAny,
  kAllSettled,
  kSome,
  kThen,
  kCatch,
  kFinally,
  kSubmit,
  kTake,
  kSchedule
};
enum class Cause { kNone, kRejected, kTimeout, kCancelled, kCycle, kAggregate, kAbandoned };
enum class StepStage {
  kAwaitingSource = 1,
  kQueued,
  kLeased,
  kBackingOff,
  kAdopting,
  kSettled,
  kHeld,
  kDelayed,
  kSuspended
};
enum class WriteResult { kNone, kApplied, kDuplicate, kConflict };

// The words that promisectl uses, such as "all-settled".
std::string_view Name(Kind kind);
std::string_view Name(PromiseState state);
std::string_view Name(Cause cause);
std::string_view Name(StepStage stage);

struct JoinDetail {
  std::uint32_t input_count = 0;
  std::optional<std::uint32_t> settled_count;  // While the join is pending, except from a list.
  std::uint32_t count = 0;                     // How many values a `some` needs.
  bool cancel_losers;
};

// One run of a step's handler.
struct StepAttempt {
  absl::Time start_time;
  std::optional<absl::Time> end_time;  // Unset while it runs.
  std::string worker;                  // WorkerOptions::name.
  std::string failure;                 // Empty unless it failed.
};

struct StepDetail {
  std::string source;  // Empty for a submit.
  std::string queue;
  std::string catch_queue;
  std::uint32_t max_attempts = 0;
  absl::Duration lease;

  StepStage stage;
  std::string task_queue;  // Where its task went; empty if it has had none.
  std::uint32_t attempts = 0;
  std::string last_failure;
  std::optional<absl::Time> stage_end_time;  // When the lease, the back-off or the delay ends.

  // As in StepOptions.
  bool hold = false;
  std::optional<absl::Duration> attempt_timeout;
  std::optional<absl::Duration> backoff;
  std::optional<absl::Duration> max_backoff;

  // Its last 10 attempts, oldest first. A lease that was postponed or suspended is no attempt.
  std::vector<StepAttempt> history;
  Value input;  // What a submit was given. Only the answer to Operation::Get has it.
  std::uint32_t awaited_count = 0;  // How many ids it waits for, while it is suspended.

  std::uint32_t min_version = 0;  // As in StepOptions, until the step is a run.
  // Set for a run of a durable function: the version that it is on, or zero for none.
  std::optional<std::uint32_t> version = {};
  // If the run is held because its code has diverged from its journal, this says how.
  std::string divergence = {};
  std::uint64_t restarts = 0;  // How often the run has restarted. Its round is one more.

  // As in StepOptions.
  std::string group = {};
  std::int32_t priority = 0;

  // Set for a schedule's run: the schedule's id, and the time that the run is for, without jitter.
  std::string schedule = {};
  std::optional<absl::Time> scheduled_time = {};
};

// Immutable and cheap to copy; any thread may use it. References that it returns last as long as
// any copy.
//
// With a codec, a snapshot from a write, a list, a watch or a journal is decoded when its content
// is first read, so that one bad value hides no other. Whatever reads it may throw CodecError.
class Snapshot {
 public:
  // Declared so that a move copies, and leaves a usable snapshot behind.
  Snapshot(const Snapshot&) = default;
  Snapshot& operator=(const Snapshot&) = default;

  [[nodiscard]] const std::string& id() const;
  [[nodiscard]] Kind kind() const;
  [[nodiscard]] PromiseState state() const;

  // Its place among the namespace's settlements, from 1. Zero while pending.
  [[nodiscard]] std::uint64_t revision() const;

  // Set if it was fulfilled with a value.
  [[nodiscard]] Value value() const;

  // Set if it was rejected. The origin is the id at which the rejection began.
  [[nodiscard]] Value reason() const;
  [[nodiscard]] Cause cause() const;
  [[nodiscard]] const std::string& origin() const;

  // The value or a RemoteError; nothing while it is pending.
  [[nodiscard]] std::optional<Outcome<Value>> outcome() const;

  [[nodiscard]] Tags tags() const;
  [[nodiscard]] std::optional<JoinDetail> join() const;
  [[nodiscard]] std::optional<StepDetail> step() const;
  [[nodiscard]] std::optional<ScheduleDetail> schedule() const;

  // Those that have had an item, by name.
  [[nodiscard]] std::vector<Topic> topics() const;

  // The id of its parent, or empty. The parent may no longer be kept.
  [[nodiscard]] const std::string& parent() const;

  // How many children it has been given, less those deleted while it was pending. Zero from a
  // watch.
  [[nodiscard]] std::uint32_t child_count() const;

  // The longest that a deferred may go without a heartbeat.
  [[nodiscard]] std::optional<absl::Duration> heartbeat() const;

  // The id that a locked-in deferred or step follows, or empty.
  [[nodiscard]] const std::string& adopted() const;

  // The id of the promise whose settlement settled this one, or empty.
  [[nodiscard]] const std::string& decided_by() const;

  // Whether `create_missing` made it, and no create has claimed it.
  [[nodiscard]] bool implicit() const;

  // True in the answer to a write if the client's token may not read the promise. Only the id,
  // kind, state, revision, cause and heartbeat are then known, and a schedule's manual_run and
  // backfilled.
  [[nodiscard]] bool abridged() const;

  [[nodiscard]] absl::Time create_time() const;
  [[nodiscard]] std::optional<absl::Time> settle_time() const;
  [[nodiscard]] std::optional<absl::Time> deadline() const;
  [[nodiscard]] std::optional<absl::Time> fire_time() const;  // Of a timer or a take.

  // One line, as promisectl prints it.
  [[nodiscard]] std::string ToJson() const;

 private:
  friend struct remote::Access;

  explicit Snapshot(std::shared_ptr<const remote::Document> document)
      : document_(std::move(document)) {}

  std::shared_ptr<const remote::Document> document_;
  std::shared_ptr<remote::LazyDecoding> decoding_;  // Null if no codec is still to be applied.
};

struct Answer {
  // kNone for a read, and for an operation that `affected` reports on. A write that the client had
  // to send again may be a duplicate of itself.
  WriteResult result;

  // What is stored. After a write, a value that could not be fetched is Value::Form::kUnfetched.
  // After an operation that is not on one promise, or a send that has an item, this stands for
  // none, and its id is empty.
  Snapshot promise;

  // What an operation on a selection or a namespace did.
  [[nodiscard]] std::optional<Affected> affected() const;

  // The item that has a send's key, without its value. After a conflict, that is another's item.
  // If there is none, the promise takes no more items, or the send's lease is not the latest.
  [[nodiscard]] std::optional<Item> item() const;

  // The queue after Operation::ConfigureQueue, with no count of idle workers.
  [[nodiscard]] std::optional<QueueStatus> queue() const;

  // One line, as promisectl prints it.
  [[nodiscard]] std::string ToJson() const;
};

}  // namespace promised
