#pragma once

// Lays an execution beside the journal that it has departed from: how far it has come, what it has
// added, and what it has not reached. Both the verdict and the new journal are derived from this.

#include <cstddef>
#include <limits>
#include <string>
#include <string_view>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "core/engine/journal.h"
#include "core/engine/record.h"

namespace promised::engine::replay {

using EventKind = Event::Kind;

inline constexpr std::size_t kNowhere = std::numeric_limits<std::size_t>::max();

// Older outcomes are held back for at most this many added steps in a row. Code that goes on for
// longer without meeting the journal again has probably left it for good.
inline constexpr std::size_t kMostAdded = 16;

// The indexes of an operation's events in one list of events.
struct Span {
  std::size_t begin = kNowhere;
  std::size_t hand = kNowhere;
};

class Spans {
 public:
  explicit Spans(const Events& events) {
    for (std::size_t i = 0; i < events.size(); ++i) {
      if (events[i].kind == EventKind::kBegin) spans_[events[i].name].begin = i;
      if (events[i].kind == EventKind::kHandOver) spans_[events[i].name].hand = i;
    }
  }
  [[nodiscard]] Span Of(std::string_view name) const {
    const auto found = spans_.find(name);
    return found == spans_.end() ? Span() : found->second;
  }
  [[nodiscard]] bool Begins(std::string_view name) const { return Of(name).begin != kNowhere; }
  [[nodiscard]] bool Has(const Event& event) const {
    const Span span = Of(event.name);
    return (event.kind == EventKind::kHandOver ? span.hand : span.begin) != kNowhere;
  }

 private:
  absl::flat_hash_map<std::string_view, Span> spans_;
};

inline bool IsOperation(const Event& event) {
  return event.kind == EventKind::kBegin && event.type != OperationType::kPatch;
}

inline std::string InQuotes(const std::string& name) { return '"' + name + '"'; }

// For each index, the first from there on whose event is `wanted`.
template <typename Wanted>
std::vector<std::size_t> NextWhere(const Events& events, Wanted wanted) {
  std::vector<std::size_t> next(events.size() + 1, kNowhere);
  for (std::size_t i = events.size(); i-- > 0;) next[i] = wanted(events[i]) ? i : next[i + 1];
  return next;
}

class Alignment {
 public:
  Alignment(const Run& run, const Events& journal, const Events& execution, bool ended);

 protected:
  // Whether the operation was in the journal before the code that now runs first met it.
  [[nodiscard]] bool IsOld(const std::string& name) const;
  [[nodiscard]] bool IsAdded(const Event& event) const;
  // Whether the execution began this in a turn that an earlier one has been through.
  [[nodiscard]] bool IsInThePast(const std::string& name) const;
  // Whether the execution has done without the operation of an event of the journal.
  [[nodiscard]] bool IsUnreached(std::size_t index) const;
  // Whether the event hands over an operation that the execution has begun and still waits for.
  [[nodiscard]] bool IsDue(const Event& event) const;
  // Whether the execution has not begun an operation, nor another that was handed over during it.
  [[nodiscard]] bool IsTangled(std::size_t index) const;
  // Whether the part of the journal that the execution has not reached has a decision of its own.
  [[nodiscard]] bool RestIsConcurrent() const;
  // The index in the journal before which the execution ought to have begun every operation.
  [[nodiscard]] std::size_t Reach() const;
  // The first operation that is left in the journal for the execution to come to.
  [[nodiscard]] const Event* FirstLeft() const;
  // The first operation of the execution that the journal lacks.
  [[nodiscard]] const Event* FirstUnknown() const;
  // An operation of the journal that had begun, and not been handed over, by an index of the
  // execution.
  [[nodiscard]] const Event* OlderPendingAt(std::size_t index) const;

  const Run& run_;
  const Events& old_;  // The journal.
  const Events& new_;  // The execution.
  const Spans was_;
  const Spans is_;
  const bool ended_;
  // For each index in the journal, the next that hands over what the execution has not begun.
  const std::vector<std::size_t> next_drop_ = NextWhere(old_, [this](const Event& event) {
    return event.kind == EventKind::kHandOver && !is_.Begins(event.name);
  });

  // The index in the journal after the last outcome that the execution has been handed too.
  std::size_t cut_ = 0;
  // The index before which it has given up the rest, and whether anything is left after the cut.
  std::size_t passed_ = 0;
  bool has_rest_ = false;
  // How many operations the execution has begun and not been handed.
  std::ptrdiff_t pending_ = 0;
  std::size_t future_from_ = kNowhere;
  // Indexes in the execution, after it last met the journal: of its first turn that the journal
  // lacks, and of the first such turn that is not that of an added step.
  std::size_t first_new_turn_ = kNowhere;
  std::size_t left_at_ = kNowhere;
  bool leaves_safely_ = false;
  // The index in the execution from which on it is doing again what a retry has set aside, or
  // what followed a retried failure.
  std::size_t retried_from_ = kNowhere;
  std::size_t added_since_met_ = 0;

 private:
  [[nodiscard]] bool IsCleanUp(const std::string& name) const;
  [[nodiscard]] std::size_t TurnOfSetAside() const;
  [[nodiscard]] std::size_t FutureFrom() const;
  void FindCut();
};

}  // namespace promised::engine::replay
