#include "core/engine/replay_verdict.h"

#include <algorithm>
#include <optional>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"

namespace promised::engine::replay {
namespace {

// An edit that changed what the code after it finds settled.
struct Shake {
  // The index in the journal from which on the run may go another way.
  std::size_t from;
  std::string story;
};

class Signs : Alignment {
 public:
  explicit Signs(const Alignment& alignment) : Alignment(alignment) {}

  // Says why the run has diverged, if it has.
  [[nodiscard]] std::optional<std::string> Divergence() const {
    if (std::optional<std::string> why = ShiftedNumber()) return why;
    if (std::optional<std::string> why = AddedBesideSend()) return why;
    const Event* unknown = FirstUnknown();
    for (const std::optional<Shake>& shake : {ShakeByWait(), ShakeByDrop()}) {
      if (!shake) continue;
      if (const Event* expected = FirstUnreached(shake->from, old_.size())) {
        return absl::StrCat(shake->story, "; the journal then has ", InQuotes(expected->name),
                            ", but ", Instead());
      }
      if (unknown != nullptr && IsInThePast(unknown->name)) {
        return absl::StrCat(shake->story, "; ", Instead(), ", where the journal has nothing");
      }
      if (run_.last_turn == Run::LastTurn::kOpen && (ended_ || unknown != nullptr)) {
        return absl::StrCat(shake->story, "; a step may then have started that is not on record");
      }
    }
    if (std::optional<std::string> why = DroppedRival()) return why;
    for (const Event& event : old_) {
      if (event.kind != EventKind::kDropped || !event.added || !is_.Begins(event.name)) continue;
      return absl::StrCat("the code has brought back ", InQuotes(event.name),
                          ", whose order among other dropped operations is no longer known");
    }
    const bool adds = std::ranges::any_of(new_, [this](const Event& event) {
      return IsAdded(event) && is_.Of(event.name).hand == kNowhere;
    });
    for (std::size_t i = 0; i < passed_; ++i) {
      // A new operation may stand before one of them, whose branch would then fall behind. And what
      // looked like an addition may be what the run did next, which the code would come to again.
      if (!IsTangled(i) || old_[i].is_clean_up || (!adds && IsOld(old_[i].name))) continue;
      return absl::StrCat("the code has skipped ", InQuotes(old_[i].name), " and ",
                          InQuotes(old_[next_drop_[i]].name), ", which were pending together");
    }
    if (future_from_ < old_.size() && left_at_ != kNowhere) {
      return absl::StrCat("the code has skipped ", InQuotes(old_[future_from_].name),
                          ", and is handed ", InQuotes(new_[left_at_].name),
                          " before it has shown that it does without that");
    }
    const Event* expected = FirstLeft();
    if (expected == nullptr || leaves_safely_) return std::nullopt;
    const auto added = std::ranges::find_if(new_, [this](const Event& event) {
      return IsAdded(event) && is_.Of(event.name).hand == left_at_ && left_at_ != kNowhere;
    });
    const Event* older = OlderPendingAt(std::min(left_at_, new_.size()));
    if (added != new_.end() && (older != nullptr || RestIsConcurrent())) {
      return absl::StrCat("the journal has ", InQuotes(expected->name),
                          ", but the code waited for ", InQuotes(added->name), " there, and ",
                          Instead());
    }
    if (left_at_ == kNowhere && added_since_met_ >= kMostAdded) {
      return absl::StrCat("the journal has ", InQuotes(expected->name), ", but the code has done ",
                          added_since_met_, " other things there, and has not come back to it");
    }
    return std::nullopt;
  }

  // For a run that has not diverged.
  [[nodiscard]] Comparison Describe() const {
    const Event* unknown = FirstUnknown();
    if (unknown != nullptr && IsSurelyAdded(unknown->name)) {
      return {Verdict::kChanged, "the code adds " + InQuotes(unknown->name)};
    }
    for (std::size_t i = 0, reach = Reach(); i < reach; ++i) {
      if (IsOperation(old_[i]) && IsUnreached(i)) {
        return {Verdict::kChanged, "the code skips " + InQuotes(old_[i].name)};
      }
    }
    auto next = new_.begin();
    for (std::size_t i = 0; i < cut_ && !old_[i].is_clean_up && next != new_.end(); ++i) {
      if (!old_[i].is_shown()) continue;
      if (old_[i].kind != next->kind || old_[i].name != next->name || old_[i].type != next->type) {
        return {Verdict::kChanged, "the code moves or changes " + InQuotes(old_[i].name)};
      }
      ++next;
    }
    return {Verdict::kSame};
  }

 private:
  // What began in an open turn may well have begun there before.
  [[nodiscard]] bool IsSurelyAdded(const std::string& name) const {
    return IsInThePast(name) && (has_rest_ || run_.last_turn == Run::LastTurn::kRecorded);
  }

  // How many outcomes that both have been handed come before each event of one of the two.
  [[nodiscard]] std::vector<std::size_t> SharedTurns(const Events& events) const {
    std::vector<std::size_t> turns;
    std::size_t turn = 0;
    for (const Event& event : events) {
      turns.push_back(turn);
      if (event.kind == EventKind::kHandOver && was_.Has(event) && is_.Has(event)) ++turn;
    }
    return turns;
  }

  // Finds a take, a ready or a send that has had its effect, and that the code skips or moves.
  [[nodiscard]] std::optional<std::string> ShiftedNumber() const {
    const std::vector<std::size_t> old_turns = SharedTurns(old_);
    const std::vector<std::size_t> new_turns = SharedTurns(new_);
    for (std::size_t i = 0; i < old_.size(); ++i) {
      const Event& event = old_[i];
      if (event.kind != EventKind::kBegin || event.is_clean_up) continue;
      const bool is_wait =
          event.type == OperationType::kTake || event.type == OperationType::kReady;
      if (is_wait ? was_.Of(event.name).hand == kNowhere : event.type != OperationType::kSend)
        continue;
      const std::size_t begin = is_.Of(event.name).begin;
      if (begin == kNowhere ? i >= passed_ && !ended_ : new_turns[begin] == old_turns[i]) continue;
      return absl::StrCat("the code has ", begin == kNowhere ? "skipped " : "moved ",
                          InQuotes(event.name), ", so ", is_wait ? "a message" : "an item",
                          " could be lost or used twice");
    }
    return std::nullopt;
  }

  // Finds an added send that comes right after one of the journal's to the same topic. It may as
  // well stand before that one in the code, whose item would then be sent twice.
  [[nodiscard]] std::optional<std::string> AddedBesideSend() const {
    const auto series = [](std::string_view name) { return name.substr(0, name.rfind('#')); };
    std::vector<const Event*> sends;
    for (const Event& event : new_) {
      if (event.kind != EventKind::kBegin) continue;
      if (event.type != OperationType::kSend) {
        sends.clear();
      } else if (was_.Begins(event.name)) {
        sends.push_back(&event);
      } else if (IsSurelyAdded(event.name)) {
        for (const Event* send : sends) {
          if (series(send->name) != series(event.name)) continue;
          return absl::StrCat("the code has added a send beside ", InQuotes(send->name),
                              ", so an item could be lost or sent twice");
        }
      }
    }
    return std::nullopt;
  }

  // Finds an operation that is dropped or moved, and during which another was handed over.
  [[nodiscard]] std::optional<Shake> ShakeByDrop() const {
    const std::vector<std::size_t> next_hand = NextWhere(old_, [this](const Event& event) {
      return event.kind == EventKind::kHandOver && is_.Begins(event.name);
    });
    const std::vector<std::size_t> old_turns = SharedTurns(old_);
    const std::vector<std::size_t> new_turns = SharedTurns(new_);
    // What looks like an addition may instead be the code that comes after several dropped steps.
    const std::size_t due = std::find_if(old_.begin() + passed_, old_.end(),
                                         [this](const Event& event) { return IsDue(event); }) -
                            old_.begin();
    for (std::size_t i = 0, reach = std::max(Reach(), FirstUnknown() != nullptr ? due : 0);
         i < reach; ++i) {
      const Event& event = old_[i];
      const std::size_t hand = was_.Of(event.name).hand;
      if (!IsOperation(event) || next_hand[i] >= hand) continue;
      const std::size_t begin = is_.Of(event.name).begin;
      const bool is_late =
          begin != kNowhere && new_turns[begin] > old_turns[i] && !event.is_clean_up;
      if (!is_late && !IsUnreached(i)) continue;
      return Shake{
          next_hand[i],
          absl::StrCat("the code has ", is_late ? "put off " : "skipped ", InQuotes(event.name),
                       ", during which the run was handed ", InQuotes(old_[next_hand[i]].name))};
    }
    return std::nullopt;
  }

  // Finds an operation that the code may be waiting for while older outcomes go past it: an added
  // one that has not held them back, or any that it begins earlier than it did.
  [[nodiscard]] std::optional<Shake> ShakeByWait() const {
    const std::vector<std::size_t> next_hand = NextWhere(new_, [this](const Event& event) {
      return event.kind == EventKind::kHandOver && was_.Begins(event.name);
    });
    const std::vector<std::size_t> old_turns = SharedTurns(old_);
    const std::vector<std::size_t> new_turns = SharedTurns(new_);
    // The index in the journal after the latest outcome that both have been handed.
    std::size_t turn_start = 0;
    for (std::size_t i = 0; i < new_.size(); ++i) {
      const Event& event = new_[i];
      if (event.kind == EventKind::kHandOver && was_.Has(event))
        turn_start = was_.Of(event.name).hand + 1;
      if (!IsOperation(event) || next_hand[i] >= is_.Of(event.name).hand) continue;
      const std::size_t begin = was_.Of(event.name).begin;
      const bool is_early = begin != kNowhere && !old_[begin].is_clean_up &&
                            new_turns[i] < old_turns[begin] &&
                            was_.Of(new_[next_hand[i]].name).hand < begin;
      if (!is_early && !IsAdded(event)) continue;
      const std::string& passing = new_[next_hand[i]].name;
      return Shake{std::min(turn_start, was_.Of(passing).hand),
                   absl::StrCat("the code has ", is_early ? "brought forward " : "added ",
                                InQuotes(event.name), ", during which the run is handed ",
                                InQuotes(passing))};
    }
    return std::nullopt;
  }

  // Finds a branch that the code has dropped, although the run took it while it waited for an
  // operation that the code now goes on from. The two may well have been racing.
  [[nodiscard]] std::optional<std::string> DroppedRival() const {
    const std::vector<std::size_t> next_step = NextWhere(old_, [this](const Event& event) {
      return IsOperation(event) && IsOwnEffect(event.type) && !event.is_clean_up &&
             !is_.Begins(event.name) && IsOld(event.name);
    });
    // The index in the journal after the latest outcome that both have been handed.
    std::size_t from = 0;
    const bool differs = ended_ || FirstUnknown() != nullptr;
    for (const Event& event : new_) {
      if (event.kind != EventKind::kHandOver || !was_.Begins(event.name)) continue;
      const Span kept = was_.Of(event.name);
      const bool goes_its_own_way = kept.hand == kNowhere || differs;
      const std::size_t end = goes_its_own_way ? std::min(kept.hand, old_.size()) : 0;
      for (std::size_t i = std::max(from, kept.begin); i < end; ++i) {
        const Event& rival = old_[i];
        if (rival.kind != EventKind::kHandOver || rival.is_clean_up || is_.Begins(rival.name) ||
            next_step[i] >= end || !IsOld(rival.name)) {
          continue;
        }
        return absl::StrCat("the run was handed ", InQuotes(rival.name), " before ",
                            InQuotes(event.name), " and began ", InQuotes(old_[next_step[i]].name),
                            ", but the code skips both, and goes on from ", InQuotes(event.name));
      }
      from = std::max(from, std::min(kept.hand, old_.size()));
    }
    return std::nullopt;
  }

  [[nodiscard]] const Event* FirstUnreached(std::size_t from, std::size_t to) const {
    for (std::size_t i = from; i < to; ++i) {
      if (IsUnreached(i)) return &old_[i];
    }
    return nullptr;
  }

  [[nodiscard]] std::string Instead() const {
    if (const Event* unknown = FirstUnknown()) return "it begins " + InQuotes(unknown->name);
    return ended_ ? "it has ended" : "it has not begun that";
  }
};

}  // namespace

Comparison Compare(const Alignment& alignment) {
  const Signs signs(alignment);
  if (std::optional<std::string> why = signs.Divergence())
    return {Verdict::kDiverged, *std::move(why)};
  return signs.Describe();
}

}  // namespace promised::engine::replay
