#include "server/backup/import.h"

#include <chrono>
#include <map>
#include <set>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "server/backup/export_file.h"
#include "server/runtime/log.h"

namespace promised::server {
namespace {

constexpr std::chrono::seconds kProgressInterval{2};

// Gives `visit` each part, and logs how far it has come, as "`verb` N`suffix`".
template <typename Visit>
absl::StatusOr<std::uint64_t> ForEachPart(const std::string& path, const char* verb,
                                          const std::string& suffix, Visit visit) {
  ExportReader reader(path);
  std::uint64_t count = 0;
  for (auto logged_at = std::chrono::steady_clock::now();;) {
    PROMISED_ASSIGN_OR_RETURN(std::optional<ExportPart> part, reader.Next());
    if (part) {
      count += part->changes.pending.size() + part->changes.settled.size();
      PROMISED_RETURN_IF_ERROR(visit(*part));
    }
    if (const auto now = std::chrono::steady_clock::now();
        !part || now - logged_at >= kProgressInterval) {
      LogInfo(absl::StrCat(verb, " ", count, suffix, " promises"));
      logged_at = now;
    }
    if (!part) return count;
  }
}

absl::Status NotEmpty() {
  return absl::FailedPreconditionError(
      "the store is not empty; import into a new data folder or database");
}

// `changes.header.commits` is how many the namespace has had so far.
absl::Status CommitNext(Store& store, const std::string& name, engine::Changes& changes) {
  absl::StatusOr<std::unique_ptr<Transaction>> transaction = store.Begin(name, {});
  while (absl::IsAborted(transaction.status())) transaction = store.Begin(name, {});
  PROMISED_RETURN_IF_ERROR(transaction.status());
  if (!(*transaction)->CheckRoom().ok()) {
    return absl::UnavailableError("the disk is full (No space left on device)");
  }
  if ((*transaction)->snapshot().header().commits != changes.header.commits++) return NotEmpty();
  return (*transaction)->Commit(changes);
}

}  // namespace

absl::StatusOr<std::uint64_t> CheckExport(const std::string& path) {
  return ForEachPart(path, "checked", "", [](const ExportPart&) { return absl::OkStatus(); });
}

absl::Status ImportInto(Store& store, const std::string& path, std::uint64_t total) {
  PROMISED_ASSIGN_OR_RETURN(const auto stored, store.ScanNamespaces("", 1));
  if (!stored.empty()) return NotEmpty();

  std::map<std::string, engine::Header> headers;
  std::set<std::string> deleted;
  const auto write = [&](ExportPart& part) {
    engine::Header& header = headers[part.name];
    engine::Header& next = part.changes.header;
    if (next.vacant()) deleted.insert(part.name);
    // These count commits, which begin again here.
    next.commits = header.commits;
    next.cleared_by = 0;
    next.queues_written_by = std::min<std::uint64_t>(next.queues_written_by, 1);
    next.groups_written_by = std::min<std::uint64_t>(next.groups_written_by, 1);
    next.groups_reset_by = 0;
    // A store indexes what it is given, whatever format that came in.
    next.indexed_through = engine::kAllIndexed;
    next.dropped =
        (header.commits == 0 ? next.revision : header.dropped) - part.changes.settled.size();
    next.importing = true;
    absl::Status status = CommitNext(store, part.name, part.changes);
    header = part.changes.header;
    return status;
  };
  PROMISED_RETURN_IF_ERROR(
      ForEachPart(path, "imported", absl::StrCat(" of ", total), write).status());
  for (const auto& [name, header] : headers) {
    engine::Changes changes{.header = header};
    changes.header.importing = false;
    if (deleted.contains(name)) changes.header.cleared_by = header.commits + 1;
    PROMISED_RETURN_IF_ERROR(CommitNext(store, name, changes));
  }
  LogInfo("the import is complete");
  return absl::OkStatus();
}

}  // namespace promised::server
