#pragma once

#include <sys/types.h>

#include <string>
#include <vector>

#include "core/checks/descriptor.h"
#include "tests/harness/process.h"

namespace promised::test {

// A process that was just started, and our ends of its standard streams, none of which blocks.
struct Spawned {
  pid_t pid = 0;
  Descriptor in;
  Descriptor out;
  Descriptor err;
};

// Starts a program as the leader of a new process group. The kernel kills it when the calling
// thread ends.
Spawned Spawn(std::vector<std::string> argv, const ProcessOptions& options);

}  // namespace promised::test
