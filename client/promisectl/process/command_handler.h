#pragma once

#include <cstddef>
#include <memory>

#include "absl/status/statusor.h"
#include "client/promisectl/input/invocation.h"
#include "client/promisectl/process/task_handler.h"

namespace promised::cli {

// Returns the handler that runs the COMMAND of `work`. Call it before any thread is started.
absl::StatusOr<TaskHandler> MakeCommandHandler(const Invocation& invocation, std::size_t at_once,
                                               std::shared_ptr<const StopState> stop);

}  // namespace promised::cli
