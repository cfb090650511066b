#include "server/store/postgres/prefetched_reads.h"

#include <algorithm>
#include <utility>

#include "server/store/postgres/connection.h"

namespace promised::server::postgres {

PrefetchedReads::PrefetchedReads(const PrefetchHint& hint, Records history, Records pending,
                                 Records found)
    : seen_(hint.seen), history_(std::move(history)), pending_(std::move(pending)) {
  by_id_.reserve(hint.ids.size());
  for (const std::string_view id : hint.ids) by_id_.try_emplace(std::string(id));
  for (const Record& record : history_) by_id_[record.id.str()] = record;
  for (Record& record : found) {
    std::optional<Record>& known = by_id_[record.id.str()];
    known = std::move(record);
  }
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

Records PrefetchedReads::FindSettled(std::span<const std::string_view> ids,
                                     std::vector<std::string_view>& unknown) const {
  Records records;
  for (const std::string_view id : ids) {
    const auto known = by_id_.find(absl::string_view(id.data(), id.size()));
    if (known == by_id_.end()) {
      unknown.push_back(id);
    } else if (known->second) {
      records.push_back(*known->second);
    }
  }
  return records;
}

}  // namespace promised::server::postgres
