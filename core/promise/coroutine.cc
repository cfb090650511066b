#include "promised/internal/coroutine.h"

#include "core/promise/scheduler.h"
#include "promised/promise.h"

namespace promised::internal {

// The part before the first suspension may run outside the loop, and must not block either.
Frame::Frame(NodeRef result) : result_(std::move(result)) {
  result_->MarkBorrowing();
  Scheduler::Current().Enter();
}

Frame::~Frame() {
  if (!handle_) Scheduler::Current().Leave();
}

void Frame::unhandled_exception() noexcept {
  // A local's destructor can throw after co_return has resolved the promise.
  const NodeRef target = result_->producing() ? result_ : Cell<void>::Make();
  target->Reject(std::current_exception());
}

void Frame::Suspend(std::coroutine_handle<> handle, Node& source) {
  if (!handle_) Scheduler::Current().Leave();
  handle_ = handle;
  source.Subscribe(*this);
}

void Frame::Run(NodeRef source) noexcept {
  source = {};  // The awaiter has its own count, and can move the value if that is the only one.
  handle_.resume();
}

void Frame::Discard() noexcept {
  result_->LoseProducer();
  handle_.destroy();
}

Promise<void> Coroutine<void>::get_return_object() { return Access::MakePromise<void>(result_); }

}  // namespace promised::internal
