#pragma once

// Starts programs, each in a session and so a process group of its own.

#include <sys/resource.h>
#include <sys/types.h>

#include <cstddef>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/promisectl/process/guardian.h"
#include "client/promisectl/process/pipe.h"

namespace promised::cli {

// A running program, and our ends of its standard streams.
struct Spawned {
  pid_t pid = 0;
  Descriptor in;  // Does not block.
  Descriptor out;
  Descriptor err;
};

class Spawner {
 public:
  // Makes room for this many children at once, or fails. Call it before any thread is started.
  static absl::StatusOr<Spawner> Make(std::size_t children);

  // The child shares any of our standard streams that is not piped. RESOURCE_EXHAUSTED means that a
  // later try may work, and INVALID_ARGUMENT that none will. Any thread.
  absl::StatusOr<Spawned> Start(const std::string& path, std::vector<std::string> argv,
                                std::vector<std::string> environment, bool piped_input,
                                bool piped_output) const;

  // Kills what is left of a child's group, and gives the child's wait status.
  int Reap(pid_t pid) const;

 private:
  Spawner(Guardian guardian, rlimit open_files)
      : guardian_(std::move(guardian)), open_files_(open_files) {}

  Guardian guardian_;
  rlimit open_files_;  // As we were given it, which is what children get.
};

}  // namespace promised::cli
