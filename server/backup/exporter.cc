#include "server/backup/exporter.h"

#include <iterator>
#include <utility>
#include <vector>

#include "core/checks/status_macros.h"
#include "proto/rules/limits.h"
#include "server/store/codec.h"

namespace promised::server {
namespace {

constexpr std::size_t kRecordsPerScan = 2'000;
constexpr std::uint64_t kPartBytes = 4 * api::kMiB;

bool HasLongBody(const Record& record) {
  return record.settlement && record.settlement->has_long_body();
}

// An upper bound, near enough, on what is stored apart from the record.
std::uint64_t BytesBeside(const Record& record) {
  if (record.join()) return std::uint64_t{record.join()->input_count} * api::kMaxIdBytes;
  constexpr std::uint64_t kUsualChunkBytes = 4096;
  return (record.run() ? record.run()->chunks.size() * kUsualChunkBytes : 0) +
         (record.step()
              ? record.step()->submitted_size + record.step()->awaited_count * api::kMaxIdBytes
              : 0) +
         (HasLongBody(record) ? record.settlement->value.size : 0);
}

}  // namespace

absl::StatusOr<Exporter> Exporter::Start(Store& store) {
  Exporter exporter(store);
  const auto add = [&](StoredNamespace& stored) {
    const engine::Header& header = stored.header;
    exporter.estimated_total_ += header.pending + header.revision - header.dropped;
    exporter.names_.push_back(std::move(stored.name));
    return absl::OkStatus();
  };
  // A deleted namespace still has the counters that keep its revisions and lease tokens growing.
  PROMISED_RETURN_IF_ERROR(store.ForEachNamespace(add, Store::Vacant::kVisited));
  return exporter;
}

absl::StatusOr<std::optional<ExportPart>> Exporter::Next() {
  if (names_.empty()) return std::nullopt;
  if (!snapshot_) {
    PROMISED_ASSIGN_OR_RETURN(snapshot_, store_->ReadLongLived(names_.front()));
    if (snapshot_->header().importing) return absl::UnavailableError("an import has not finished");
    after_revision_ = 0;
    after_id_.clear();
  }
  if (scanned_.empty()) PROMISED_RETURN_IF_ERROR(ScanMore());

  ExportPart part{names_.front(), {.header = snapshot_->header()}};
  if (scanned_.empty()) {
    // A part with no promises ends each namespace, so that an empty one has a part too.
    PROMISED_ASSIGN_OR_RETURN(part.changes.queues, snapshot_->ReadQueues());
    PROMISED_ASSIGN_OR_RETURN(part.changes.groups, snapshot_->ReadGroupsSince(0));
    // Equal stores give equal exports.
    std::ranges::sort(part.changes.groups, {}, NameOf);
    snapshot_.reset();
    names_.pop_front();
    return part;
  }
  for (std::uint64_t bytes = 0; !scanned_.empty() && bytes < kPartBytes; scanned_.pop_front()) {
    Record& record = scanned_.front();
    bytes += BytesBeside(record);
    (record.settlement ? part.changes.settled : part.changes.pending).push_back(std::move(record));
  }
  PROMISED_RETURN_IF_ERROR(AddWhatLiesBeside(part.changes));
  return part;
}

absl::Status Exporter::ScanMore() {
  Records records;
  if (after_revision_) {
    PROMISED_ASSIGN_OR_RETURN(records, snapshot_->ScanHistory(*after_revision_, kRecordsPerScan));
    after_revision_.reset();
    if (!records.empty()) after_revision_ = records.back().settlement->revision;
  }
  if (!after_revision_) {
    PROMISED_ASSIGN_OR_RETURN(records, snapshot_->ScanPending("", after_id_, kRecordsPerScan));
    if (!records.empty()) after_id_ = records.back().id;
  }
  scanned_.assign(std::make_move_iterator(records.begin()), std::make_move_iterator(records.end()));
  return absl::OkStatus();
}

absl::Status Exporter::AddWhatLiesBeside(engine::Changes& changes) {
  std::vector<engine::Sequence> with_inputs;
  std::vector<Revision> with_bodies;
  std::vector<Revision> revisions;
  for (const auto* records : {&changes.settled, &changes.pending}) {
    for (const Record& record : *records) {
      if (record.has_inputs()) with_inputs.push_back(record.input_list());
      if (record.step() && record.step()->awaited_list != 0)
        with_inputs.push_back(record.step()->awaited_list);
      if (record.run()) {
        record.run()->ForEachList([&](engine::Sequence list) { with_inputs.push_back(list); });
      }
      if (HasLongBody(record)) with_bodies.push_back(record.settlement->revision);
      if (record.settlement) revisions.push_back(record.settlement->revision);
    }
  }
  PROMISED_ASSIGN_OR_RETURN(const auto inputs, snapshot_->ReadInputs(with_inputs));
  for (std::size_t i = 0; i < inputs.size(); ++i) {
    if (!inputs[i]) return absl::DataLossError("a promise has lost its inputs");
    changes.inputs.emplace_back(with_inputs[i], inputs[i]);
  }
  PROMISED_ASSIGN_OR_RETURN(const auto bodies, snapshot_->ReadLongBodies(with_bodies));
  for (std::size_t i = 0; i < bodies.size(); ++i) {
    if (!bodies[i]) return absl::DataLossError("a settled promise has lost its value");
    changes.bodies.emplace_back(with_bodies[i], bodies[i]);
  }
  PROMISED_ASSIGN_OR_RETURN(const auto references, snapshot_->ReadReferenceCounts(revisions));
  for (std::size_t i = 0; i < references.size(); ++i) {
    if (references[i] > 0) {
      changes.references[revisions[i]] = static_cast<std::int64_t>(references[i]);
    } else if (revisions[i] <= changes.header.swept) {
      changes.released.push_back(revisions[i]);
    }
  }
  return absl::OkStatus();
}

}  // namespace promised::server
