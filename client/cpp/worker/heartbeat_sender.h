#pragma once

#include <cstdint>
#include <memory>

#include "absl/functional/any_invocable.h"
#include "absl/time/time.h"
#include "client/cpp/api/connection.h"
#include "promised/v1/promised.pb.h"

namespace promised::remote {

// Repeats the heartbeat of a lease or a deferred, and notices when that is no longer wanted: at
// once by a wait if the promise settles, and otherwise by a conflict. For the transport's thread.
class Pulse : public std::enable_shared_from_this<Pulse> {
 public:
  // `beat` is a valid heartbeat, which is due a few times in each `interval`.
  Pulse(Connection& connection, std::shared_ptr<const v1::Operation> beat, absl::Duration interval,
        absl::AnyInvocable<void()> on_lost);

  // Sends the first beat after `delay`.
  void Start(absl::Duration delay);

  // After this, `on_lost` is not called.
  void Stop();

  // A third leaves room for one beat to be late, and for the time that each takes.
  static absl::Duration Period(absl::Duration interval) { return interval / 3; }

 private:
  void BeatAfter(absl::Duration delay);
  void OnReply(const absl::StatusOr<v1::Reply*>& reply);
  void Lose();

  Connection& connection_;
  const std::shared_ptr<const v1::Operation> beat_;
  absl::Duration interval_;
  absl::AnyInvocable<void()> on_lost_;  // Null once stopped.
  std::uint64_t wait_ = 0;
};

}  // namespace promised::remote
