#include "server/store/rocksdb/layout.h"

#include <algorithm>
#include <memory>

#include "core/checks/status_macros.h"

namespace promised::server::rocks {
namespace {

constexpr std::size_t kLengthBytes = 4;

// Writes the length of the frame that runs from `start` to the end.
void CloseFrame(std::size_t start, std::string& out) {
  const std::size_t length = out.size() - start - kLengthBytes;
  for (std::size_t i = 0; i < kLengthBytes; ++i)
    out[start + i] = static_cast<char>(length >> 8 * i);
}

}  // namespace

std::string Keys::Of(std::string_view id) const {
  std::string key;
  key.reserve(scope_.size() + id.size());
  key.append(scope_).append(id);
  return key;
}

void AppendFrame(std::string_view bytes, std::string& out) {
  const std::size_t start = out.size();
  out.append(kLengthBytes, '\0').append(bytes);
  CloseFrame(start, out);
}

void AppendFrame(const engine::Record& record, std::string& out) {
  const std::size_t start = out.size();
  AppendEncoded(record, out.append(kLengthBytes, '\0'));
  CloseFrame(start, out);
}

std::optional<std::string_view> TakeFrame(std::string_view& bytes) {
  if (bytes.size() < kLengthBytes) return std::nullopt;
  std::size_t length = 0;
  for (std::size_t i = 0; i < kLengthBytes; ++i) {
    length |= std::size_t{static_cast<unsigned char>(bytes[i])} << 8 * i;
  }
  if (bytes.size() - kLengthBytes < length) return std::nullopt;
  const std::string_view frame = bytes.substr(kLengthBytes, length);
  bytes.remove_prefix(kLengthBytes + length);
  return frame;
}

bool SplitBlock(std::string_view bytes, Block& block) {
  for (std::string_view& slot : block) {
    const std::optional<std::string_view> frame = TakeFrame(bytes);
    if (!frame) return false;
    slot = *frame;
  }
  return bytes.empty();
}

absl::Status FromRocksDb(const rocksdb::Status& status) {
  if (status.ok()) return absl::OkStatus();
  return {status.IsCorruption() ? absl::StatusCode::kDataLoss : absl::StatusCode::kUnavailable,
          status.ToString()};
}

absl::Status TableReader::Get(rocksdb::ColumnFamilyHandle* family,
                              const std::vector<std::string>& keys,
                              absl::FunctionRef<bool(std::size_t, std::string_view)> visit) const {
  // A value that was read pins its part of the cache.
  constexpr std::size_t kKeysAtOnce = 256;
  for (std::size_t first = 0; first < keys.size(); first += kKeysAtOnce) {
    const std::size_t count = std::min(kKeysAtOnce, keys.size() - first);
    const std::vector<rocksdb::Slice> slices(&keys[first], &keys[first] + count);
    std::vector<rocksdb::PinnableSlice> values(count);
    std::vector<rocksdb::Status> statuses(count);
    tables_.db->MultiGet(options_, family, count, slices.data(), values.data(), statuses.data());
    for (std::size_t i = 0; i < count; ++i) {
      if (statuses[i].IsNotFound()) continue;
      PROMISED_RETURN_IF_ERROR(FromRocksDb(statuses[i]));
      if (!visit(first + i, values[i].ToStringView())) return Undecodable();
    }
  }
  return absl::OkStatus();
}

absl::Status TableReader::Scan(rocksdb::ColumnFamilyHandle* family, const std::string& prefix,
                               const std::string& first,
                               absl::FunctionRef<Next(std::string_view, std::string_view)> visit,
                               bool descending) const {
  // The bounds keep RocksDB from walking over deleted keys past the range.
  const std::string end = EndOf(prefix);
  const rocksdb::Slice lower_bound(prefix);
  const rocksdb::Slice upper_bound(end);
  rocksdb::ReadOptions options = options_;
  options.iterate_lower_bound = &lower_bound;
  options.iterate_upper_bound = &upper_bound;
  // What is scanned is seldom read again, and would push the filters out.
  options.fill_cache = false;
  const std::unique_ptr<rocksdb::Iterator> at(tables_.db->NewIterator(options, family));
  descending ? at->SeekForPrev(first) : at->Seek(std::max(prefix, first));
  for (; at->Valid(); descending ? at->Prev() : at->Next()) {
    const Next next =
        visit(at->key().ToStringView().substr(prefix.size()), at->value().ToStringView());
    if (next == Next::kDamaged) return Undecodable();
    if (next == Next::kStop) break;
  }
  return FromRocksDb(at->status());
}

}  // namespace promised::server::rocks
