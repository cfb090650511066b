#include "client/cpp/watch/subscriber.h"

#include <exception>
#include <utility>

namespace promised::remote {

Subscriber::Subscriber(std::shared_ptr<Connection> connection, const WatchOptions& options,
                       std::function<void(const Snapshot&)> on_settled)
    : connection_(std::move(connection)),
      watch_(std::make_shared<Watch>(*connection_, options)),
      on_settled_(std::move(on_settled)) {}

template <typename T>
Callback<T> Subscriber::OnLoop(void (Subscriber::*step)(const absl::StatusOr<T>&)) {
  return [loop = loop_, weak = weak_from_this(), step](absl::StatusOr<T> result) {
    loop.Post([weak, step, result = std::move(result)] {
      const std::shared_ptr<Subscriber> self = weak.lock();
      if (self != nullptr && !self->watch_->stopped()) ((*self).*step)(result);
    });
  };
}

void Subscriber::Start() {
  // A failure is reported through done(), so started() must not report it as well.
  started_.promise().Catch([] {});
  watch_->Start(OnLoop(&Subscriber::OnStarted));
}

void Subscriber::Stop() {
  watch_->Stop();
  started_.Reject(absl::CancelledError("the subscription was destroyed before its watch began"));
  done_.Resolve();
}

void Subscriber::OnStarted(const absl::StatusOr<std::monostate>& result) {
  if (!result.ok()) {
    // Whoever awaits started() has been told, and may never look at done().
    if (started_awaited_) done().Catch([] {});
    return Fail(result.status());
  }
  started_.Resolve();
  watch_->Next(OnLoop(&Subscriber::OnBatch));
}

void Subscriber::OnBatch(const absl::StatusOr<Watch::Batch>& batch) {
  if (!batch.ok()) return Fail(batch.status());
  if (batch->empty()) return Stop();
  for (const Snapshot& settled : *batch) {
    try {
      on_settled_(settled);
    } catch (...) {
      return Fail(std::current_exception());
    }
    if (watch_->stopped()) return;
  }
  watch_->Next(OnLoop(&Subscriber::OnBatch));
}

void Subscriber::Fail(const Reason& reason) {
  watch_->Stop();
  started_.Reject(reason);
  done_.Reject(reason);
}

}  // namespace promised::remote
