#pragma once

#include <cstdint>
#include <memory>

#include "absl/functional/any_invocable.h"
#include "absl/time/time.h"
#include "client/cpp/api/connection.h"
#include "promised/v1/promised.pb.h"

namespace promised::remote {

// Sends the heartbeats of a lease or a deferred, and reports when they are no longer wanted. It
// learns of a settlement at once through a wait, and of a lost lease through a conflict. Use it
// only on the transport's thread.
class HeartbeatSender : public std::enable_shared_from_this<HeartbeatSender> {
 public:
  // `beat` is a valid heartbeat, which is due a few times in each `interval`.
  HeartbeatSender(Connection& connection, std::shared_ptr<const v1::Operation> beat,
                  absl::Duration interval, absl::AnyInvocable<void()> on_lost);

  // Sends the first beat after `delay`.
  void Start(absl::Duration delay);

  // After this, `on_lost` is not called.
  void Stop();

  // Sending three heartbeats in each interval allows one of them to be late.
  static absl::Duration Period(absl::Duration interval) { return interval / 3; }

 private:
  void BeatAfter(absl::Duration delay);
  void OnReply(const absl::StatusOr<SessionReply>& reply);
  void Lose();

  Connection& connection_;
  const std::shared_ptr<const v1::Operation> beat_;
  absl::Duration interval_;
  absl::AnyInvocable<void()> on_lost_;  // Null once stopped.
  std::uint64_t wait_ = 0;
};

}  // namespace promised::remote
