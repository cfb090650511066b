#include "server/store/postgres/journal_cache.h"

#include <utility>

namespace promised::server::postgres {
namespace {

constexpr std::size_t kCacheBytes = std::size_t{64} << 20;
// Roughly what a journal, an entry or a decoded record takes in memory, besides its stored bytes.
constexpr std::size_t kItemBytes = 500;

}  // namespace

std::shared_ptr<Journal> JournalCache::Find(const std::string& name) const {
  const MutexLock lock(mutex_);
  const auto found = by_name_.find(name);
  return found == by_name_.end() ? nullptr : found->second->journal;
}

void JournalCache::Keep(const std::string& name, std::shared_ptr<Journal> journal) {
  const Journal::Extent extent = journal->extent();
  const std::size_t items = 1 + extent.entries + extent.records;
  // What is replaced or evicted is freed after the lock has been released.
  std::list<Kept> evicted;
  const MutexLock lock(mutex_);
  const auto [place, added] = by_name_.try_emplace(name);
  if (added) place->second = by_use_.insert(by_use_.end(), {name});
  by_use_.splice(by_use_.end(), by_use_, place->second);
  Kept& kept = by_use_.back();
  kept.journal.swap(journal);
  cost_ -= std::exchange(kept.cost, items * kItemBytes + extent.bytes);
  for (cost_ += kept.cost; cost_ > kCacheBytes; cost_ -= evicted.back().cost) {
    evicted.splice(evicted.end(), by_use_, by_use_.begin());
    by_name_.erase(evicted.back().name);
  }
}

void JournalCache::Forget(const std::string& name) {
  const MutexLock lock(mutex_);
  const auto found = by_name_.find(name);
  if (found == by_name_.end()) return;
  cost_ -= found->second->cost;
  by_use_.erase(found->second);
  by_name_.erase(found);
}

}  // namespace promised::server::postgres
