#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "core/engine/record.h"
#include "core/engine/term.h"

namespace promised::engine {

// Sorted, and none is a prefix of another.
using Prefixes = std::vector<std::string>;

[[nodiscard]] bool StartsWithAny(std::string_view id, const Prefixes& prefixes);

// The numbers are those of the API.
enum class Order : std::uint8_t { kById = 1, kNewest, kOldest };

// The promises that a list, a watch or an operation asks for. All that is set must hold.
struct Selection {
  [[nodiscard]] bool Has(const Record& record) const;

  // Goes by the tags and the parent that the promise had when it settled, so that a resumed watch
  // selects the same ones.
  [[nodiscard]] bool HasSettlement(const Record& record) const {
    return Has(record) && (tags.empty() || !record.claimed_late) &&
           (parent.empty() || !record.parent_came_late);
  }

  [[nodiscard]] bool allows_pending() const;
  [[nodiscard]] bool allows_settled() const;
  [[nodiscard]] bool bounds_time() const { return since != Time::min() || until != kNever; }

  // Terms that each selected promise has, with those that are usually rarest first.
  [[nodiscard]] std::vector<Term> Terms() const;

  Prefixes prefixes = {""};
  TagList tags;
  std::string parent;
  // Leaves out the children of promises that had the parent's id before the one with this number.
  Sequence earliest_parent = 0;
  std::string queue;
  std::string schedule;
  std::optional<State> state;
  std::optional<Cause> cause;
  std::optional<Kind> kind;
  std::optional<Stage> stage;
  // Bounds on Record::time(). The second is exclusive.
  Time since = Time::min();
  Time until = kNever;
};

}  // namespace promised::engine
