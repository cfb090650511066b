#pragma once

// What `promisectl work` needs from whatever does its tasks: a command, or an HTTP service.

#include <atomic>
#include <functional>
#include <string>

#include "absl/status/status.h"
#include "promised/completion.h"
#include "promised/promise.h"
#include "promised/remote_error.h"
#include "promised/task.h"
#include "proto/rules/duration.h"

namespace promised::cli {

// How far the worker has been told to stop. The signal thread sets these, and any thread reads
// them.
struct StopState {
  std::atomic<bool> draining = false;
  std::atomic<bool> stopping = false;
};

struct TaskEnd {
  Completion completion;
  // An error means that this worker can do no task, so it must not use up the attempts of others.
  absl::Status fitness = absl::OkStatus();
};

// It is called on the worker's loop, and does not block.
using TaskHandler = std::function<Promise<TaskEnd>(const Task&)>;

// Returns the error of a task's source, or null if that was fulfilled.
inline const RemoteError* SourceErrorOf(const Task& task) {
  return task.outcome().fulfilled() ? nullptr : task.outcome().reason().As<RemoteError>();
}

// Returns the source's value, or the reason for its rejection.
inline Value InputOf(const Task& task) {
  const RemoteError* error = SourceErrorOf(task);
  return error != nullptr ? error->reason() : task.outcome().value();
}

// Returns the time that a schedule's run is for, in RFC 3339; or nothing for any other task.
inline std::string ScheduledTimeOf(const Task& task) {
  return task.scheduled_time() ? api::FormatTime(*task.scheduled_time()) : "";
}

}  // namespace promised::cli
