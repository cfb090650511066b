#include "core/promise/scheduler.h"

#include <algorithm>
#include <cstdio>
#include <stdexcept>

namespace promised::internal {
namespace {

void PrintRejection(const Reason& reason) {
  std::fprintf(stderr, "promised: unhandled rejection: %s\n", reason.status().ToString().c_str());
}

class Microtask final : public Reaction {
 public:
  explicit Microtask(Task task) : task_(std::move(task)) {}

 private:
  void Run(NodeRef) noexcept override {
    Scheduler::RunTask(task_);
    delete this;
  }
  void Discard() noexcept override { delete this; }

  Task task_;
};

template <typename T>
T PopFront(std::deque<T>& queue) {
  T first = std::move(queue.front());
  queue.pop_front();
  return first;
}

}  // namespace

constinit thread_local SchedulerBase* SchedulerBase::current_ = nullptr;

class Scheduler::Running {
 public:
  Running(Scheduler& scheduler, const char* operation) : scheduler_(scheduler) {
    if (current_ != &scheduler) {
      throw std::logic_error("a Loop can be run only by the thread that constructed it");
    }
    CheckMayBlock(operation);
    scheduler_.Enter();
    scheduler_.host_asleep_ = false;
  }
  ~Running() {
    scheduler_.Leave();
    scheduler_.host_asleep_ = true;
  }

 private:
  Scheduler& scheduler_;
};

Scheduler::Scheduler(Loop& loop, LoopOptions options)
    : loop_(loop),
      mailbox_(std::make_shared<Mailbox>(std::move(options.wake))),
      on_unhandled_rejection_(options.on_unhandled_rejection
                                  ? std::move(options.on_unhandled_rejection)
                                  : PrintRejection) {
  if (current_ != nullptr) {
    throw std::logic_error("this thread already has a Loop; use Loop::Current()");
  }
  if (options.manual_clock) manual_time_ = absl::ZeroDuration();
  current_ = this;
  Recycled::OpenStock();
}

// The mailbox closes last: a thread that finds it closed knows that its resolver is detached.
Scheduler::~Scheduler() {
  Enter();
  host_asleep_ = false;
  closing_reason_ = absl::CancelledError("the promise's loop was destroyed");
  do {
    mailbox_->TakeAll(tasks_);
    while (DiscardSomething()) {
    }
  } while (!mailbox_->CloseIfEmpty());
  current_ = nullptr;
  Recycled::FreeStock();
}

// One step at a time, since any destructor may make more work. Settling what is left, from the
// sources down, brings every reaction through the queue.
bool Scheduler::DiscardSomething() {
  if (!microtasks_.empty()) {
    Reaction& reaction = microtasks_.PopFront();
    const NodeRef source = NodeRef::Adopt(std::exchange(reaction.source_, nullptr));
    reaction.Discard();
  } else if (!resolvers_.empty()) {
    resolvers_.front().mailbox_share_ = mailbox_;
    resolvers_.front().Detach();
  } else if (!tasks_.empty()) {
    PopFront(tasks_);
  } else if (!timers_.empty()) {
    timers_.extract(timers_.begin());
  } else if (!rejections_.empty()) {
    PopFront(rejections_);
  } else if (nodes_.empty()) {
    return false;
  } else if (Node& node = nodes_.front(); node.pending()) {
    node.LoseProducer();
  } else {
    nodes_.Remove(node);
    node.scheduler_ = nullptr;
  }
  return true;
}

Scheduler& Scheduler::Current() {
  if (current_ == nullptr) ThrowNoLoop();
  return *CurrentOrNull();
}

absl::Duration Scheduler::Elapsed() const {
  return manual_time_ ? *manual_time_ : absl::FromChrono(std::chrono::steady_clock::now() - start_);
}

void Scheduler::QueueMicrotask(Task task) { Enqueue(*new Microtask(std::move(task))); }

Scheduler::TimerKey Scheduler::StartTimer(absl::Duration delay, Task task) {
  const TimerKey key(Elapsed() + std::max(delay, absl::ZeroDuration()), timers_started_++);
  timers_.emplace(key, std::move(task));
  NoteWork();
  return key;
}

void Scheduler::NoteRejection(Node& node) {
  // Keeps the list short while microtasks reject and handle without ever draining.
  NodeRef handled;
  if (!rejections_.empty() && rejections_.back()->handled_) {
    handled = std::move(rejections_.back());
    rejections_.pop_back();
  }
  rejections_.emplace_back(node);
  NoteWork();
}

void Scheduler::RunTask(Task& task) {
  try {
    task();
  } catch (...) {
    Cell<void>::Make()->Reject(std::current_exception());
  }
}

void Scheduler::DrainMicrotasks() {
  for (;;) {
    while (!microtasks_.empty()) {
      Reaction& reaction = microtasks_.PopFront();
      reaction.Run(NodeRef::Adopt(std::exchange(reaction.source_, nullptr)));
    }
    if (rejections_.empty()) return;
    const NodeRef node = PopFront(rejections_);
    if (!node->handled_) on_unhandled_rejection_(node->reason());
  }
}

// What a turn posts or starts waits for the next turn, so tasks and timers cannot starve each
// other.
void Scheduler::Turn() {
  const auto run = [this](Task task) {
    RunTask(task);
    task = nullptr;  // Its captures may include a deferred, whose rejection belongs to this drain.
    DrainMicrotasks();
  };
  DrainMicrotasks();
  if (tasks_.empty()) mailbox_->TakeAll(tasks_);
  while (!tasks_.empty()) run(PopFront(tasks_));
  if (timers_.empty()) return;
  const TimerKey end(Elapsed(), timers_started_);
  while (!timers_.empty() && timers_.begin()->first < end) {
    run(std::move(timers_.extract(timers_.begin()).mapped()));
  }
}

absl::Duration Scheduler::NextDeadline() const {
  return timers_.empty() ? absl::InfiniteDuration() : timers_.begin()->first.first;
}

void Scheduler::Run(const char* operation, absl::Duration deadline,
                    absl::FunctionRef<bool()> done) {
  const Running running(*this, operation);
  for (;;) {
    const bool last_turn = Elapsed() >= deadline;
    Turn();
    if (done()) return;
    const bool ready = !mailbox_->empty() || NextDeadline() <= Elapsed();
    // A manual clock has no later moment at which to do work that is ready now.
    if (last_turn && !(manual_time_ && ready)) return;
    if (ready) continue;
    Recycled::TrimStock();
    const absl::Duration next = std::min(deadline, NextDeadline());
    const bool unbounded = next == absl::InfiniteDuration();
    if (unbounded && holds_ == 0) return;
    if (manual_time_ && !unbounded) {
      manual_time_ = next;
    } else {
      mailbox_->Sleep(next - Elapsed());
    }
  }
}

absl::Duration Scheduler::Poll() {
  const Running running(*this, "Loop::Poll");
  Turn();
  if (!mailbox_->empty()) return absl::ZeroDuration();
  Recycled::TrimStock();
  return std::max(NextDeadline() - Elapsed(), absl::ZeroDuration());
}

}  // namespace promised::internal
