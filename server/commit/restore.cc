#include "server/commit/restore.h"

#include <span>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"

namespace promised::server {
namespace {

// Bounds what is held at once besides the engine itself.
constexpr std::size_t kChunk = 10'000;

absl::Status Relink(std::span<const Record* const> records, engine::Engine& engine,
                    StoreSnapshot& snapshot) {
  std::vector<engine::Sequence> joins;
  for (const Record* record : records) {
    if (record->join) joins.push_back(record->sequence);
  }
  PROMISED_ASSIGN_OR_RETURN(auto inputs, snapshot.ReadInputs(joins));
  absl::flat_hash_set<std::string_view> ids;
  for (const engine::Inputs& list : inputs) {
    if (!list) return absl::DataLossError("a pending join has lost its inputs");
    for (const std::string& id : *list) {
      if (!engine.IsPending(id)) ids.insert(id);
    }
  }
  for (const Record* record : records) {
    if (record->step && record->step->stage != engine::Stage::kAwaitingSource &&
        record->kind != engine::Kind::kSubmit) {
      ids.insert(record->step->source);
    }
  }
  PROMISED_ASSIGN_OR_RETURN(auto found, snapshot.FindSettled(std::vector(ids.begin(), ids.end())));
  engine::Engine::SettledById settled;
  for (const Record& record : found) settled.emplace(record.id, &record);

  auto list = inputs.begin();
  for (const Record* record : records) {
    std::span<const std::string> own;
    if (record->join) own = **list++;
    PROMISED_RETURN_IF_ERROR(engine.Relink(*record, own, settled));
  }
  return absl::OkStatus();
}

absl::Status RelinkAll(engine::Engine& engine, StoreSnapshot& snapshot) {
  const std::vector<const Record*> unlinked = engine.TakeUnlinked();
  for (auto first = unlinked.begin(); first != unlinked.end();) {
    auto last = first;
    for (std::size_t links = 0; last != unlinked.end() && links < kChunk; ++last) {
      links += (*last)->join ? (*last)->join->input_count : 1;
    }
    PROMISED_RETURN_IF_ERROR(Relink({first, last}, engine, snapshot));
    first = last;
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<std::unique_ptr<engine::Engine>> Restore(const std::string& name,
                                                        StoreSnapshot& snapshot) {
  auto engine = std::make_unique<engine::Engine>(name, snapshot.header());
  std::uint64_t pending = 0;
  for (std::string after;;) {
    PROMISED_ASSIGN_OR_RETURN(auto records, snapshot.ScanPending("", after, kChunk));
    if (records.empty()) break;
    after = records.back().id;
    pending += records.size();
    for (Record& record : records) engine->Restore(std::move(record));
  }
  if (pending != snapshot.header().pending) {
    return absl::DataLossError(absl::StrCat("found ", pending, " pending promises where ",
                                            snapshot.header().pending, " were committed"));
  }

  PROMISED_RETURN_IF_ERROR(RelinkAll(*engine, snapshot));
  return engine;
}

absl::Status CatchUp(engine::Engine& engine, StoreSnapshot& snapshot,
                     absl::FunctionRef<void(Records)> publish) {
  for (Revision seen = engine.header().revision; seen < snapshot.header().revision;) {
    PROMISED_ASSIGN_OR_RETURN(Records settled, snapshot.ScanHistory(seen, kChunk));
    seen += settled.size();
    if (settled.empty() || settled.back().settlement->revision != seen) {
      return absl::DataLossError("its history has a gap");
    }
    for (const Record& record : settled) engine.Forget(record);
    publish(std::move(settled));
  }
  PROMISED_ASSIGN_OR_RETURN(Records pending, snapshot.ReadPendingSince(engine.header().commits));
  for (Record& record : pending) engine.Restore(std::move(record));
  engine.set_header(snapshot.header());
  return RelinkAll(engine, snapshot);
}

}  // namespace promised::server
