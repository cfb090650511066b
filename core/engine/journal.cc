#include "core/engine/journal.h"

#include <algorithm>

#include "absl/strings/str_split.h"

namespace promised::engine {
namespace {

// An event is three varints and its name: its kind, type and flags; its number; the name's length.
constexpr unsigned kKindMask = 15;
constexpr unsigned kAddedBit = 16;
constexpr unsigned kCleanUpBit = 32;
constexpr unsigned kTypeShift = 6;

void AppendVarint(std::uint64_t number, std::string& bytes) {
  for (; number >= 0x80; number >>= 7) bytes.push_back(static_cast<char>(number | 0x80));
  bytes.push_back(static_cast<char>(number));
}

bool TakeVarint(std::string_view& bytes, std::uint64_t& number) {
  number = 0;
  for (unsigned shift = 0; shift < 64 && !bytes.empty(); shift += 7) {
    const auto byte = static_cast<unsigned char>(bytes.front());
    bytes.remove_prefix(1);
    number |= std::uint64_t{byte & 0x7fU} << shift;
    if (byte < 0x80) return true;
  }
  return false;
}

}  // namespace

void AppendEncoded(const Event& event, std::string& bytes) {
  AppendVarint(static_cast<unsigned>(event.kind) | static_cast<unsigned>(event.type) << kTypeShift |
                   (event.added ? kAddedBit : 0) | (event.is_clean_up ? kCleanUpBit : 0),
               bytes);
  AppendVarint(event.number, bytes);
  AppendVarint(event.name.size(), bytes);
  bytes += event.name;
}

std::vector<std::string> WordsOf(const Event& note) {
  const int spaces = note.kind == Event::Kind::kSent ? 2 : 1;
  std::vector<std::string> words = absl::StrSplit(note.name, absl::MaxSplits(' ', spaces));
  words.resize(spaces + 1);
  return words;
}

bool DecodeEvents(std::string_view bytes, Events& events) {
  while (!bytes.empty()) {
    std::uint64_t head = 0;
    std::uint64_t number = 0;
    std::uint64_t size = 0;
    if (!TakeVarint(bytes, head) || !TakeVarint(bytes, number) || !TakeVarint(bytes, size) ||
        size > bytes.size() || (head & kKindMask) > static_cast<unsigned>(Event::Kind::kSent)) {
      return false;
    }
    events.push_back({static_cast<Event::Kind>(head & kKindMask),
                      std::string(bytes.substr(0, size)),
                      static_cast<OperationType>(head >> kTypeShift), number,
                      (head & kAddedBit) != 0, (head & kCleanUpBit) != 0});
    bytes.remove_prefix(size);
  }
  return true;
}

std::optional<Events> ReadEvents(const Run& run, std::span<const Inputs> chunks) {
  Events events;
  for (const Inputs& chunk : chunks) {
    if (!chunk || chunk->size() != 1 || !DecodeEvents(chunk->front(), events)) return std::nullopt;
  }
  if (!DecodeEvents(run.tail, events)) return std::nullopt;
  return events;
}

Marks::Marks(const Events& events) {
  for (const Event& event : events) {
    if (event.kind == Event::Kind::kBegin || event.is_dropped()) {
      epochs_[event.name] = event.number;
    } else if (event.kind == Event::Kind::kFailed && !event.name.empty()) {
      failed_.insert(event.name);
    } else if (event.kind == Event::Kind::kSetAside) {
      set_aside_through_[event.name] = std::max(set_aside_through_[event.name], event.number);
    } else if (event.kind == Event::Kind::kRetried) {
      for (const std::string& name : failed_) {
        set_aside_through_[name] = std::max(set_aside_through_[name], event.number);
      }
      failed_.clear();
    }
  }
  bool is_after = false;
  for (const Event& event : events) {
    is_after = is_after || (event.kind == Event::Kind::kHandOver && HoldsRun(event.name));
    if (is_after && event.kind == Event::Kind::kBegin && !HoldsRun(event.name)) {
      after_failure_.insert(event.name);
    }
  }
}

bool Marks::IsSetAside(const std::string& name, Sequence child) const {
  const auto found = set_aside_through_.find(name);
  return found != set_aside_through_.end() && child <= found->second;
}

std::optional<std::uint64_t> Marks::EpochOf(const std::string& name) const {
  const auto found = epochs_.find(name);
  return found == epochs_.end() ? std::nullopt : std::optional(found->second);
}

std::string UndoIdOf(std::string_view run) { return std::string(run) + "/#undo"; }

std::string RoundPrefixOf(std::uint64_t restarts) {
  return restarts == 0 ? "" : "#" + std::to_string(restarts + 1) + "/";
}

std::string ChildIdOf(std::string_view run, std::uint64_t restarts, std::string_view name,
                      std::uint32_t redo) {
  std::string id = std::string(run).append("/").append(RoundPrefixOf(restarts)).append(name);
  if (redo > 0) id.append("#").append(std::to_string(std::uint64_t{redo} + 1));
  return id;
}

std::string KeySuffixOf(std::uint64_t epoch) {
  return epoch == 0 ? "" : "#" + std::to_string(epoch + 1);
}

}  // namespace promised::engine
