#include "server/commit/subscribers.h"

#include <algorithm>
#include <vector>

#include "core/checks/invariant.h"

namespace promised::server {
namespace {

// A watch keeps the batch that woke it until its caller reads on, so only a small batch is shared.
bool IsSmallBatch(const Records& settled) {
  std::size_t bytes = 0;
  for (const Record& record : settled) {
    bytes += sizeof record + sizeof *record.settlement + record.id.size();
    if (record.settlement->short_body)
      bytes += std::min<std::size_t>(record.settlement->value.size, 1024);
    if (!record.tags()) continue;
    for (const auto& [key, value] : *record.tags()) bytes += key.size() + value.size();
  }
  return bytes <= std::size_t{1} << 20;
}

bool IsNewsToRun(const Record& child) {
  const engine::Operation* operation = child.operation().get();
  const bool was_reported = operation != nullptr && engine::IsOwnEffect(operation->type) &&
                            child.settlement->digest == engine::Digest() && !child.adoption() &&
                            child.settlement->cause <= engine::Cause::kRejected;
  return child.has_parent() && !was_reported && !child.is_ask();
}

}  // namespace

Subscribers::Ticket Subscribers::AddWaiter(std::string id, Waiter waiter) {
  const MutexLock lock(mutex_);
  waiters_.emplace(Key(std::move(id), ++tickets_), std::move(waiter));
  return tickets_;
}

void Subscribers::RemoveWaiter(std::string_view id, Ticket ticket) {
  Waiter removed;
  const MutexLock lock(mutex_);
  const auto found = waiters_.find(ByIdThenTicket::View(id, ticket));
  if (found == waiters_.end()) return;
  removed = std::move(found->second);
  waiters_.erase(found);
}

absl::StatusOr<std::optional<Subscribers::Ticket>> Subscribers::AddIdleWatch(IdleWatch watch) {
  const MutexLock lock(mutex_);
  if (!cut_off_.ok()) return cut_off_;
  if (watch.read_through < published_) return std::nullopt;
  idle_watches_.Add(++tickets_, std::move(watch));
  return tickets_;
}

Revision Subscribers::RemoveIdleWatch(Ticket ticket) {
  IdleWatch removed;
  const MutexLock lock(mutex_);
  removed = idle_watches_.Take(ticket);
  return removed.wake ? published_ : 0;
}

Revision Subscribers::published() const {
  const MutexLock lock(mutex_);
  return published_;
}

void Subscribers::TakeWaiters(std::string_view key, Keys keys,
                              absl::FunctionRef<void(Waiter)> take) {
  // A line feed sorts before all that an id may have, so these keys lie together.
  const auto matches = [&](std::string_view other) {
    return other.starts_with(key) &&
           (other.size() == key.size() || (keys == Keys::kAndBelow && other[key.size()] == '\n'));
  };
  auto at = waiters_.lower_bound(ByIdThenTicket::View(key, 0));
  for (; at != waiters_.end() && matches(at->first.first); at = waiters_.erase(at)) {
    take(std::move(at->second));
  }
}

void Subscribers::CutOff(std::span<const std::string> ids, const absl::Status& why) {
  std::vector<Waiter> ended;
  MutexLock lock(mutex_);
  for (const std::string& id : ids) {
    TakeWaiters(id, Keys::kAndBelow, [&](Waiter waiter) { ended.push_back(std::move(waiter)); });
  }
  lock.unlock();
  for (Waiter& waiter : ended) waiter(why);
}

void Subscribers::Publish(Records settled, Revision after, Revision through) {
  if (after == through) return;
  std::vector<std::pair<Waiter, const Record*>> answered;
  MutexLock lock(mutex_);
  for (const Record& record : settled) {
    if (waiters_.empty()) break;
    const auto answer = [&](Waiter waiter) { answered.emplace_back(std::move(waiter), &record); };
    if (record.kind == engine::Kind::kItem) {
      TakeWaiters(ItemsOf(record.item()->owner, record.item()->topic), Keys::kExact, answer);
      continue;
    }
    TakeWaiters(record.id, Keys::kAndBelow, answer);
    if (IsNewsToRun(record)) TakeWaiters(ChildrenOf(record.family()->parent), Keys::kExact, answer);
  }
  lock.unlock();
  for (auto& [waiter, record] : answered) waiter(record);

  lock.lock();
  Invariant(after == published_, "subscribers hear of every revision once, in order");
  published_ = through;
  std::vector<std::pair<IdleWatch, Revision>> woken = idle_watches_.TakeWoken(settled);
  lock.unlock();
  if (woken.empty()) return;
  const auto handed =
      IsSmallBatch(settled) ? std::make_shared<const Records>(std::move(settled)) : nullptr;
  for (auto& [watch, revision] : woken) watch.wake(revision, handed);
}

void Subscribers::CutOff(const absl::Status& why) {
  MutexLock lock(mutex_);
  cut_off_ = why;
  auto waiters = std::exchange(waiters_, {});
  std::vector<IdleWatch> idle_watches = idle_watches_.TakeAll();
  const Revision published = published_;
  lock.unlock();
  for (auto& [key, waiter] : waiters) waiter(why);
  for (IdleWatch& watch : idle_watches) watch.wake(published, nullptr);
}

void Subscribers::Resume(Revision revision) {
  const MutexLock lock(mutex_);
  cut_off_ = absl::OkStatus();
  published_ = revision;
}

}  // namespace promised::server
