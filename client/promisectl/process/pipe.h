#pragma once

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <string>
#include <system_error>

#include "absl/status/statusor.h"
#include "core/checks/descriptor.h"

namespace promised::cli {

// Neither end outlasts an exec.
struct Pipe {
  static absl::StatusOr<Pipe> Open() {
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) == 0) return Pipe{Descriptor(ends[0]), Descriptor(ends[1])};
    return absl::ResourceExhaustedError("cannot make a pipe: " +
                                        std::generic_category().message(errno));
  }

  Descriptor reader;
  Descriptor writer;
};

}  // namespace promised::cli
