#include "server/commit/migration.h"

#include <algorithm>
#include <memory>
#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "server/commit/store_failure.h"
#include "server/runtime/log.h"

namespace promised::server {
namespace {

constexpr std::size_t kRecordsInCommit = 10'000;
constexpr std::chrono::seconds kMigrationLogInterval{1};

// Gives the records that can be read, of the revisions after one and through another. Damage must
// not keep a server from starting, since the release before can no longer open the store.
absl::StatusOr<Records> ReadAroundDamage(Revision after, Revision through,
                                         StoreSnapshot& snapshot) {
  Records records;
  for (Revision revision = after + 1; revision <= through; ++revision) {
    const auto found = snapshot.ReadSettled({&revision, 1});
    if (absl::IsDataLoss(found.status())) continue;
    PROMISED_RETURN_IF_ERROR(found.status());
    if (const std::optional<Record>& record = found->front()) records.push_back(*record);
  }
  return records;
}

}  // namespace

absl::Status Migration::Migrate(const StoredNamespace& stored) {
  if (stored.header.indexed_through == engine::kAllIndexed || stored.header.importing) {
    return absl::OkStatus();
  }
  for (bool done = false; !done;) {
    PROMISED_ASSIGN_OR_RETURN(done, IndexMore(stored.name));
  }
  ++namespaces_;
  return absl::OkStatus();
}

absl::StatusOr<bool> Migration::IndexMore(const std::string& name) {
  const absl::StatusOr<std::unique_ptr<Transaction>> transaction = store_.Begin(name, {});
  if (absl::IsAborted(transaction.status())) return false;
  PROMISED_RETURN_IF_ERROR(transaction.status());
  StoreSnapshot& snapshot = (*transaction)->snapshot();
  engine::Changes changes{.header = snapshot.header()};
  engine::Header& header = changes.header;
  if (header.indexed_through == engine::kAllIndexed) return true;

  const Revision after = header.indexed_through;
  absl::StatusOr<Records> records = snapshot.ScanHistory(after, kRecordsInCommit);
  Revision reached = header.revision;
  if (absl::IsDataLoss(records.status())) {
    LogFailure("a namespace is damaged, so lists will lack some of it", name, records.status());
    reached = std::min(after + kRecordsInCommit, header.revision);
    records = ReadAroundDamage(after, reached, snapshot);
  } else if (records.ok() && records->size() == kRecordsInCommit) {
    reached = records->back().settlement->revision;
  }
  PROMISED_ASSIGN_OR_RETURN(changes.indexed, std::move(records));
  const bool done = reached == header.revision;
  header.dropped += reached - header.indexed_through - changes.indexed.size();
  header.indexed_through = done ? engine::kAllIndexed : reached;
  ++header.commits;
  PROMISED_RETURN_IF_ERROR((*transaction)->Commit(changes));

  promises_ += changes.indexed.size();
  if (const auto now = std::chrono::steady_clock::now();
      now >= logged_at_ + kMigrationLogInterval) {
    logged_at_ = now;
    LogInfo("indexing settled promises", {{"namespace", name},
                                          {"revision", absl::StrCat(reached)},
                                          {"of", absl::StrCat(header.revision)}});
  }
  return done;
}

void Migration::Finish() const {
  if (namespaces_ == 0) return;
  LogInfo("the migration is complete",
          {{"namespaces", absl::StrCat(namespaces_)}, {"promises", absl::StrCat(promises_)}});
}

}  // namespace promised::server
