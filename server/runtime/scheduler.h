#pragma once

#include <compare>
#include <cstdint>

#include "absl/functional/any_invocable.h"
#include "core/engine/record.h"

namespace promised::server {

// The service's only source of threads and of time, so that a test can run all
// of it on one thread and a manual clock. Thread-safe. A task never runs inside
// the call that posts it, and none is destroyed under the scheduler's lock.
class Scheduler {
 public:
  using Task = absl::AnyInvocable<void()>;

  // Names a task that waits for its time. The default names none.
  struct Timer {
    engine::Time at = engine::kNever;
    std::uint64_t number = 0;
    auto operator<=>(const Timer&) const = default;
  };

  virtual ~Scheduler() = default;

  // A monotonic clock, whose zero means nothing. Promises go by the store's clock instead.
  [[nodiscard]] virtual engine::Time Now() const = 0;
  virtual void Post(Task task) = 0;
  // For a task that gains by letting others go first, even those that are posted just after it.
  virtual void PostLast(Task task) = 0;
  virtual Timer PostAt(engine::Time at, Task task) = 0;
  // The task may run even so, if its time has come.
  virtual void Cancel(Timer timer) = 0;
};

}  // namespace promised::server
