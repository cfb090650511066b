#include "core/engine/replay_rewrite.h"

#include <algorithm>
#include <iterator>
#include <utility>

namespace promised::engine::replay {
namespace {

class Rewriter : Alignment {
 public:
  explicit Rewriter(const Alignment& alignment) : Alignment(alignment) {}

  [[nodiscard]] Judgement Rewrite(Comparison comparison) const {
    Judgement judgement{std::move(comparison)};
    Events& out = judgement.journal;
    const Marks marks(old_);
    // The notes of failures and retries go first, where they no longer count as recent.
    std::ranges::copy_if(old_, std::back_inserter(out), [](const Event& event) {
      return !event.is_shown() && !event.is_dropped() && !event.marks_early_end();
    });

    std::size_t passed = 0;
    Events future;
    Events held_back;
    const auto pass_until = [&](std::size_t end) {
      for (; passed < end; ++passed) {
        if (IsDue(old_[passed])) held_back.push_back(old_[passed]);
        IsFuture(passed) ? future.push_back(old_[passed]) : Pass(passed, out);
      }
    };
    const bool holds = HoldsBack();
    for (std::size_t i = 0; i < new_.size(); ++i) {
      Event event = new_[i];
      if (i == left_at_) pass_until(old_.size());
      if (event.kind == EventKind::kHandOver) {
        if (was_.Has(event)) pass_until(was_.Of(event.name).hand);
        event.is_clean_up = has_rest_ && i >= retried_from_;
      } else {
        const bool is_added = !was_.Has(event) && IsInThePast(event.name);
        event.number = marks.EpochOf(event.name).value_or(run_.epoch);
        event.added =
            was_.Has(event)
                ? !IsOld(event.name)
                : is_added && (has_rest_ || (holds && run_.last_turn == Run::LastTurn::kRecorded));
        if (holds && is_added && IsOperation(event) && is_.Of(event.name).hand == kNowhere &&
            (IsOwnEffect(event.type) || pending_ == 1)) {
          held_back.push_back({.kind = EventKind::kHandOver, .name = event.name, .added = true});
        }
      }
      out.push_back(std::move(event));
    }
    pass_until(passed_);
    if (ended_ && has_rest_) out.push_back({EventKind::kFailed});
    out.insert(out.end(), held_back.begin(), held_back.end());
    bool has_more = false;
    const std::size_t reach = Reach();
    for (; passed < old_.size(); ++passed) {
      Event event = old_[passed];
      const bool is_orphan = event.kind == EventKind::kHandOver && !is_.Begins(event.name) &&
                             was_.Of(event.name).begin < passed_;
      if (is_orphan && IsFuture(passed)) future.push_back(event);
      if (!(event.is_shown() || event.is_dropped()) || is_.Has(event) || is_orphan) continue;
      // The execution may have dropped this, and acted on finishing a branch sooner. So code that
      // begins it again has added it.
      const bool is_given_up = holds && pending_ > 1 && passed < reach && IsOperation(event) &&
                               was_.Of(event.name).hand == kNowhere;
      if (event.kind == EventKind::kBegin)
        event.added = is_given_up || (event.added && run_.amended);
      has_more = has_more || event.is_shown();
      out.push_back(std::move(event));
    }
    out.insert(out.end(), future.begin(), future.end());
    if (has_more || !future.empty()) {
      judgement.last_turn = run_.last_turn;
    } else if (!held_back.empty()) {
      judgement.last_turn = Run::LastTurn::kNotRun;
    }
    return judgement;
  }

 private:
  // Carries over an event of the journal that the execution has gone past.
  void Pass(std::size_t index, Events& out) const {
    const Event& event = old_[index];
    if (event.kind == EventKind::kBegin) {
      if (is_.Has(event)) return;
      const bool is_spent = event.is_clean_up || event.type == OperationType::kPatch;
      out.push_back({is_spent ? EventKind::kCleanUp : EventKind::kDropped, event.name, event.type,
                     event.number, IsTangled(index)});
    } else if (event.is_dropped() && !is_.Has(event)) {
      out.push_back(event);
    }
  }

  // Whether added steps are to be handed over next, in the order in which they began. They are not
  // if the only thing that they could hold back is a wait that is new too, such as their timeout.
  [[nodiscard]] bool HoldsBack() const {
    if (ended_ || left_at_ != kNowhere) return false;
    bool has_new_wait = false;
    for (const Event& event : new_) {
      if (!IsOperation(event) || is_.Of(event.name).hand != kNowhere) continue;
      if (was_.Has(event)) return true;
      has_new_wait = has_new_wait || !IsOwnEffect(event.type);
    }
    return has_rest_ && (!has_new_wait || pending_ == 1);
  }

  [[nodiscard]] bool IsFuture(std::size_t index) const {
    const Event& event = old_[index];
    return index >= future_from_ && event.is_shown() && !is_.Begins(event.name) &&
           !IsOld(event.name);
  }
};

}  // namespace

Judgement Rewrite(const Alignment& alignment, Comparison comparison) {
  return Rewriter(alignment).Rewrite(std::move(comparison));
}

}  // namespace promised::engine::replay
