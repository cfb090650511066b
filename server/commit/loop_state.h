#pragma once

// What other threads may know of a commit loop, even while its store hangs. Thread-safe.

#include <atomic>
#include <cstdint>
#include <optional>
#include <utility>

#include "absl/functional/any_invocable.h"
#include "core/checks/mutex.h"
#include "server/commit/namespace_stats.h"

namespace promised::server {

class LoopState {
 public:
  // `keep` has the loop live on with nobody using it.
  LoopState(engine::Time now, absl::AnyInvocable<void() const> keep)
      : last_turn(now), keep_(std::move(keep)) {}

  // As of the latest commit that this server knows of.
  [[nodiscard]] NamespaceStats stats() const;
  // The namespace's signing key, which is set before any caller hears of a turn.
  [[nodiscard]] engine::Digest secret() const;
  [[nodiscard]] bool kept() const { return kept_; }

  // Has the loop kept. Returns false if it is already.
  bool Keep();
  // If nothing is pending, and there has been no turn since `time`, the loop stops being kept and
  // hands over its statistics.
  std::optional<NamespaceStats> ReleaseIfIdleSince(engine::Time time);

  // The rest is for the loop.

  void SetSecret(const engine::Digest& secret);
  // This also has the loop kept.
  void SetLevels(NamespaceStats levels);
  // Counts a durable commit of this server's.
  void Count(const engine::Changes& changes);
  void CountDeleted(std::uint64_t promises);

  std::atomic<engine::Time> last_turn;  // On the monotonic clock.
  std::atomic<std::uint64_t> commits_seen = 0;
  // Whether the loop waits for its owner to retry the store.
  std::atomic<bool> in_outage = false;

 private:
  const absl::AnyInvocable<void() const> keep_;
  std::atomic<bool> kept_ = false;
  mutable Mutex mutex_;
  NamespaceStats stats_ ABSL_GUARDED_BY(mutex_);
  engine::Digest secret_ ABSL_GUARDED_BY(mutex_) = {};
};

}  // namespace promised::server
