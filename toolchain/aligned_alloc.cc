// conda-forge's jemalloc replaces free but not aligned_alloc, which Boost.Asio calls. Without this,
// jemalloc would be asked to free a block of glibc's, and would crash.

#include <malloc.h>

#include <cstdlib>

extern "C" void* aligned_alloc(std::size_t alignment, std::size_t size) noexcept {
  return memalign(alignment, size);
}
