#include "server/commit/migration.h"

#include <memory>

#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "server/runtime/log.h"

namespace promised::server {
namespace {

constexpr std::size_t kRecordsInCommit = 10'000;
constexpr std::chrono::seconds kMigrationLogInterval{1};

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

  PROMISED_ASSIGN_OR_RETURN(changes.indexed,
                            snapshot.ScanHistory(header.indexed_through, kRecordsInCommit));
  const bool done = changes.indexed.size() < kRecordsInCommit;
  const Revision reached = done ? header.revision : changes.indexed.back().settlement->revision;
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
