#pragma once

// The rule that decides each kind of join. In-process combinators and the
// durable engine both use it, so they cannot disagree.

#include <cstddef>
#include <cstdint>

namespace promised::internal {

enum class JoinKind : std::uint8_t { kAll, kRace, kAny, kAllSettled, kSome };

enum class Verdict : std::uint8_t {
  kUndecided,
  kFollowInput,       // Settle exactly as the input just counted did.
  kFulfilWithList,    // Fulfil with the collected values or outcomes.
  kRejectWithReasons  // Reject with the collected reasons.
};

// Counts a join's inputs as they settle. The first verdict other than
// kUndecided is final: the caller stops counting then.
class JoinRule {
 public:
  // `count` is how many values kSome needs; the other kinds ignore it.
  constexpr JoinRule(JoinKind kind, std::size_t inputs, std::size_t count = 0)
      : kind_(kind), inputs_(inputs), count_(count) {}

  // The verdict before any input has settled.
  [[nodiscard]] constexpr Verdict Start() const { return ByTotals(); }

  [[nodiscard]] constexpr Verdict Count(bool fulfilled) {
    ++(fulfilled ? fulfilled_ : rejected_);
    const bool decisive = kind_ == JoinKind::kRace || (kind_ == JoinKind::kAll && !fulfilled) ||
                          (kind_ == JoinKind::kAny && fulfilled);
    return decisive ? Verdict::kFollowInput : ByTotals();
  }

  [[nodiscard]] constexpr std::size_t settled() const { return fulfilled_ + rejected_; }

 private:
  [[nodiscard]] constexpr Verdict ByTotals() const {
    switch (kind_) {
      case JoinKind::kAll:
      case JoinKind::kAllSettled:
        return settled() == inputs_ ? Verdict::kFulfilWithList : Verdict::kUndecided;
      case JoinKind::kAny:
        return rejected_ == inputs_ ? Verdict::kRejectWithReasons : Verdict::kUndecided;
      case JoinKind::kSome:
        if (fulfilled_ == count_) return Verdict::kFulfilWithList;
        return inputs_ - rejected_ < count_ ? Verdict::kRejectWithReasons : Verdict::kUndecided;
      case JoinKind::kRace:
        break;
    }
    return Verdict::kUndecided;
  }

  JoinKind kind_;
  std::size_t inputs_;
  std::size_t count_;
  std::size_t fulfilled_ = 0;
  std::size_t rejected_ = 0;
};

}  // namespace promised::internal
