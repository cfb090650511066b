#pragma once

#include <cstdio>
#include <cstdlib>

namespace promised {

// Stops the process, in every build, if `holds` is false. Going on with a
// broken invariant could commit a wrong settlement; a restart cannot.
inline void Invariant(bool holds, const char* what) {
  if (holds) [[likely]] {
    return;
  }
  std::fprintf(stderr, "promised: broken invariant: %s\n", what);
  std::abort();
}

}  // namespace promised
