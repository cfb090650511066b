#include "server/commit/idle_watches.h"

#include <algorithm>

namespace promised::server {
namespace {

std::size_t SizeOfBucket(const auto& index, const auto& key) {
  const auto found = index.find(key);
  return found == index.end() ? 0 : found->second.size();
}

// Returns true if that was the last ticket under the key.
bool Unfile(auto& index, const auto& key, IdleWatches::Ticket ticket) {
  const auto found = index.find(key);
  found->second.erase(ticket);
  if (!found->second.empty()) return false;
  index.erase(found);
  return true;
}

}  // namespace

engine::Term IdleWatches::RarestTerm(const engine::Selection& selection) const {
  std::size_t fewest = 0;
  for (const std::string& prefix : selection.prefixes) {
    // Every settlement has the empty prefix, so any term is better.
    fewest = std::max(fewest, prefix.empty() ? SIZE_MAX : SizeOfBucket(by_prefix_, prefix));
  }
  engine::Term rarest;
  for (engine::Term& term : selection.Terms()) {
    if (const std::size_t size = SizeOfBucket(by_term_, term); size < fewest) {
      fewest = size;
      rarest = std::move(term);
    }
  }
  return rarest;
}

void IdleWatches::Add(Ticket ticket, IdleWatch watch) {
  engine::Term term = RarestTerm(*watch.selection);
  if (!term.empty()) {
    by_term_[term].insert(ticket);
  } else {
    for (const std::string& prefix : watch.selection->prefixes) {
      Bucket& bucket = by_prefix_[prefix];
      if (bucket.empty()) ++prefix_lengths_[prefix.size()];
      bucket.insert(ticket);
    }
  }
  entries_.emplace(ticket, Entry{std::move(watch), std::move(term)});
}

IdleWatch IdleWatches::Take(Ticket ticket) {
  auto node = entries_.extract(ticket);
  if (!node) return {};
  Entry& entry = node.mapped();
  if (!entry.term.empty()) {
    Unfile(by_term_, entry.term, ticket);
  } else {
    for (const std::string& prefix : entry.watch.selection->prefixes) {
      if (Unfile(by_prefix_, prefix, ticket) && --prefix_lengths_[prefix.size()] == 0) {
        prefix_lengths_.erase(prefix.size());
      }
    }
  }
  return std::move(entry.watch);
}

void IdleWatches::Match(const Bucket& bucket, const Record& record,
                        std::vector<Ticket>& matched) const {
  for (const Ticket ticket : bucket) {
    const IdleWatch& watch = entries_.at(ticket).watch;
    if (record.settlement->revision > watch.read_through &&
        watch.selection->HasSettlement(record)) {
      matched.push_back(ticket);
    }
  }
}

std::vector<std::pair<IdleWatch, Revision>> IdleWatches::TakeWoken(const Records& settled) {
  std::vector<std::pair<IdleWatch, Revision>> woken;
  std::vector<Ticket> matched;
  for (auto record = settled.begin(); record != settled.end() && !entries_.empty(); ++record) {
    for (const auto& [length, count] : prefix_lengths_) {
      if (length > record->id.size()) break;
      const std::string_view prefix = record->id.view().substr(0, length);
      const auto found = by_prefix_.find(absl::string_view(prefix.data(), prefix.size()));
      if (found != by_prefix_.end()) Match(found->second, *record, matched);
    }
    if (!by_term_.empty() && (record->tags() || record->has_parent())) {
      engine::ForEachTerm(*record, [&](const engine::Term& term) {
        const auto found = by_term_.find(term);
        if (found != by_term_.end()) Match(found->second, *record, matched);
      });
    }
    for (const Ticket ticket : matched) {
      woken.emplace_back(Take(ticket), record->settlement->revision - 1);
    }
    matched.clear();
  }
  return woken;
}

std::vector<IdleWatch> IdleWatches::TakeAll() {
  std::vector<IdleWatch> all;
  all.reserve(entries_.size());
  for (auto& [ticket, entry] : entries_) all.push_back(std::move(entry.watch));
  *this = {};
  return all;
}

}  // namespace promised::server
