// What Debian's archives use of glibc, and version 2.28 lacks.

#include <dlfcn.h>
#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <chrono>
#include <ctime>

namespace {

std::chrono::nanoseconds ToDuration(const timespec& time) {
  return std::chrono::seconds(time.tv_sec) + std::chrono::nanoseconds(time.tv_nsec);
}

std::chrono::nanoseconds Now(clockid_t clock) {
  timespec now{};
  clock_gettime(clock, &now);
  return ToDuration(now);
}

}  // namespace

extern "C" {

// From 2.32. libstdc++ leaves out atomic instructions while it is set.
char __libc_single_threaded = 0;  // NOLINT(bugprone-reserved-identifier)

// From 2.30.
pid_t gettid() noexcept { return static_cast<pid_t>(syscall(SYS_gettid)); }

// From 2.30. RocksDB's std::condition_variable calls it, for a `condition` on the wall clock.
int pthread_cond_clockwait(pthread_cond_t* condition, pthread_mutex_t* mutex, clockid_t clock,
                           const timespec* deadline) {
  static const auto real = reinterpret_cast<decltype(&pthread_cond_clockwait)>(
      dlsym(RTLD_NEXT, "pthread_cond_clockwait"));
  if (real != nullptr) return real(condition, mutex, clock, deadline);
  const std::chrono::nanoseconds at = ToDuration(*deadline) - Now(clock) + Now(CLOCK_REALTIME);
  const auto seconds = std::chrono::floor<std::chrono::seconds>(at);
  const timespec by_wall_clock{.tv_sec = seconds.count(), .tv_nsec = (at - seconds).count()};
  return pthread_cond_timedwait(condition, mutex, &by_wall_clock);
}
}
