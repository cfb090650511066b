#pragma once

#include <algorithm>
#include <chrono>
#include <deque>
#include <map>
#include <utility>

#include "server/runtime/scheduler.h"

namespace promised::test {

// 2030-01-01T00:00:00Z.
inline constexpr engine::Time kStartOfTest{std::chrono::seconds(1'893'456'000)};

// Runs tasks only when told to, on the caller's thread and a clock of its own.
class ManualScheduler final : public server::Scheduler {
 public:
  [[nodiscard]] engine::Time Now() const override { return now_; }
  void Post(Task task) override { tasks_.push_back(std::move(task)); }
  void PostLast(Task task) override { last_.push_back(std::move(task)); }
  Timer PostAt(engine::Time at, Task task) override {
    const Timer timer{at, ++timers_made_};
    timers_.emplace(timer, std::move(task));
    return timer;
  }
  void Cancel(Timer timer) override { const auto cancelled = timers_.extract(timer); }

  // Runs the oldest task that is due, or else one that was posted last, as syncs are. False if
  // there is none.
  enum class Syncs : std::uint8_t { kRun, kLeft };
  bool RunOne(Syncs syncs = Syncs::kRun) {
    while (!timers_.empty() && timers_.begin()->first.at <= now_) {
      tasks_.push_back(std::move(timers_.extract(timers_.begin()).mapped()));
    }
    if (tasks_.empty() && syncs == Syncs::kRun) tasks_.swap(last_);
    if (tasks_.empty()) return false;
    Task task = std::move(tasks_.front());
    tasks_.pop_front();
    task();
    return true;
  }

  void RunUntilIdle() {
    while (RunOne()) {
    }
  }

  // Stops at each timer on the way.
  void Advance(engine::Duration by) {
    const engine::Time end = now_ + by;
    for (RunUntilIdle(); now_ < end; RunUntilIdle()) {
      now_ = timers_.empty() ? end : std::min(end, timers_.begin()->first.at);
    }
  }

  // Moves the clock, either way, and runs nothing.
  void Jump(engine::Duration by) { now_ += by; }

  // Drops every task, as the end of a process does.
  void Clear() {
    while (!tasks_.empty() || !last_.empty() || !timers_.empty()) {
      const auto tasks = std::exchange(tasks_, {});
      const auto last = std::exchange(last_, {});
      const auto timers = std::exchange(timers_, {});
    }
  }

 private:
  engine::Time now_ = kStartOfTest;
  std::deque<Task> tasks_;
  std::deque<Task> last_;
  std::map<Timer, Task> timers_;
  std::uint64_t timers_made_ = 0;
};

}  // namespace promised::test
