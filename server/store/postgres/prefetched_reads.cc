#include "server/store/postgres/prefetched_reads.h"

#include <algorithm>

#include "server/store/codec.h"
#include "server/store/postgres/schema.h"

namespace promised::server::postgres {
namespace {

// A turn that needs more ids than one statement may take reads them later, in pieces.
std::span<const std::string_view> IdsOf(const PrefetchHint& hint) {
  return hint.ids.first(hint.ids.size() <= kStatementRows ? hint.ids.size() : 0);
}

// How promised.begin_turn numbers its records.
enum Part : std::uint8_t { kHistory = 1, kPending };

}  // namespace

Statement LockAndPrefetch(const std::string& name, std::uint64_t wait_millis,
                          const PrefetchHint& hint) {
  Array keys = Array::OfBytes();
  for (const std::string_view id : IdsOf(hint)) keys.Add(KeyOf(name, id));
  const engine::Header seen = hint.seen.value_or(engine::Header{.commits = INT64_MAX});
  return {"select * from promised.begin_turn($1, $2, $3, $4, $5, $6)",
          {name, Encode(wait_millis), Encode(seen.commits), Encode(seen.revision),
           Encode(kStatementRows), keys.Finish()}};
}

PrefetchedReads PrefetchedReads::From(const Rows& rows, const PrefetchHint& hint) {
  PrefetchedReads prefetched;
  prefetched.seen_ = hint.seen;
  for (const std::string_view id : IdsOf(hint)) prefetched.by_id_.try_emplace(std::string(id));
  for (int i = 1; i < rows.size(); ++i) {
    Record record;
    // With nothing prefetched, only the commands that need the damaged record will fail.
    if (!Decode(rows.Bytes(i, 0), record)) return PrefetchedReads();
    const std::uint64_t part = rows.Number(i, 2);
    if (part == kHistory) prefetched.history_.push_back(record);
    if (part == kPending) {
      prefetched.pending_.push_back(std::move(record));
    } else {
      std::optional<Record>& known = prefetched.by_id_[record.id.str()];
      known = std::move(record);
    }
  }
  return prefetched;
}

std::optional<Records> PrefetchedReads::ScanHistory(Revision after, std::size_t limit) const {
  if (!seen_ || after != seen_->revision || history_.empty()) return std::nullopt;
  if (history_.size() == kStatementRows && limit > kStatementRows) return std::nullopt;
  return Records(history_.begin(), history_.begin() + std::min(limit, history_.size()));
}

std::optional<Records> PrefetchedReads::ReadPendingSince(std::uint64_t commits) const {
  if (!seen_ || commits != seen_->commits || pending_.size() == kStatementRows) return std::nullopt;
  return pending_;
}

std::optional<Records> PrefetchedReads::FindSettled(std::span<const std::string_view> ids) const {
  Records records;
  for (const std::string_view id : ids) {
    const auto known = by_id_.find(absl::string_view(id.data(), id.size()));
    if (known == by_id_.end()) return std::nullopt;
    if (known->second) records.push_back(*known->second);
  }
  return records;
}

}  // namespace promised::server::postgres
