#pragma once

#include <malloc.h>

#include <cstddef>

// A sanitizer's allocator has this function, and leaves glibc's figures at zero.
extern "C" [[gnu::weak]] std::size_t __sanitizer_get_current_allocated_bytes();

namespace promised {

// How much memory is allocated now.
inline std::size_t HeapBytes() {
  if (__sanitizer_get_current_allocated_bytes) return __sanitizer_get_current_allocated_bytes();
#if __GLIBC_PREREQ(2, 33)
  const auto heap = mallinfo2();
#else
  const auto heap = mallinfo();
#endif
  return heap.uordblks + heap.hblkhd;
}

}  // namespace promised
