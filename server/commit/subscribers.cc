#include "server/commit/subscribers.h"

#include <algorithm>
#include <vector>

namespace promised::server {
namespace {

// A watch that is not being read keeps what it was handed.
bool AreFew(const Records& settled) {
  std::size_t bytes = 0;
  for (const Record& record : settled) {
    bytes += sizeof record + sizeof *record.settlement + record.id.size();
    if (record.settlement->short_body)
      bytes += std::min<std::size_t>(record.settlement->value.size, 1024);
    if (!record.tags) continue;
    for (const auto& [key, value] : *record.tags) bytes += key.size() + value.size();
  }
  return bytes <= std::size_t{1} << 20;
}

}  // namespace

Subscribers::Ticket Subscribers::AddWaiter(std::string id, Waiter waiter) {
  const std::lock_guard lock(mutex_);
  waiters_.emplace(Key(std::move(id), ++tickets_), std::move(waiter));
  return tickets_;
}

void Subscribers::RemoveWaiter(std::string_view id, Ticket ticket) {
  Waiter removed;
  const std::lock_guard lock(mutex_);
  const auto found = waiters_.find(ByIdThenTicket::View(id, ticket));
  if (found == waiters_.end()) return;
  removed = std::move(found->second);
  waiters_.erase(found);
}

absl::StatusOr<std::optional<Subscribers::Ticket>> Subscribers::Sleep(Sleeper sleeper) {
  const std::lock_guard lock(mutex_);
  if (!cut_off_.ok()) return cut_off_;
  if (sleeper.read_through < published_) return std::nullopt;
  sleepers_.emplace(++tickets_, std::move(sleeper));
  return tickets_;
}

Revision Subscribers::Rouse(Ticket ticket) {
  decltype(sleepers_)::node_type roused;
  const std::lock_guard lock(mutex_);
  roused = sleepers_.extract(ticket);
  return roused ? published_ : 0;
}

Revision Subscribers::published() const {
  const std::lock_guard lock(mutex_);
  return published_;
}

void Subscribers::Publish(Records settled) {
  if (settled.empty()) return;
  std::vector<std::pair<Waiter, const Record*>> answered;
  std::unique_lock lock(mutex_);
  for (const Record& record : settled) {
    auto at = waiters_.lower_bound(ByIdThenTicket::View(record.id, 0));
    for (; at != waiters_.end() && at->first.first == record.id; at = waiters_.erase(at)) {
      answered.emplace_back(std::move(at->second), &record);
    }
  }
  lock.unlock();
  for (auto& [waiter, record] : answered) waiter(record);

  std::vector<std::pair<Sleeper, Revision>> woken;
  lock.lock();
  published_ = settled.back().settlement->revision;
  for (auto at = sleepers_.begin(); at != sleepers_.end();) {
    Sleeper& sleeper = at->second;
    const auto first = std::ranges::find_if(settled, [&](const Record& record) {
      return record.settlement->revision > sleeper.read_through && sleeper.selects(record);
    });
    if (first == settled.end()) {
      ++at;
      continue;
    }
    woken.emplace_back(std::move(sleeper), first->settlement->revision - 1);
    at = sleepers_.erase(at);
  }
  lock.unlock();
  if (woken.empty()) return;
  const auto handed =
      AreFew(settled) ? std::make_shared<const Records>(std::move(settled)) : nullptr;
  for (auto& [sleeper, revision] : woken) sleeper.wake(revision, handed);
}

void Subscribers::CutOff(const absl::Status& why) {
  std::unique_lock lock(mutex_);
  cut_off_ = why;
  auto waiters = std::exchange(waiters_, {});
  auto sleepers = std::exchange(sleepers_, {});
  const Revision published = published_;
  lock.unlock();
  for (auto& [key, waiter] : waiters) waiter(why);
  for (auto& [ticket, sleeper] : sleepers) sleeper.wake(published, nullptr);
}

void Subscribers::Resume(Revision revision) {
  const std::lock_guard lock(mutex_);
  cut_off_ = absl::OkStatus();
  published_ = revision;
}

}  // namespace promised::server
