#include "promised/timer.h"

#include "core/promise/scheduler.h"

namespace promised {

internal::Task internal::StartTimer(absl::Duration delay, Task task) {
  Scheduler& scheduler = Scheduler::Current();
  return [&scheduler, key = scheduler.StartTimer(delay, std::move(task))] {
    scheduler.CancelTimer(key);
  };
}

Promise<void> Delay(absl::Duration duration) {
  const Deferred<void> due;
  due.OnUnobserved(internal::StartTimer(duration, [due] { due.Resolve(); }));
  return due.promise();
}

}  // namespace promised
