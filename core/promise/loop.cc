#include "promised/loop.h"

#include <stdexcept>
#include <string>

#include "core/promise/scheduler.h"

namespace promised {

bool LoopHandle::Post(absl::AnyInvocable<void()> task) const {
  if (!mailbox_) internal::ThrowMovedFrom();
  if (!task) throw std::invalid_argument("LoopHandle::Post was given an empty task");
  // The task may run, and destroy this handle and the loop, before Post has returned.
  return std::shared_ptr(mailbox_)->Post(std::move(task));
}

Loop::Loop(LoopOptions options)
    : scheduler_(std::make_unique<internal::Scheduler>(*this, std::move(options))) {}

Loop::~Loop() = default;

Loop& Loop::Current() { return internal::Scheduler::Current().loop(); }

void Loop::Run() {
  scheduler_->Run("Loop::Run", absl::InfiniteDuration(), [] { return false; });
}

void Loop::RunFor(absl::Duration duration) {
  scheduler_->Run("Loop::RunFor", Elapsed() + duration, [] { return false; });
}

void Loop::RunUntilSettled(internal::Node& node) {
  CheckMayBlock("Loop::Wait");
  node.MarkHandled();
  scheduler_->Run("Loop::Wait", absl::InfiniteDuration(), [&] { return !node.pending(); });
  if (node.pending()) {
    throw std::logic_error("Loop::Wait: the promise is pending, and nothing is left to settle it");
  }
}

absl::Duration Loop::Poll() { return scheduler_->Poll(); }

absl::Duration Loop::Elapsed() const { return scheduler_->Elapsed(); }

LoopHandle Loop::handle() const { return LoopHandle(scheduler_->mailbox()); }

bool internal::InsideLoop() {
  const Scheduler* scheduler = Scheduler::CurrentOrNull();
  return scheduler != nullptr && scheduler->inside();
}

void CheckMayBlock(const char* operation) {
  if (!internal::InsideLoop()) return;
  throw std::logic_error(std::string(operation) +
                         " cannot be called in a handler, task or coroutine, where it would stall"
                         " the loop; use co_await or Then instead");
}

}  // namespace promised
