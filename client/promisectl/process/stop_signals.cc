#include "client/promisectl/process/stop_signals.h"

#include <atomic>
#include <cerrno>
#include <csignal>
#include <ctime>
#include <thread>
#include <utility>

namespace promised::cli {
namespace {

std::atomic<int> last_stop_signal = 0;

void DieOf(int number) {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, number);
  std::signal(number, SIG_DFL);
  pthread_sigmask(SIG_UNBLOCK, &signals, nullptr);
  std::raise(number);
}

}  // namespace

void DieOfAnyStopSignal() {
  if (last_stop_signal != 0) DieOf(last_stop_signal);
}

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
      last_stop_signal = number;
      stage();
    }
    constexpr timespec kLastWait = {.tv_sec = 10};
    while (sigtimedwait(&signals, nullptr, &kLastWait) < 0 && errno == EINTR) {
      // The program was suspended and resumed.
    }
    DieOf(number);
  }).detach();
}

}  // namespace promised::cli
