#pragma once

#include <sys/types.h>

#include <utility>

#include "absl/status/statusor.h"
#include "client/promisectl/process/pipe.h"

namespace promised::cli {

// A small process that kills our children's process groups when this program ends, even by SIGKILL.
// The kernel's parent-death signal would reach only a child, and not what that has started.
class Guardian {
 public:
  // Call it before any thread is started.
  static absl::StatusOr<Guardian> Start();

  // Any thread may call these, and so may a child between fork and exec.
  void Watch(pid_t group) const { Tell(group); }
  void Forget(pid_t group) const { Tell(-group); }

 private:
  explicit Guardian(Descriptor line) : line_(std::move(line)) {}

  void Tell(pid_t message) const;

  Descriptor line_;
};

}  // namespace promised::cli
