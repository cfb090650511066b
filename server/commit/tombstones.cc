#include "server/commit/tombstones.h"

#include <algorithm>
#include <chrono>
#include <memory>
#include <string>
#include <utility>

#include "core/checks/status_macros.h"
#include "server/store/codec.h"

namespace promised::server {
namespace {

constexpr std::uint64_t kDeletionsKept = 256;
constexpr std::size_t kMostTombstones = 20'000;
// A server that is further behind than this is not serving anyway.
constexpr std::chrono::seconds kRecent{10};

engine::Sequence ListOfDeletion(std::uint64_t number) { return (std::uint64_t{1} << 62) + number; }

std::string TombstoneOf(const Record& record) {
  return static_cast<char>(record.kind) + Encode(record.sequence) +
         Encode(static_cast<std::uint64_t>(record.create_time.time_since_epoch().count()));
}

}  // namespace

void AddTombstones(engine::Changes& deletion) {
  engine::Header& header = deletion.header;
  std::vector<std::string> tombstones;
  for (auto record = deletion.dropped.rbegin(); record != deletion.dropped.rend(); ++record) {
    if (record->time() + kRecent < header.clock || tombstones.size() == kMostTombstones) {
      header.unrecorded_through = std::max(header.unrecorded_through, record->settlement->revision);
      break;
    }
    tombstones.push_back(TombstoneOf(*record));
  }
  if (tombstones.empty()) return;
  deletion.inputs.emplace_back(
      ListOfDeletion(++header.deletions),
      std::make_shared<const std::vector<std::string>>(std::move(tombstones)));
  if (header.deletions > kDeletionsKept) {
    deletion.dropped_inputs.push_back(ListOfDeletion(header.deletions - kDeletionsKept));
  }
}

bool TombstonesCover(const engine::Header& seen, const engine::Header& latest) {
  if (latest.deleted_through <= seen.revision) return true;
  // A step of the clock may have moved a promise's age, by which its tombstone finds it.
  return latest.unrecorded_through <= seen.revision && latest.stepped_at == seen.stepped_at &&
         latest.deletions - seen.deletions <= kDeletionsKept;
}

absl::StatusOr<std::vector<std::string>> ForgetDeleted(engine::Engine& engine,
                                                       StoreSnapshot& snapshot) {
  std::vector<std::string> ids;
  if (snapshot.header().deleted_through <= engine.header().revision) return ids;
  std::vector<engine::Sequence> numbers;
  for (auto number = engine.header().deletions; number < snapshot.header().deletions;) {
    numbers.push_back(ListOfDeletion(++number));
  }
  PROMISED_ASSIGN_OR_RETURN(const auto lists, snapshot.ReadInputs(numbers));
  for (const engine::Inputs& tombstones : lists) {
    if (!tombstones) return absl::DataLossError("a deletion has lost its tombstones");
    for (const std::string_view bytes : *tombstones) {
      engine::Sequence sequence = 0;
      std::uint64_t micros = 0;
      if (bytes.size() != 1 + sizeof sequence + sizeof micros ||
          !Decode(bytes.substr(1, sizeof sequence), sequence) ||
          !Decode(bytes.substr(1 + sizeof sequence), micros)) {
        return Undecodable();
      }
      const auto& nodes = engine.index().With(engine::TermOf(static_cast<engine::Kind>(bytes[0])));
      const auto found = nodes.find({Time(engine::Duration(micros)), sequence});
      if (found != nodes.end()) engine.ForgetDeleted(ids.emplace_back(found->second->record.id));
    }
  }
  return ids;
}

}  // namespace promised::server
