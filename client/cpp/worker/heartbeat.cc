#include "promised/heartbeat.h"

#include <atomic>
#include <mutex>
#include <utility>

#include "client/cpp/api/access.h"
#include "client/cpp/api/connection.h"
#include "client/cpp/worker/heartbeat_sender.h"

namespace promised {

struct Heartbeat::State {
  std::atomic<bool> lost = false;
  std::mutex mutex;  // Guards `on_lost`, and is held while that runs.
  std::function<void()> on_lost;
  std::shared_ptr<remote::Pulse> pulse;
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
  state_->on_lost = std::move(on_lost);
  state_->pulse = std::make_shared<remote::Pulse>(
      *connection_, *remote::Access::MessageOf(beat), interval, [weak = std::weak_ptr(state_)] {
        const std::shared_ptr<State> state = weak.lock();
        if (state == nullptr) return;
        const std::lock_guard lock(state->mutex);
        state->lost = true;
        if (state->on_lost) state->on_lost();
      });
  connection_->transport().Post([pulse = state_->pulse] { pulse->Start(absl::ZeroDuration()); });
}

Heartbeat::~Heartbeat() {
  connection_->transport().Post([pulse = state_->pulse] { pulse->Stop(); });
  const std::lock_guard lock(state_->mutex);
  state_->on_lost = nullptr;
}

bool Heartbeat::lost() const { return state_->lost; }

}  // namespace promised
