#include "core/engine/journal.h"

#include <algorithm>
#include <utility>

namespace promised::engine {
namespace {

// An event is three varints and its name: its kind, type and flags; its number; the name's length.
// A note about a topic then has that topic's length, the topic, and the attempt.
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

void AppendText(const std::string& text, std::string& bytes) {
  AppendVarint(text.size(), bytes);
  bytes += text;
}

bool TakeText(std::string_view& bytes, std::string& text) {
  std::uint64_t size = 0;
  if (!TakeVarint(bytes, size) || size > bytes.size()) return false;
  text = bytes.substr(0, size);
  bytes.remove_prefix(size);
  return true;
}

}  // namespace

void AppendEncoded(const Event& event, std::string& bytes) {
  AppendVarint(static_cast<unsigned>(event.kind) | static_cast<unsigned>(event.type) << kTypeShift |
                   (event.added ? kAddedBit : 0) | (event.is_clean_up ? kCleanUpBit : 0),
               bytes);
  AppendVarint(event.number, bytes);
  AppendText(event.name, bytes);
  if (!event.is_about_topic()) return;
  AppendText(event.topic, bytes);
  AppendVarint(event.attempt, bytes);
}

bool DecodeEvents(std::string_view bytes, Events& events) {
  while (!bytes.empty()) {
    std::uint64_t head = 0;
    if (!TakeVarint(bytes, head) ||
        (head & kKindMask) > static_cast<unsigned>(Event::Kind::kSent)) {
      return false;
    }
    Event event{.kind = static_cast<Event::Kind>(head & kKindMask),
                .type = static_cast<OperationType>(head >> kTypeShift),
                .added = (head & kAddedBit) != 0,
                .is_clean_up = (head & kCleanUpBit) != 0};
    std::uint64_t attempt = 0;
    if (!TakeVarint(bytes, event.number) || !TakeText(bytes, event.name) ||
        (event.is_about_topic() && !(TakeText(bytes, event.topic) && TakeVarint(bytes, attempt)))) {
      return false;
    }
    event.attempt = static_cast<std::uint32_t>(attempt);
    events.push_back(std::move(event));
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
