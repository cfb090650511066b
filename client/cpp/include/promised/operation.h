#pragma once

// One write or read, to give to a client's Apply or to a Pipeline.

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/time/time.h"
#include "promised/completion.h"
#include "promised/fence.h"
#include "promised/queue.h"
#include "promised/schedule.h"
#include "promised/selection.h"
#include "promised/snapshot.h"
#include "promised/value.h"
#include "promised/write_options.h"

namespace promised {

namespace v1 {
class Operation;
}

// An operation is checked when it is made. An invalid one can still be applied: it fails with its
// status, and nothing is sent. A promise to be made with an empty id gets a random one here, so
// applying an operation or its copy again never makes a second promise. A client with a codec
// checks it afresh once it is encoded, so a value that is too long here may yet be sent.
class Operation {
 public:
  static Operation Create(std::string id, const CreateOptions& options = CreateOptions());
  static Operation Timer(std::string id, absl::Duration after,
                         const TimerOptions& options = TimerOptions());
  static Operation Timer(std::string id, absl::Time at,
                         const TimerOptions& options = TimerOptions());

  // `kind` is kAll, kRace, kAny or kAllSettled.
  static Operation Join(Kind kind, const std::vector<std::string>& inputs,
                        const JoinOptions& options = JoinOptions());
  static Operation Some(std::uint32_t count, const std::vector<std::string>& inputs,
                        const JoinOptions& options = JoinOptions());

  // `kind` is kThen, kCatch or kFinally. The handler is whichever worker serves `queue`. A then may
  // leave it empty, and passes a value on.
  static Operation Step(Kind kind, std::string source, std::string queue,
                        const StepOptions& options = StepOptions());

  // A step with no source, whose task carries `value`.
  static Operation Submit(std::string queue, const Value& value = Value(),
                          const StepOptions& options = StepOptions());

  // Only the server makes lists and outcomes, so one that is passed on is written as its JSON.
  static Operation Resolve(std::string id, const Value& value = Value(),
                           const SettleOptions& options = SettleOptions());
  static Operation Reject(std::string id, const Value& reason = Value(),
                          const SettleOptions& options = SettleOptions());
  static Operation Cancel(std::string id, const Value& reason = Value(), std::string key = "",
                          const std::optional<Fence>& fence = std::nullopt);

  // Locks the deferred `id` in to follow the remote promise `target`.
  static Operation Adopt(std::string id, std::string target,
                         const SettleOptions& options = SettleOptions());

  // Shows that the resolver of the deferred `id` is alive; a conflict if it has settled or is
  // locked in. A deferred with no interval takes this one, which `create_missing` needs.
  static Operation Heartbeat(std::string id, std::optional<absl::Duration> interval = std::nullopt,
                             bool create_missing = false);

  // Adds an item to a topic of the pending promise `id`. Its answer has Answer::item. An empty key
  // becomes a random one here, so applying the operation again adds no second item.
  static Operation Send(std::string id, std::string topic, const Value& value = Value(),
                        const SendOptions& options = SendOptions());

  // Answers the task that `lease` names, from outside its handler; a conflict if it was withdrawn.
  static Operation Complete(const Fence& lease, const Completion& completion);

  // Gives a held step fresh attempts, or ends a step's back-off now. It is a duplicate if the task
  // is queued or leased, and otherwise a conflict. An empty key becomes a random one here, so
  // applying the operation again is a duplicate even if the step has failed again since.
  static Operation Retry(std::string id, std::string key = "");

  // Takes a pending run, in any stage, back to its operation `name`. That and each step, sleep and
  // call that began after it are set aside, and run afresh under new idempotency keys.
  static Operation RetryFrom(std::string id, std::string name, std::string key = "");

  // Hands a pending run to another version of its function; zero is the function with none. A
  // worker that holds the run loses its lease, and a held run stays held.
  static Operation Move(std::string id, std::uint32_t version);

  // Makes a schedule whose runs are submits of `input` to `queue`, or replaces all the settings of
  // the one with this id. It is a conflict if that promise has settled or is no schedule. `input`
  // is at most 64 KiB, and `run` has no id, key, parent, deadline or time to start at.
  static Operation Schedule(std::string id, std::string queue, const ScheduleOptions& options,
                            const Value& input = Value(), const StepOptions& run = StepOptions());

  // A paused schedule skips its times.
  static Operation PauseSchedule(std::string id);
  static Operation ResumeSchedule(std::string id);

  // Makes a run for the present moment, which ScheduleDetail::manual_run names. It is a conflict if
  // the schedule skips that for an overlap. An empty key is treated as by Retry.
  static Operation RunSchedule(std::string id, std::string key = "");

  // Makes a run for each past time in [from, until) that has had none, which
  // ScheduleDetail::backfilled counts. An empty key is treated as by Retry.
  static Operation Backfill(std::string id, absl::Time from, absl::Time until,
                            std::string key = "");

  // Skips every time that waits for its run. It is a duplicate if none waits. An empty key is
  // treated as by Retry.
  static Operation ClearSchedule(std::string id, std::string key = "");

  // The answers to the next four have Answer::affected, and no promise.

  // Cancels the pending promises that are selected, and their descendants, as one set. It skips a
  // finally with its descendants, unless the selection has its id. `reason` is at most 1,024 bytes.
  static Operation CancelMany(const Selection& selection, const Value& reason = Value());

  // Retries the selected steps that are held or backing off.
  static Operation RetryMany(const Selection& selection);

  // Erases the settled promises that are selected, or only those in `state`, with their
  // descendants. Their ids are then free again. SkipReason has the kinds that it leaves.
  static Operation Delete(const Selection& selection,
                          std::optional<PromiseState> state = std::nullopt);

  // Erases every promise and queue of the client's namespace, which `name` must repeat.
  static Operation DeleteNamespace(std::string name, bool dry_run = false);

  // Its answer has Answer::queue, and no promise. It is a duplicate if nothing changed.
  static Operation ConfigureQueue(std::string queue, const QueueSettings& settings);

  // Replaces the key that signs the namespace's callback URLs. Those made until now work for no
  // longer than `grace`. Its answer has no promise. An empty `key` is treated as by Retry.
  static Operation RotateKey(absl::Duration grace, std::string key = "");

  // Its answer also has StepDetail::input.
  static Operation Get(std::string id);

  // Reads one object in the form that `promisectl apply` takes.
  static Operation FromJson(std::string_view json);

  // An operation that fails with `error`, to hold the place of one that could not be made.
  static Operation Failed(absl::Status error);

  // Declared so that a move copies, and leaves a usable operation behind.
  Operation(const Operation&) = default;
  Operation& operator=(const Operation&) = default;

  [[nodiscard]] const absl::Status& status() const { return message_.status(); }

 private:
  friend struct remote::Access;

  using Message = absl::StatusOr<std::shared_ptr<const v1::Operation>>;

  explicit Operation(Message message, std::shared_ptr<const v1::Operation> refused = nullptr)
      : message_(std::move(message)), refused_(std::move(refused)) {}

  Message message_;
  std::shared_ptr<const v1::Operation> refused_;  // The message, if it failed its check.
};

}  // namespace promised
