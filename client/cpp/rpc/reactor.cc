#include "client/cpp/rpc/reactor.h"

#include <algorithm>
#include <future>
#include <utility>

#include "client/cpp/rpc/transport.h"
#include "promised/internal/wake_batch.h"
#include "promised/loop.h"

namespace promised::remote {
namespace {

// gRPC rounds a deadline up to the next millisecond.
constexpr absl::Duration kBusyPollTimeout = absl::Milliseconds(1);

}  // namespace

std::shared_ptr<Reactor> Reactor::ForThisThread() {
  thread_local std::weak_ptr<Reactor> shared;
  std::shared_ptr<Reactor> reactor = shared.lock();
  if (reactor == nullptr) shared = reactor = std::make_shared<Reactor>();
  return reactor;
}

Reactor::~Reactor() {
  queue_.Shutdown();
  thread_.join();
}

void Reactor::Post(Owner owner, Task task, bool more_follow) {
  MutexLock lock(mutex_);
  if (task) posted_.push_back({owner, std::move(task)});
  if (OnThread() || (polling_soon_ && more_follow)) return;
  if (!polling_soon_ || !internal::InsideLoop()) {
    if (!StartWaking()) return;
    lock.unlock();
    return RingAlarm();
  }
  if (std::exchange(flush_posted_, true)) return;
  lock.unlock();
  Loop::Current().handle().Post([weak = weak_from_this()] {
    if (const std::shared_ptr<Reactor> self = weak.lock()) self->Flush();
  });
}

void Reactor::Remind() { Post(nullptr, nullptr, /*more_follow=*/false); }

void Reactor::Flush() {
  MutexLock lock(mutex_);
  if (!StartWaking()) return;
  lock.unlock();
  RingAlarm();
}

bool Reactor::StartWaking() { return !posted_.empty() && !std::exchange(waking_, true); }

// An alarm in the past completes at once, where one set to now would wait for a timer thread.
void Reactor::RingAlarm() { alarm_.Set(&queue_, gpr_time_0(GPR_CLOCK_MONOTONIC), &woken_); }

void Reactor::Retire(Owner owner, Task last) {
  const auto retire = [&] {
    last();
    std::erase_if(timers_, [&](const auto& timer) { return timer.second.owner == owner; });
    std::vector<Task> dropped;
    const MutexLock lock(mutex_);
    for (auto* tasks : {&running_, &posted_}) {
      for (Owned& each : *tasks) {
        if (each.owner == owner) dropped.push_back(std::exchange(each.task, nullptr));
      }
    }
  };
  if (OnThread()) return retire();
  const auto retired = std::make_shared<std::promise<void>>();
  Post(
      nullptr,
      [&retire, retired] {
        retire();
        retired->set_value();
      },
      /*more_follow=*/true);
  Flush();
  retired->get_future().wait();
}

void Reactor::After(Owner owner, absl::Duration delay, Task task) {
  timers_.emplace(SteadyNow() + delay, Owned{owner, std::move(task)});
}

void Reactor::Run() {
  for (bool was_busy = false;;) {
    void* tag = nullptr;
    bool ok = false;
    const auto next = queue_.AsyncNext(&tag, &ok, NextDeadline(was_busy));
    if (next == grpc::CompletionQueue::SHUTDOWN) return;
    const internal::WakeBatch wakes;
    was_busy = next == grpc::CompletionQueue::GOT_EVENT;
    if (was_busy) (*static_cast<Continuation*>(tag))(ok);
    while (!timers_.empty() && timers_.begin()->first <= SteadyNow()) {
      timers_.extract(timers_.begin()).mapped().task();
    }
    was_busy |= RunPosted();
  }
}

gpr_timespec Reactor::NextDeadline(bool was_busy) {
  MutexLock lock(mutex_);
  if (!posted_.empty()) return gpr_inf_past(GPR_CLOCK_MONOTONIC);
  polling_soon_ = was_busy;
  lock.unlock();
  absl::Duration sleep = was_busy ? kBusyPollTimeout : absl::InfiniteDuration();
  if (!timers_.empty()) sleep = std::min(sleep, timers_.begin()->first - SteadyNow());
  if (sleep == absl::InfiniteDuration()) return gpr_inf_future(GPR_CLOCK_MONOTONIC);
  return gpr_time_add(gpr_now(GPR_CLOCK_MONOTONIC),
                      gpr_time_from_micros(absl::ToInt64Microseconds(sleep), GPR_TIMESPAN));
}

bool Reactor::RunPosted() {
  MutexLock lock(mutex_);
  running_.swap(posted_);
  flush_posted_ = false;
  lock.unlock();
  for (Owned& each : running_) {
    if (each.task) std::exchange(each.task, nullptr)();
  }
  const bool ran = !running_.empty();
  running_.clear();
  return ran;
}

}  // namespace promised::remote
