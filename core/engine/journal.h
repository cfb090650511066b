#pragma once

// The events of a run's journal, and how they are kept.
//
// A journal says in which order a run began its operations and was handed their outcomes. The
// outcomes themselves are the run's children. The latest events are in the run's record, and
// earlier ones in chunks beside it, so that adding one does not rewrite them all.
//
// Workers see only the beginnings and the handings over, and a *position* counts those. The other
// kinds are the server's own notes.

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/container/flat_hash_set.h"
#include "core/engine/record.h"

namespace promised::engine {

struct Event {
  // The numbers are those of the stored format.
  enum class Kind : std::uint8_t {
    kBegin,
    kHandOver,
    kDropped,  // The operation began here, and later code went past it.
    kFailed,   // Its failure held the run.
    kRetried,  // The failures before this were set aside.
    kSetAside,
    kCleanUp,  // As kDropped, for a patch, or for what began after a failure that has been retried.
    // These two are for a retry from an operation, which must take back what they say.
    kTook,  // The take was handed the message whose revision is `number`.
    kSent   // The step's body sent items from the index `number` on, and was fulfilled.
  };

  Kind kind = Kind::kBegin;
  std::string name;
  OperationType type = OperationType::kNone;
  // For a beginning or a drop, the epoch of the operation's key. For kRetried and kSetAside, the
  // latest sequence number of a child that they set aside.
  std::uint64_t number = 0;
  // For a beginning: changed code has put it into the journal's past. See Run::amended. For a drop:
  // another dropped operation was handed over while this was pending.
  bool added = false;
  // It is the handing over of a failure that has been retried, or came between that and the throw.
  bool is_clean_up = false;
  // For a note about a topic: that topic, and for kSent the attempt.
  std::string topic;
  std::uint32_t attempt = 0;

  [[nodiscard]] bool is_shown() const { return kind <= Kind::kHandOver; }
  [[nodiscard]] bool is_dropped() const { return kind == Kind::kDropped || kind == Kind::kCleanUp; }
  [[nodiscard]] bool is_about_topic() const { return kind >= Kind::kTook; }
  // A failure with no name marks where the function ended, which is not at the journal's end.
  [[nodiscard]] bool marks_early_end() const { return kind == Kind::kFailed && name.empty(); }
  bool operator==(const Event&) const = default;
};

using Events = std::vector<Event>;

// The numbers are those of the API.
enum class Verdict : std::uint8_t { kNone, kSame, kChanged, kDiverged };

struct Comparison {
  Verdict verdict = Verdict::kNone;
  std::string detail;
};

void AppendEncoded(const Event& event, std::string& bytes);
// Adds to `events`. Returns false if the bytes are damaged.
[[nodiscard]] bool DecodeEvents(std::string_view bytes, Events& events);

// The events of `chunks`, which are the last of the run's or all, and then those of its tail.
// Nothing if a chunk is missing or damaged.
std::optional<Events> ReadEvents(const Run& run, std::span<const Inputs> chunks);

// What a journal's notes say of its operations.
class Marks {
 public:
  Marks() = default;
  // `events` must be the whole journal.
  explicit Marks(const Events& events);

  [[nodiscard]] bool IsSetAside(const std::string& name, Sequence child) const;
  [[nodiscard]] bool HoldsRun(const std::string& name) const { return failed_.contains(name); }
  [[nodiscard]] bool IsAfterFailure(const std::string& name) const {
    return after_failure_.contains(name);
  }
  // Nothing unless the operation has begun since it was last given a new key.
  [[nodiscard]] std::optional<std::uint64_t> EpochOf(const std::string& name) const;

 private:
  absl::flat_hash_map<std::string, Sequence> set_aside_through_;
  absl::flat_hash_map<std::string, std::uint64_t> epochs_;
  absl::flat_hash_set<std::string> failed_;
  absl::flat_hash_set<std::string> after_failure_;
};

// The ids and keys that follow from a run's id. A name has no "#" but those that a client puts
// there, so none of these is the id of an operation's child by chance.
std::string UndoIdOf(std::string_view run);
std::string RoundPrefixOf(std::uint64_t restarts);
std::string ChildIdOf(std::string_view run, std::uint64_t restarts, std::string_view name,
                      std::uint32_t redo);
// What stands for a slash of a step's name in its key, so that the step "a/b" does not share the
// key of the step "b" of a call "a". A run that began with no journal keeps the keys that it had.
inline std::string_view KeySlashOf(const Run& run) {
  return run.unjournaled_through != 0 ? "/" : "#/";
}
std::string KeySuffixOf(std::uint64_t epoch);

}  // namespace promised::engine
