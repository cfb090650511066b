#include "promised/pipeline.h"

#include <deque>
#include <stdexcept>
#include <utility>

#include "client/cpp/api/access.h"
#include "client/cpp/api/block.h"
#include "client/cpp/api/coding.h"
#include "client/cpp/api/connection.h"
#include "client/cpp/api/fetch.h"
#include "core/checks/mutex.h"
#include "proto/rules/limits.h"

namespace promised {

// The operations that were pushed and have not been popped. Their callbacks share it.
struct Pipeline::Window {
  static constexpr std::size_t kMaxSlots = 8192;
  static constexpr std::size_t kMaxBytes = 16 * api::kMiB;

  struct Slot {
    std::size_t bytes;
    std::optional<absl::StatusOr<Answer>> answer;
  };

  bool full() const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex) {
    return slots.size() >= kMaxSlots || bytes >= kMaxBytes;
  }
  bool ready() const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex) {
    return !slots.empty() && slots.front().answer.has_value();
  }

  Mutex mutex;
  CondVar has_room;
  CondVar has_answer;
  std::deque<Slot> slots ABSL_GUARDED_BY(mutex);  // A deque, so that a slot stays where it is.
  std::size_t bytes ABSL_GUARDED_BY(mutex) = 0;
  bool closed ABSL_GUARDED_BY(mutex) = false;
  bool unavailable ABSL_GUARDED_BY(mutex) = false;
};

Pipeline::Pipeline(const BlockingClient& client, Outages outages)
    : connection_(client.connection_), window_(std::make_shared<Window>()), outages_(outages) {}

Pipeline::~Pipeline() = default;

void Pipeline::Push(const Operation& operation) {
  CheckMayBlock("Pipeline::Push");
  const Operation encoded = remote::Encoded(connection_->options().codec.get(), operation);
  const auto& message = remote::Access::MessageOf(encoded);
  const std::size_t bytes = message.ok() ? (*message)->GetCachedSize() : 0;

  MutexLock lock(window_->mutex);
  while (!window_->closed && window_->full()) window_->has_room.Wait(window_->mutex);
  if (window_->closed) throw std::logic_error("Pipeline::Push was called after Close");
  Window::Slot& slot = window_->slots.emplace_back(Window::Slot{bytes});
  window_->bytes += bytes;
  const bool held_back = window_->unavailable && message.ok();
  lock.unlock();

  auto fill = [window = window_, &slot](absl::StatusOr<Answer> answer) {
    MutexLock guard(window->mutex);
    window->unavailable = window->unavailable || absl::IsUnavailable(answer.status());
    slot.answer.emplace(std::move(answer));
    if (&slot != &window->slots.front()) return;
    guard.unlock();
    internal::WakeBatch::Wake([window] { window->has_answer.NotifyOne(); });
  };
  if (held_back) {
    fill(absl::UnavailableError("not sent, since an earlier operation found no server"));
  } else {
    using enum remote::RetryPolicy;
    connection_->ApplyEncoded(encoded, std::move(fill), remote::Connection::Sending::kPipelined,
                              outages_ == Outages::kOutlast ? kEndless : kBounded);
  }
}

void Pipeline::Close() {
  const MutexLock lock(window_->mutex);
  window_->closed = true;
  window_->has_room.NotifyAll();
  window_->has_answer.NotifyAll();
}

// References are fetched here, so that the window never holds an expanded result.
std::optional<absl::StatusOr<Answer>> Pipeline::Pop() {
  CheckMayBlock("Pipeline::Pop");
  MutexLock lock(window_->mutex);
  if (!window_->ready()) {
    lock.unlock();
    connection_->transport().Flush();
    lock.lock();
  }
  while (!window_->ready() && !(window_->closed && window_->slots.empty())) {
    window_->has_answer.Wait(window_->mutex);
  }
  if (window_->slots.empty()) return std::nullopt;
  absl::StatusOr<Answer> answer = *std::move(window_->slots.front().answer);
  window_->bytes -= window_->slots.front().bytes;
  window_->slots.pop_front();
  window_->has_room.NotifyOne();
  lock.unlock();

  if (!answer.ok() || remote::IsWhole(answer->promise)) return answer;
  return remote::Block<Answer>("Pipeline::Pop",
                               [&](auto done) { connection_->Complete(*answer, done); });
}

bool Pipeline::full() const {
  const MutexLock lock(window_->mutex);
  return window_->full();
}

bool Pipeline::ready() const {
  const MutexLock lock(window_->mutex);
  return window_->ready();
}

}  // namespace promised
