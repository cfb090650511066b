// The library that shim.h has programs preload. It makes system calls itself where it can, since an
// allocator may read the clock before the dynamic linker is ready.

#include <dlfcn.h>
#include <fcntl.h>
#include <netdb.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <unistd.h>

#include <cstdlib>
#include <cstring>
#include <ctime>

#include "core/checks/descriptor.h"
#include "tests/harness/shim.h"

namespace {

using promised::test::ShimState;

const ShimState kUntouched{};
const ShimState* state = &kUntouched;

[[gnu::constructor]] void MapState() {
  const promised::Descriptor file(open(std::getenv("SHIM_STATE"), O_RDONLY | O_CLOEXEC));
  void* mapped = mmap(nullptr, sizeof(ShimState), PROT_READ, MAP_SHARED, file.get(), 0);
  if (mapped == MAP_FAILED) std::abort();
  state = static_cast<const ShimState*>(mapped);
}

int Sync(int call, int descriptor) {
  while (state->syncs_hang) usleep(10'000);
  return static_cast<int>(syscall(call, descriptor));
}

}  // namespace

extern "C" {

int fsync(int descriptor) { return Sync(SYS_fsync, descriptor); }

int fdatasync(int descriptor) { return Sync(SYS_fdatasync, descriptor); }

int clock_gettime(clockid_t clock, timespec* time) noexcept {
  const auto result = static_cast<int>(syscall(SYS_clock_gettime, clock, time));
  if (clock == CLOCK_REALTIME) time->tv_sec += state->clock_ahead_seconds;
  return result;
}

// The type of its second argument depends on the version of glibc, so it has another name here.
int ShiftedTimeOfDay(timeval* time, void*) noexcept __asm__("gettimeofday");
int ShiftedTimeOfDay(timeval* time, void*) noexcept {
  timespec now{};
  clock_gettime(CLOCK_REALTIME, &now);
  *time = {now.tv_sec, now.tv_nsec / 1'000};
  return 0;
}

int getaddrinfo(const char* host, const char* port, const addrinfo* hints, addrinfo** found) {
  const auto real = reinterpret_cast<decltype(&getaddrinfo)>(dlsym(RTLD_NEXT, "getaddrinfo"));
  if (host == nullptr || std::strcmp(host, promised::test::kShimHost) != 0) {
    return real(host, port, hints, found);
  }
  for (const auto& address : state->addresses) {
    if (const int error = real(address.data(), port, hints, found)) return error;
    while (*found != nullptr) found = &(*found)->ai_next;
  }
  return 0;
}
}
