#include "server/store/rocksdb/reclaimer.h"

#include <rocksdb/db.h>

#include <algorithm>
#include <chrono>
#include <utility>

#include "proto/rules/limits.h"

namespace promised::server::rocks {
namespace {

constexpr std::chrono::seconds kInterval{5};
// After work, the thread rests this many times as long, so that a busy server loses little to it.
constexpr int kRestFactor = 9;
constexpr std::uint64_t kLeastGarbage = 4 * api::kMiB;
// Records are spread over every table. All is rewritten once they are this part of the database.
constexpr std::uint64_t kWholeRewriteDivisor = 4;
constexpr std::uint64_t kRecordBytes = 64;
constexpr std::size_t kMostRanges = 1'000;

}  // namespace

Reclaimer::Reclaimer(const Tables& tables)
    : tables_(tables),
      families_{tables.main, tables.pending, tables.ids, tables.journal},
      thread_([this] { Run(); }) {}

Reclaimer::~Reclaimer() {
  cancelled_ = true;
  stop_.Raise();
  thread_.join();
}

void Reclaimer::OnDropped(const Keys& keys, const std::vector<engine::Record>& dropped) {
  if (dropped.empty()) return;
  const MutexLock lock(mutex_);
  for (const engine::Record& record : dropped) {
    const engine::Settlement& settlement = *record.settlement;
    const std::uint64_t beside = record.BodyBytes() + record.InputBytes();
    garbage_ += kRecordBytes + record.id.size() + beside;
    if (settlement.holds_value() && settlement.short_body && !settlement.value.is_list) {
      garbage_ += settlement.value.size;
    }
    if (beside == 0 || ranges_.size() >= kMostRanges) continue;
    ranged_garbage_ += beside;
    if (settlement.has_long_body()) Extend(keys, kBodies, settlement.revision);
    if (record.has_inputs()) Extend(keys, kInputs, record.sequence);
  }
}

void Reclaimer::Extend(const Keys& keys, Table table, std::uint64_t number) {
  const std::string key = keys.Of(table, number);
  Range& range = ranges_.try_emplace(keys.Of(table), Range{key, key}).first->second;
  range.first = std::min(range.first, key);
  range.last = std::max(range.last, key);
}

std::uint64_t Reclaimer::StoredBytes() const {
  std::uint64_t bytes = 0;
  tables_.db->GetAggregatedIntProperty(rocksdb::DB::Properties::kLiveSstFilesSize, &bytes);
  return bytes;
}

void Reclaimer::Run() {
  using SteadyClock = std::chrono::steady_clock;
  for (SteadyClock::duration rest = kInterval; stop_.Sleep(rest);) {
    rest = kInterval;
    const std::uint64_t stored = StoredBytes();
    MutexLock lock(mutex_);
    const bool whole = garbage_ >= std::max(kLeastGarbage, stored / kWholeRewriteDivisor);
    if (!whole && ranged_garbage_ < kLeastGarbage && ranges_.size() < kMostRanges) continue;
    garbage_ = whole ? 0 : garbage_ - ranged_garbage_;
    ranged_garbage_ = 0;
    const std::map<std::string, Range> ranges = std::exchange(ranges_, {});
    lock.unlock();

    const SteadyClock::time_point began = SteadyClock::now();
    // The log is freed only once every family has been flushed. If that fails, so will the next
    // write, which reports it.
    if (!tables_.db->Flush({}, families_).ok()) continue;
    if (whole) {
      for (rocksdb::ColumnFamilyHandle* family : families_) Compact(family, nullptr);
    } else {
      for (const auto& [table, range] : ranges) Compact(tables_.main, &range);
    }
    rest = std::max(rest, kRestFactor * (SteadyClock::now() - began));
  }
}

void Reclaimer::Compact(rocksdb::ColumnFamilyHandle* family, const Range* range) {
  rocksdb::CompactRangeOptions options;
  options.exclusive_manual_compaction = false;
  options.canceled = &cancelled_;
  // A file of deletions that overlaps nothing would otherwise be moved down, and never rewritten.
  options.bottommost_level_compaction = rocksdb::BottommostLevelCompaction::kForceOptimized;
  const rocksdb::Slice first = range != nullptr ? range->first : rocksdb::Slice();
  const rocksdb::Slice last = range != nullptr ? range->last : rocksdb::Slice();
  tables_.db
      ->CompactRange(options, family, range != nullptr ? &first : nullptr,
                     range != nullptr ? &last : nullptr)
      .PermitUncheckedError();
}

}  // namespace promised::server::rocks
