#include "promised/heartbeat.h"

#include <atomic>
#include <utility>

#include "client/cpp/api/access.h"
#include "client/cpp/api/connection.h"
#include "client/cpp/worker/heartbeat_sender.h"
#include "core/checks/mutex.h"

namespace promised {

struct Heartbeat::State {
  std::atomic<bool> lost = false;
  Mutex mutex;  // It is held while `on_lost` runs.
  std::function<void()> on_lost ABSL_GUARDED_BY(mutex);
  std::shared_ptr<remote::HeartbeatSender> sender;
};

Heartbeat::Heartbeat(const Client& client, std::string id, absl::Duration interval,
                     std::function<void()> on_lost)
    : Heartbeat(client.connection_, std::move(id), interval, std::move(on_lost)) {}

Heartbeat::Heartbeat(const BlockingClient& client, std::string id, absl::Duration interval,
                     std::function<void()> on_lost)
    : Heartbeat(client.connection_, std::move(id), interval, std::move(on_lost)) {}

Heartbeat::Heartbeat(std::shared_ptr<remote::Connection> connection, std::string id,
                     absl::Duration interval, std::function<void()> on_lost)
    : connection_(std::move(connection)), state_(std::make_shared<State>()) {
  const Operation beat = Operation::Heartbeat(std::move(id), interval);
  if (!connection_->options_status().ok()) throw StatusError(connection_->options_status());
  if (!beat.status().ok()) throw StatusError(beat.status());
  MutexLock start_lock(state_->mutex);
  state_->on_lost = std::move(on_lost);
  start_lock.unlock();
  state_->sender = std::make_shared<remote::HeartbeatSender>(
      *connection_, *remote::Access::MessageOf(beat), interval, [weak = std::weak_ptr(state_)] {
        const std::shared_ptr<State> state = weak.lock();
        if (state == nullptr) return;
        const MutexLock lock(state->mutex);
        state->lost = true;
        if (state->on_lost) state->on_lost();
      });
  connection_->transport().Post([sender = state_->sender] { sender->Start(absl::ZeroDuration()); });
}

Heartbeat::~Heartbeat() {
  connection_->transport().Post([sender = state_->sender] { sender->Stop(); });
  const MutexLock lock(state_->mutex);
  state_->on_lost = nullptr;
}

bool Heartbeat::lost() const { return state_->lost; }

}  // namespace promised
