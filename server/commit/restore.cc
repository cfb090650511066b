#include "server/commit/restore.h"

#include <span>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "server/commit/tombstones.h"

namespace promised::server {
namespace {

// Bounds what is held at once besides the engine itself.
constexpr std::size_t kChunk = 10'000;

// The number under which the ids that a pending promise waits for are stored; zero if none are.
engine::Sequence ListOf(const Record& record) {
  if (record.step()) return record.step()->awaited_list;
  return record.join() ? record.sequence : 0;
}

std::size_t LinksToMake(const Record& record) {
  return 1 + (record.join() ? record.join()->input_count : 0) +
         (record.step() ? record.step()->awaited_count : 0);
}

absl::Status RestoreQueues(engine::Engine& engine, StoreSnapshot& snapshot, std::uint64_t seen) {
  const engine::Header& header = snapshot.header();
  if (header.queues_written_by > seen) {
    PROMISED_ASSIGN_OR_RETURN(engine::SettingsByQueue settings, snapshot.ReadQueues());
    engine.RestoreQueues(std::move(settings));
  }
  const bool is_reset = seen == 0 || header.groups_reset_by > seen || engine.wants_all_groups();
  if (header.groups_written_by > (is_reset ? 0 : seen)) {
    PROMISED_ASSIGN_OR_RETURN(auto usages, snapshot.ReadGroupsSince(is_reset ? 0 : seen));
    engine.RestoreGroups(std::move(usages), is_reset);
  }
  return absl::OkStatus();
}

absl::Status Relink(std::span<const Record* const> records, engine::Engine& engine,
                    StoreSnapshot& snapshot) {
  std::vector<engine::Sequence> lists;
  for (const Record* record : records) {
    if (ListOf(*record) != 0) lists.push_back(ListOf(*record));
  }
  PROMISED_ASSIGN_OR_RETURN(auto inputs, snapshot.ReadInputs(lists));
  absl::flat_hash_set<std::string_view> ids;
  for (const engine::Inputs& list : inputs) {
    if (!list) return absl::DataLossError("a pending promise has lost its inputs");
    for (const std::string& id : *list) {
      if (!engine.IsPending(id)) ids.insert(id);
    }
  }
  for (const Record* record : records) {
    if (record->step() && !record->step()->source.empty() &&
        (record->step()->stage != engine::Stage::kAwaitingSource || record->is_undo())) {
      ids.insert(record->step()->source);
    }
  }
  PROMISED_ASSIGN_OR_RETURN(auto found, snapshot.FindSettled(std::vector(ids.begin(), ids.end())));
  engine::Engine::SettledById settled;
  for (const Record& record : found) settled.emplace(record.id, &record);

  auto list = inputs.begin();
  for (const Record* record : records) {
    std::span<const std::string> own;
    if (ListOf(*record) != 0) own = **list++;
    PROMISED_RETURN_IF_ERROR(engine.Relink(*record, own, settled));
  }
  return absl::OkStatus();
}

absl::Status RelinkAll(engine::Engine& engine, StoreSnapshot& snapshot) {
  const std::vector<const Record*> unlinked = engine.TakeUnlinked();
  for (auto first = unlinked.begin(); first != unlinked.end();) {
    auto last = first;
    for (std::size_t links = 0; last != unlinked.end() && links < kChunk; ++last) {
      links += LinksToMake(**last);
    }
    PROMISED_RETURN_IF_ERROR(Relink({first, last}, engine, snapshot));
    first = last;
  }
  return absl::OkStatus();
}

// An engine with a promise too many or too few must not commit. It is loaded afresh instead.
absl::Status CheckCount(const engine::Engine& engine) {
  if (engine.pending() == engine.header().pending) return absl::OkStatus();
  return absl::DataLossError(absl::StrCat("found ", engine.pending(), " pending promises where ",
                                          engine.header().pending, " were committed"));
}

}  // namespace

absl::StatusOr<std::unique_ptr<engine::Engine>> Restore(const std::string& name,
                                                        StoreSnapshot& snapshot) {
  auto engine = std::make_unique<engine::Engine>(name, snapshot.header());
  for (std::string after;;) {
    PROMISED_ASSIGN_OR_RETURN(auto records, snapshot.ScanPending("", after, kChunk));
    if (records.empty()) break;
    after = records.back().id;
    for (Record& record : records) engine->Restore(std::move(record));
  }
  PROMISED_RETURN_IF_ERROR(CheckCount(*engine));
  PROMISED_RETURN_IF_ERROR(RelinkAll(*engine, snapshot));
  PROMISED_RETURN_IF_ERROR(RestoreQueues(*engine, snapshot, 0));
  return engine;
}

bool CanCatchUp(const engine::Header& seen, const engine::Header& latest) {
  return latest.swept <= seen.revision && latest.cleared_by <= seen.commits &&
         TombstonesCover(seen, latest);
}

absl::Status CatchUp(engine::Engine& engine, StoreSnapshot& snapshot, Subscribers& subscribers) {
  const engine::Header& latest = snapshot.header();
  PROMISED_ASSIGN_OR_RETURN(const auto deleted, ForgetDeleted(engine, snapshot));
  // Each caller asks again, and learns what the id means now.
  subscribers.CutOff(deleted, absl::UnavailableError("the promise has been deleted"));
  for (Revision seen = engine.header().revision; seen < latest.revision;) {
    PROMISED_ASSIGN_OR_RETURN(Records settled, snapshot.ScanHistory(seen, kChunk));
    const Revision after = seen;
    for (const Record& record : settled) {
      if (record.settlement->revision > std::max(seen, latest.deleted_through) + 1) break;
      seen = record.settlement->revision;
      engine.Forget(record);
    }
    if (settled.empty()) seen = std::max(seen, latest.deleted_through);
    if (seen == after || (!settled.empty() && settled.back().settlement->revision != seen)) {
      return absl::DataLossError("its history has a gap");
    }
    subscribers.Publish(std::move(settled), after, seen);
  }
  PROMISED_ASSIGN_OR_RETURN(Records pending, snapshot.ReadPendingSince(engine.header().commits));
  for (Record& record : pending) engine.Restore(std::move(record));
  PROMISED_RETURN_IF_ERROR(RestoreQueues(engine, snapshot, engine.header().commits));
  engine.set_header(snapshot.header());
  PROMISED_RETURN_IF_ERROR(CheckCount(engine));
  return RelinkAll(engine, snapshot);
}

}  // namespace promised::server
