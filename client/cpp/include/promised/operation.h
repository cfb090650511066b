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
#include "promised/snapshot.h"
#include "promised/value.h"
#include "promised/write_options.h"

namespace promised {

namespace v1 {
class Operation;
}

// An operation is checked when it is made. An invalid one can still be applied: it fails with its
// status, and nothing is sent. A promise to be made with an empty id gets a random one here, so
// applying an operation or its copy again never makes a second promise.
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
  static Operation Cancel(std::string id, const Value& reason = Value(), std::string key = "");

  // Locks the deferred `id` in to follow the remote promise `target`.
  static Operation Adopt(std::string id, std::string target,
                         const SettleOptions& options = SettleOptions());

  // Shows that the resolver of the deferred `id` is alive; a conflict if it has settled or is
  // locked in. A deferred with no interval takes this one, which `create_missing` needs.
  static Operation Heartbeat(std::string id, std::optional<absl::Duration> interval = std::nullopt,
                             bool create_missing = false);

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

  explicit Operation(Message message) : message_(std::move(message)) {}

  Message message_;
};

}  // namespace promised
