#include "server/commit/loop_state.h"

namespace promised::server {

NamespaceStats LoopState::stats() const {
  const MutexLock lock(mutex_);
  return stats_;
}

engine::Digest LoopState::secret() const {
  const MutexLock lock(mutex_);
  return secret_;
}

bool LoopState::Keep() {
  if (kept_.exchange(true)) return false;
  keep_();
  return true;
}

std::optional<NamespaceStats> LoopState::ReleaseIfIdleSince(engine::Time time) {
  const MutexLock lock(mutex_);
  if (stats_.pending > 0 || last_turn.load() >= time || in_outage) return std::nullopt;
  kept_ = false;
  return std::exchange(stats_, {});
}

void LoopState::SetSecret(const engine::Digest& secret) {
  const MutexLock lock(mutex_);
  secret_ = secret;
}

void LoopState::SetLevels(NamespaceStats levels) {
  MutexLock lock(mutex_);
  stats_.SetLevels(std::move(levels));
  lock.unlock();
  Keep();
}

void LoopState::Count(const engine::Changes& changes) {
  const MutexLock lock(mutex_);
  secret_ = changes.header.keys.current;
  stats_.Count(changes);
}

void LoopState::CountDeleted(std::uint64_t promises) {
  const MutexLock lock(mutex_);
  stats_.deleted += promises;
}

}  // namespace promised::server
