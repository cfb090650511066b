#include "server/store/key_order.h"

#include <algorithm>
#include <cstddef>
#include <iterator>
#include <span>
#include <utility>

namespace promised::server {
namespace {

struct SortEntry {
  std::uint64_t bytes;
  // How many of those are the key's own. The rest are zeros.
  std::uint32_t length;
  std::uint32_t index;
};

void LoadBytes(std::string_view key, std::size_t offset, SortEntry& entry) {
  const std::string_view part = key.substr(offset, sizeof entry.bytes);
  entry.bytes = 0;
  entry.length = part.size();
  for (std::size_t i = 0; i < part.size(); ++i) {
    entry.bytes |= std::uint64_t{static_cast<unsigned char>(part[i])} << (56 - 8 * i);
  }
}

}  // namespace

std::vector<std::uint32_t> OrderOf(const std::vector<std::string_view>& keys) {
  std::vector<SortEntry> entries(keys.size());
  for (std::size_t i = 0; i < entries.size(); ++i) entries[i].index = i;
  const auto part_of = [](const SortEntry& entry) { return std::pair(entry.bytes, entry.length); };
  // Each is a run of entries whose keys agree up to an offset.
  std::vector<std::pair<std::span<SortEntry>, std::size_t>> runs = {{entries, 0}};
  while (!runs.empty()) {
    const auto [run, offset] = runs.back();
    runs.pop_back();
    for (SortEntry& entry : run) LoadBytes(keys[entry.index], offset, entry);
    if (!std::ranges::is_sorted(run, {}, part_of)) std::ranges::sort(run, {}, part_of);
    for (auto first = run.begin(); first != run.end();) {
      auto last = first + 1;
      while (last != run.end() && part_of(*last) == part_of(*first)) ++last;
      if (last - first > 1 && first->length == sizeof first->bytes) {
        runs.emplace_back(std::span(first, last), offset + sizeof first->bytes);
      }
      first = last;
    }
  }
  std::vector<std::uint32_t> order(entries.size());
  std::ranges::transform(entries, order.begin(), &SortEntry::index);
  return order;
}

void KeepFirstById(std::vector<engine::Record>& records, std::size_t limit) {
  using engine::Record;
  const auto recent = std::ranges::is_sorted_until(records, {}, &Record::id);
  std::ranges::sort(recent, records.end(), {}, &Record::id);
  std::vector<Record> merged;
  merged.reserve(records.size());
  const auto middle = std::make_move_iterator(recent);
  std::merge(std::make_move_iterator(records.begin()), middle, middle,
             std::make_move_iterator(records.end()), std::back_inserter(merged),
             [](const Record& a, const Record& b) { return a.id < b.id; });
  records = std::move(merged);
  records.resize(std::min(records.size(), limit));
}

}  // namespace promised::server
