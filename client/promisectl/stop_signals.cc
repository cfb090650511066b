#include "client/promisectl/stop_signals.h"

#include <cerrno>
#include <csignal>
#include <ctime>
#include <thread>
#include <utility>

namespace promised::cli {

void OnStopSignals(std::vector<std::function<void()>> stages) {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGTERM);
  sigaddset(&signals, SIGINT);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  std::thread([signals, stages = std::move(stages)] {
    int number = SIGTERM;
    for (const std::function<void()>& stage : stages) {
      sigwait(&signals, &number);
      stage();
    }
    constexpr timespec kLastWait = {.tv_sec = 10};
    while (sigtimedwait(&signals, nullptr, &kLastWait) < 0 && errno == EINTR) {
      // The program was suspended and resumed.
    }
    std::signal(number, SIG_DFL);
    pthread_sigmask(SIG_UNBLOCK, &signals, nullptr);
    std::raise(number);
  }).detach();
}

}  // namespace promised::cli
