#include "server/store/store.h"

#include "core/checks/status_macros.h"

namespace promised::server {

absl::StatusOr<Records> StoreSnapshot::ReadIndexed(Revisions revisions) {
  PROMISED_ASSIGN_OR_RETURN(auto found, ReadSettled(revisions));
  Records records;
  records.reserve(found.size());
  for (std::optional<Record>& record : found) {
    if (!record) return absl::DataLossError("a settled promise has lost its record");
    records.push_back(*std::move(record));
  }
  return records;
}

absl::Status Store::ForEachNamespace(absl::FunctionRef<absl::Status(StoredNamespace&)> visit,
                                     Vacant vacant) {
  constexpr std::size_t kPage = 5'000;
  for (std::string first;;) {
    PROMISED_ASSIGN_OR_RETURN(std::vector<StoredNamespace> page, ScanNamespaces(first, kPage));
    if (!page.empty()) first = NameAfter(page.back().name);
    for (StoredNamespace& stored : page) {
      if (vacant == Vacant::kVisited || !stored.header.vacant())
        PROMISED_RETURN_IF_ERROR(visit(stored));
    }
    if (page.size() < kPage) return absl::OkStatus();
  }
}

}  // namespace promised::server
