#pragma once

// How namespaces lie in an open RocksDB database. Numbers are 8 bytes, big
// endian, and NS is a namespace's name and a zero byte.
//
//   column family   key                value
//   journal         NS commit          frames: the Header, then each Record
//   default         "n" name           Header, as of the last checkpoint
//                   "s" NS block       16 frames: settled Records by revision
//                   "b" NS revision    Body that is not short
//                   "i" NS sequence    Inputs
//                   "h" NS revision    reference count, never zero
//                   "r" NS revision    nothing: the promise was released
//                   "q" NS name        Queue
//                   "g" NS queue/group GroupUsage
//   pending         NS id              Record, pending
//   ids             NS id              revision of a settled promise
//   index           NS key             number, as term_index.h describes
//   journal         0 kind number      ranges of keys to compact, as reclaimer.h describes
//   journal         0 "p" NS number    a piece of a large commit, as pieces.h describes
//
// A frame is a length of 4 bytes, little endian, and that many bytes. An empty
// one in a block is a revision that is not kept.
//
// RocksDB's cost is per key, so a commit puts all its records under one key in the journal. A
// commit that completes a block of "s" writes its settled records there instead, with any earlier
// ones that "s" lacks. Every few megabytes, a checkpoint moves the rest of the journal to "s",
// `pending`, `ids` and `index`. A promise that has settled by then is never written as pending.
// Pending records have their own column family so that a restart reads nothing else. Ids have
// theirs so that their random order does not make compaction rewrite the history.

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "rocksdb/db.h"
#include "server/store/codec.h"

namespace promised::server::rocks {

struct Tables {
  [[nodiscard]] std::vector<rocksdb::ColumnFamilyHandle*> families() const {
    return {main, pending, ids, journal, index};
  }

  rocksdb::DB* db = nullptr;
  rocksdb::ColumnFamilyHandle* main = nullptr;
  rocksdb::ColumnFamilyHandle* pending = nullptr;
  rocksdb::ColumnFamilyHandle* ids = nullptr;
  rocksdb::ColumnFamilyHandle* journal = nullptr;
  rocksdb::ColumnFamilyHandle* index = nullptr;
};

enum Table : char {
  kHeaders = 'n',
  kHistory = 's',
  kBodies = 'b',
  kInputs = 'i',
  kReferenceCounts = 'h',
  kReleased = 'r',
  kQueues = 'q',
  kGroups = 'g'
};

class Keys {
 public:
  explicit Keys(const std::string& name) : header_(char{kHeaders} + name), scope_(name + '\0') {}
  [[nodiscard]] const std::string& header() const { return header_; }
  [[nodiscard]] std::string Of(std::string_view id) const;
  [[nodiscard]] std::string Of(Table table) const { return char{table} + scope_; }
  [[nodiscard]] std::string Of(Table table, std::uint64_t number) const {
    return Of(table) + Encode(number);
  }
  [[nodiscard]] std::string OfCommit(std::uint64_t number) const { return Of(Encode(number)); }

 private:
  std::string header_;
  std::string scope_;
};

void AppendFrame(std::string_view bytes, std::string& out);
void AppendFrame(const engine::Record& record, std::string& out);
// Takes a frame from the front of `bytes`; nothing if they do not start with one.
std::optional<std::string_view> TakeFrame(std::string_view& bytes);

inline constexpr std::uint64_t kBlockRevisions = 16;
using Block = std::array<std::string_view, kBlockRevisions>;
[[nodiscard]] bool SplitBlock(std::string_view bytes, Block& block);

// The first key after all that start with `prefix`, which must not end in 0xff. No UTF-8 does.
inline std::string EndOf(std::string prefix) {
  ++prefix.back();
  return prefix;
}

absl::Status FromRocksDb(const rocksdb::Status& status);

// Reads a database as of one moment.
class TableReader {
 public:
  TableReader(const Tables& tables, const rocksdb::Snapshot* snapshot) : tables_(tables) {
    options_.snapshot = snapshot;
  }

  [[nodiscard]] const Tables& tables() const { return tables_; }

  // Calls `visit(index, value)`, which returns false on damage, for each of
  // `keys` that is there.
  absl::Status Get(rocksdb::ColumnFamilyHandle* family, const std::vector<std::string>& keys,
                   absl::FunctionRef<bool(std::size_t, std::string_view)> visit) const;

  enum class Next : std::uint8_t { kGoOn, kStop, kDamaged };
  // Calls `visit(key without the prefix, value)` for the keys that start with
  // `prefix`, from `first` on, in either direction.
  absl::Status Scan(rocksdb::ColumnFamilyHandle* family, const std::string& prefix,
                    const std::string& first,
                    absl::FunctionRef<Next(std::string_view, std::string_view)> visit,
                    bool descending = false) const;

 private:
  Tables tables_;
  rocksdb::ReadOptions options_;
};

}  // namespace promised::server::rocks
