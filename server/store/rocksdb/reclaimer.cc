#include "server/store/rocksdb/reclaimer.h"

#include <algorithm>
#include <array>
#include <map>
#include <optional>
#include <utility>

#include "core/checks/status_macros.h"
#include "proto/rules/limits.h"

namespace promised::server::rocks {
namespace {

constexpr std::chrono::seconds kPollInterval{1};
// Rounds are further apart in a larger database. The longest interval leaves half of a minute for
// the work.
constexpr std::chrono::seconds kShortestRoundInterval{3};
constexpr std::chrono::seconds kLongestRoundInterval{30};
constexpr std::uint64_t kRewrittenBytesASecond = api::kMiB;
// Ranges are compacted as one unless about a file lies between them.
constexpr std::uint64_t kWideGapBytes = 32 * api::kMiB;
constexpr std::size_t kRangesInNote = 64;
constexpr std::uint64_t kWorthAFlush = 4 * api::kMiB;

// The kinds of note.
constexpr char kUrgent = 'u';
constexpr char kLazy = 'l';
// In a note, each range is three frames: one of these, its first key and its last.
constexpr std::string_view kInMain = "m";
constexpr std::string_view kInIds = "i";
constexpr std::string_view kInIndex = "x";

// No namespace has an empty name, so no entry of a journal has such a key.
std::string NotePrefix(char kind) { return {'\0', kind}; }

// Collects the keys that a batch deletes, and the blocks of history that it writes anew.
class DeletedKeys final : public rocksdb::WriteBatch::Handler {
 public:
  using Ranges = std::vector<std::pair<std::string_view, std::string_view>>;

  explicit DeletedKeys(const Tables& tables) : tables_(tables) {}

  rocksdb::Status PutCF(std::uint32_t family, const rocksdb::Slice& key,
                        const rocksdb::Slice&) override {
    const bool is_block = family == tables_.main->GetID() && key[0] == kHistory;
    return is_block ? DeleteCF(family, key) : rocksdb::Status::OK();
  }
  rocksdb::Status SingleDeleteCF(std::uint32_t, const rocksdb::Slice&) override { return {}; }
  rocksdb::Status DeleteCF(std::uint32_t family, const rocksdb::Slice& key) override {
    return DeleteRangeCF(family, key, key);
  }
  rocksdb::Status DeleteRangeCF(std::uint32_t family, const rocksdb::Slice& first,
                                const rocksdb::Slice& last) override {
    const std::pair range(first.ToStringView(), last.ToStringView());
    if (family == tables_.ids->GetID()) in_ids.push_back(range);
    if (family == tables_.index->GetID()) in_index.push_back(range);
    if (family == tables_.main->GetID()) in_main[first[0]].push_back(range);
    return {};
  }

  std::map<char, Ranges> in_main;  // By table.
  Ranges in_ids;
  Ranges in_index;

 private:
  const Tables& tables_;
};

// Appends a bounded number of ranges that cover all of `ranges`.
void AppendCover(std::string_view family, DeletedKeys::Ranges& ranges, std::string& note) {
  if (!std::ranges::is_sorted(ranges)) std::ranges::sort(ranges);
  const std::size_t stride = ranges.size() / kRangesInNote + 1;
  for (std::size_t first = 0; first < ranges.size(); first += stride) {
    std::string_view last;
    for (std::size_t i = first; i < std::min(first + stride, ranges.size()); ++i) {
      last = std::max(last, ranges[i].second);
    }
    for (const std::string_view frame : {family, ranges[first].first, last})
      AppendFrame(frame, note);
  }
}

}  // namespace

Reclaimer::Reclaimer(const Tables& tables, Headroom* headroom)
    : tables_(tables),
      headroom_(headroom),
      families_(tables.families()),
      // Each note has used up a sequence number, so this is past all that are stored.
      next_note_(tables.db->GetLatestSequenceNumber() + 1),
      thread_([this] { Run(); }) {}

Reclaimer::~Reclaimer() {
  cancelled_ = true;
  stop_.Raise();
  thread_.join();
}

void Reclaimer::AddNotes(bool is_deletion, rocksdb::WriteBatch& batch) {
  if (is_deletion) has_seen_deletion_ = true;
  DeletedKeys deleted(tables_);
  batch.Iterate(&deleted).PermitUncheckedError();
  std::string urgent;
  std::string lazy;
  for (auto& [table, ranges] : deleted.in_main) AppendCover(kInMain, ranges, urgent);
  AppendCover(kInIds, deleted.in_ids, is_deletion ? urgent : lazy);
  AppendCover(kInIndex, deleted.in_index, is_deletion ? urgent : lazy);
  const std::string number = Encode(next_note_++);
  batch.Put(tables_.journal, NotePrefix(kUrgent) + number, urgent);
  if (!lazy.empty()) batch.Put(tables_.journal, NotePrefix(kLazy) + number, lazy);
}

std::string Reclaimer::AddJournalNote(rocksdb::WriteBatch& batch) {
  std::string key = NotePrefix(kUrgent) + Encode(next_note_++);
  batch.Put(tables_.journal, key, "");
  return key;
}

void Reclaimer::Run() {
  using SteadyClock = std::chrono::steady_clock;
  SteadyClock::time_point round_due;
  SteadyClock::time_point rewrite_due;
  // On a full disk, the notes that are left may be those of a round that had no room. It would fail
  // again, and each failure closes the database, so it waits until more has been deleted.
  const SteadyClock::time_point retry_due = SteadyClock::now() + kLongestRoundInterval;
  while (stop_.Sleep(kPollInterval)) {
    const SteadyClock::time_point now = SteadyClock::now();
    if (headroom_ != nullptr) FlushIfQuiet();
    if (headroom_ == nullptr && !has_seen_deletion_ && now < retry_due) continue;
    Work work;
    if (now < round_due || !ReadNotes(kUrgent, work).ok()) continue;
    const std::size_t urgent = work.note_keys.size();
    if (now >= rewrite_due) ReadNotes(kLazy, work).IgnoreError();
    if (work.note_keys.empty()) continue;
    // After a failure the notes stay. The next write fails too, and reports it.
    Reclaim(work).IgnoreError();
    if (headroom_ != nullptr) headroom_->Shrink();
    round_due =
        now + std::clamp(TimeToRewrite(families_), kShortestRoundInterval, kLongestRoundInterval);
    if (work.note_keys.size() > urgent) {
      rewrite_due = now + TimeToRewrite({tables_.ids, tables_.pending, tables_.index});
    }
  }
}

void Reclaimer::FlushIfQuiet() {
  const std::uint64_t sequence = tables_.db->GetLatestSequenceNumber();
  std::uint64_t bytes = 0;
  if (std::exchange(sequence_at_last_poll_, sequence) == sequence &&
      tables_.db->GetAggregatedIntProperty(rocksdb::DB::Properties::kCurSizeAllMemTables, &bytes) &&
      bytes > kWorthAFlush) {
    tables_.db->Flush({}, families_).PermitUncheckedError();
  }
}

absl::Status Reclaimer::ReadNotes(char kind, Work& work) const {
  const auto read = [&](std::string_view number, std::string_view note) {
    work.note_keys.push_back(NotePrefix(kind).append(number));
    while (!note.empty()) {
      const std::array frames = {TakeFrame(note), TakeFrame(note), TakeFrame(note)};
      if (!frames[0] || !frames[1] || !frames[2]) return TableReader::Next::kDamaged;
      std::vector<Range>& by_id = frames[0] == kInIds ? work.in_ids : work.in_index;
      (frames[0] == kInMain ? work.in_main : by_id)
          .push_back({std::string(*frames[1]), std::string(*frames[2])});
    }
    return TableReader::Next::kGoOn;
  };
  return TableReader(tables_, nullptr).Scan(tables_.journal, NotePrefix(kind), "", read);
}

absl::Status Reclaimer::Reclaim(const Work& work) {
  if (!AwaitOlderSnapshots()) return absl::CancelledError();
  // The log is deleted only once every family has been flushed.
  PROMISED_RETURN_IF_ERROR(FromRocksDb(tables_.db->Flush({}, families_)));
  PROMISED_RETURN_IF_ERROR(Compact(tables_.main, work.in_main));
  PROMISED_RETURN_IF_ERROR(Compact(tables_.ids, work.in_ids));
  PROMISED_RETURN_IF_ERROR(Compact(tables_.pending, work.in_ids));
  PROMISED_RETURN_IF_ERROR(Compact(tables_.index, work.in_index));
  // The journal has copies of records, and the notes quote ids and tags.
  rocksdb::WriteBatch batch;
  for (const std::string& key : work.note_keys) batch.Delete(tables_.journal, key);
  const std::string last_note = AddJournalNote(batch);
  PROMISED_RETURN_IF_ERROR(FromRocksDb(tables_.db->Write({}, &batch)));
  if (!AwaitOlderSnapshots()) return absl::CancelledError();
  PROMISED_RETURN_IF_ERROR(FromRocksDb(tables_.db->Flush({}, families_)));
  PROMISED_RETURN_IF_ERROR(Compact(tables_.journal, nullptr));
  PROMISED_RETURN_IF_ERROR(FromRocksDb(tables_.db->Delete({}, tables_.journal, last_note)));
  // This flush also replaces the manifest, which still names the files that were just compacted.
  return FromRocksDb(tables_.db->Flush({}, families_));
}

// A compaction keeps whatever a snapshot can see.
bool Reclaimer::AwaitOlderSnapshots() {
  const std::uint64_t latest = tables_.db->GetLatestSequenceNumber();
  while (true) {
    std::uint64_t oldest = 0;
    tables_.db->GetIntProperty(rocksdb::DB::Properties::kOldestSnapshotSequence, &oldest);
    if (oldest == 0 || oldest >= latest) return true;
    if (!stop_.Sleep(std::chrono::milliseconds(50))) return false;
  }
}

absl::Status Reclaimer::Compact(rocksdb::ColumnFamilyHandle* family, std::vector<Range> ranges) {
  std::ranges::sort(ranges, {}, &Range::first);
  for (auto next = ranges.begin(); next != ranges.end();) {
    Range& range = *next;
    for (++next; next != ranges.end(); ++next) {
      std::uint64_t between = 0;
      if (next->first > range.last) {
        const rocksdb::Range gap(range.last, next->first);
        PROMISED_RETURN_IF_ERROR(
            FromRocksDb(tables_.db->GetApproximateSizes(family, &gap, 1, &between)));
      }
      if (between > kWideGapBytes) break;
      range.last = std::max(range.last, next->last);
    }
    PROMISED_RETURN_IF_ERROR(Compact(family, &range));
  }
  return absl::OkStatus();
}

absl::Status Reclaimer::Compact(rocksdb::ColumnFamilyHandle* family, const Range* range) {
  rocksdb::CompactRangeOptions options;
  options.exclusive_manual_compaction = false;
  options.canceled = &cancelled_;
  // A file of deletions that overlaps nothing would otherwise be moved down, and never rewritten.
  options.bottommost_level_compaction = rocksdb::BottommostLevelCompaction::kForceOptimized;
  const rocksdb::Slice first = range != nullptr ? range->first : rocksdb::Slice();
  const rocksdb::Slice last = range != nullptr ? range->last : rocksdb::Slice();
  return FromRocksDb(tables_.db->CompactRange(options, family, range != nullptr ? &first : nullptr,
                                              range != nullptr ? &last : nullptr));
}

std::chrono::seconds Reclaimer::TimeToRewrite(
    const std::vector<rocksdb::ColumnFamilyHandle*>& families) const {
  std::uint64_t total = 0;
  for (rocksdb::ColumnFamilyHandle* family : families) {
    std::uint64_t bytes = 0;
    tables_.db->GetIntProperty(family, rocksdb::DB::Properties::kLiveSstFilesSize, &bytes);
    total += bytes;
  }
  return std::chrono::seconds(total / kRewrittenBytesASecond);
}

}  // namespace promised::server::rocks
