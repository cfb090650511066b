#include "server/store/rocksdb/pieces.h"

#include <algorithm>
#include <chrono>
#include <map>
#include <thread>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "proto/rules/limits.h"
#include "server/store/rocksdb/options.h"

namespace promised::server::rocks {
namespace {

// Another namespace's commit waits for at most one piece, which takes a few milliseconds.
constexpr std::uint32_t kPieceKeys = 4'000;
constexpr std::size_t kPieceBytes = api::kMiB;
constexpr std::chrono::seconds kLongestFlush{2};

// The mark has the number zero, and holds the number of pieces. The pieces are numbered from one.
std::string PiecesPrefix() { return {'\0', 'p'}; }
std::string PieceKey(std::string_view scope, std::uint64_t number) {
  return PiecesPrefix().append(scope) + Encode(number);
}

// Cuts a batch into pieces. What it does to the journal cannot be done twice, so all of that is
// left for the last piece.
class Cutter final : public rocksdb::WriteBatch::Handler {
 public:
  using Slice = rocksdb::Slice;

  // Gives `take` every piece but the last, which it returns.
  static absl::StatusOr<rocksdb::WriteBatch> Cut(const Tables& tables,
                                                 const rocksdb::WriteBatch& batch,
                                                 WriteSynced take) {
    Cutter cutter(tables, take);
    PROMISED_RETURN_IF_ERROR(FromRocksDb(batch.Iterate(&cutter)));
    PROMISED_RETURN_IF_ERROR(cutter.status_);
    PROMISED_RETURN_IF_ERROR(take(cutter.piece_));
    return std::move(cutter.last_);
  }

  rocksdb::Status PutCF(std::uint32_t id, const Slice& key, const Slice& value) override {
    return PieceFor(id).Put(families_.at(id), key, value);
  }
  rocksdb::Status DeleteCF(std::uint32_t id, const Slice& key) override {
    return PieceFor(id).Delete(families_.at(id), key);
  }
  rocksdb::Status SingleDeleteCF(std::uint32_t id, const Slice& key) override {
    return last_.SingleDelete(families_.at(id), key);
  }
  rocksdb::Status DeleteRangeCF(std::uint32_t id, const Slice& first, const Slice& end) override {
    return PieceFor(id).DeleteRange(families_.at(id), first, end);
  }
  bool Continue() override { return status_.ok(); }

 private:
  Cutter(const Tables& tables, WriteSynced take) : journal_(tables.journal->GetID()), take_(take) {
    for (rocksdb::ColumnFamilyHandle* family : tables.families()) {
      families_[family->GetID()] = family;
    }
  }

  rocksdb::WriteBatch& PieceFor(std::uint32_t family) {
    if (family == journal_) return last_;
    if (piece_.Count() >= kPieceKeys || piece_.GetDataSize() >= kPieceBytes) {
      status_ = take_(piece_);
      piece_.Clear();
    }
    return piece_;
  }

  const std::uint32_t journal_;
  const WriteSynced take_;
  std::map<std::uint32_t, rocksdb::ColumnFamilyHandle*> families_;
  rocksdb::WriteBatch piece_;
  rocksdb::WriteBatch last_;
  absl::Status status_;
};

// Pieces would fill the memtables faster than those are flushed, and RocksDB would then stop every
// writer.
void AwaitFlushes(const Tables& tables) {
  using Properties = rocksdb::DB::Properties;
  const auto is_behind = [&](rocksdb::ColumnFamilyHandle* family) {
    std::uint64_t full = 0;
    tables.db->GetIntProperty(family, Properties::kNumImmutableMemTable, &full);
    const bool has_many = family != tables.main && family != tables.journal;
    return full > (has_many ? kSmallMemtablesMerged + 4 : 0);
  };
  const auto deadline = std::chrono::steady_clock::now() + kLongestFlush;
  while (std::ranges::any_of(tables.families(), is_behind) &&
         std::chrono::steady_clock::now() < deadline) {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
}

void DeleteCopies(const Tables& tables, std::string_view scope, std::uint64_t last,
                  rocksdb::WriteBatch& batch) {
  for (std::uint64_t number = 0; number <= last; ++number) {
    batch.Delete(tables.journal, PieceKey(scope, number));
  }
}

// What a crash has left of one namespace's pieces.
struct Copies {
  std::uint64_t marked = 0;  // The number of pieces, or zero if there is no mark.
  std::uint64_t last = 0;
  std::uint64_t count = 0;
  std::uint64_t bytes = 0;
};

absl::Status WriteCopies(const Tables& tables, const std::string& scope, const Copies& copies,
                         WriteSynced write) {
  if (copies.count != copies.marked || copies.last != copies.marked) {
    return absl::DataLossError("a piece of a large commit is missing");
  }
  for (std::uint64_t number = 1; number <= copies.last; ++number) {
    std::string bytes;
    PROMISED_RETURN_IF_ERROR(
        FromRocksDb(tables.db->Get({}, tables.journal, PieceKey(scope, number), &bytes)));
    rocksdb::WriteBatch piece(std::move(bytes));
    if (number == copies.last) DeleteCopies(tables, scope, number, piece);
    if (const absl::Status status = write(piece); !status.ok()) {
      return {status.code(),
              absl::StrCat("a large commit must first be finished, which needs up to ",
                           2 * copies.bytes / api::kMiB + 1, " MiB free: ", status.message())};
    }
  }
  return absl::OkStatus();
}

}  // namespace

absl::Status WriteInPieces(const Tables& tables, const Keys& keys, const rocksdb::WriteBatch& batch,
                           WriteSynced write) {
  const std::string scope = keys.Of("");
  const auto paced = [&](rocksdb::WriteBatch& piece) {
    AwaitFlushes(tables);
    return write(piece);
  };
  std::uint64_t count = 0;
  const auto store_copy = [&](const rocksdb::WriteBatch& piece, bool is_last = false) {
    rocksdb::WriteBatch copy;
    copy.Put(tables.journal, PieceKey(scope, ++count), piece.Data());
    if (is_last) copy.Put(tables.journal, PieceKey(scope, 0), Encode(count));
    return paced(copy);
  };
  PROMISED_ASSIGN_OR_RETURN(rocksdb::WriteBatch last, Cutter::Cut(tables, batch, store_copy));
  PROMISED_RETURN_IF_ERROR(store_copy(last, /*is_last=*/true));
  PROMISED_RETURN_IF_ERROR(Cutter::Cut(tables, batch, paced).status());
  DeleteCopies(tables, scope, count, last);
  return write(last);
}

absl::Status FinishPieces(const Tables& tables, WriteSynced write) {
  std::map<std::string, Copies> by_scope;
  const auto note = [&](std::string_view key, std::string_view value) {
    const std::string scope(key.substr(0, key.find('\0') + 1));
    std::uint64_t number = 0;
    if (!Decode(key.substr(scope.size()), number)) return TableReader::Next::kDamaged;
    Copies& copies = by_scope[scope];
    if (number == 0 && !Decode(value, copies.marked)) return TableReader::Next::kDamaged;
    copies.last = number;
    copies.bytes += value.size();
    copies.count += number > 0 ? 1 : 0;
    return TableReader::Next::kGoOn;
  };
  PROMISED_RETURN_IF_ERROR(
      TableReader(tables, nullptr).Scan(tables.journal, PiecesPrefix(), "", note));
  for (const auto& [scope, copies] : by_scope) {
    if (copies.marked > 0) {
      PROMISED_RETURN_IF_ERROR(WriteCopies(tables, scope, copies, write));
      continue;
    }
    rocksdb::WriteBatch batch;
    DeleteCopies(tables, scope, copies.last, batch);
    PROMISED_RETURN_IF_ERROR(write(batch));
  }
  return absl::OkStatus();
}

}  // namespace promised::server::rocks
