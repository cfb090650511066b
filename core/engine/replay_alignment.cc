#include "core/engine/replay_alignment.h"

#include <algorithm>
#include <iterator>

namespace promised::engine::replay {
namespace {

// Whether two operations are ever pending at once.
bool IsConcurrent(const Events& events) {
  int pending = 0;
  return std::ranges::any_of(events, [&](const Event& event) {
    pending += IsOperation(event) ? 1 : event.kind == EventKind::kHandOver ? -1 : 0;
    return pending > 1;
  });
}

}  // namespace

Alignment::Alignment(const Run& run, const Events& journal, const Events& execution, bool ended)
    : run_(run), old_(journal), new_(execution), was_(journal), is_(execution), ended_(ended) {
  FindCut();
}

// Finds how far the execution has come through the journal, and where it left that for good.
void Alignment::FindCut() {
  std::size_t last_met = 0;
  for (std::size_t i = 0; i < new_.size(); ++i) {
    const Event& event = new_[i];
    const bool is_hand = event.kind == EventKind::kHandOver;
    if (was_.Has(event)) {
      if (is_hand) cut_ = std::max(cut_, was_.Of(event.name).hand + 1);
      if (is_hand)
        retried_from_ =
            old_[was_.Of(event.name).hand].is_clean_up ? std::min(retried_from_, i) : kNowhere;
      if (IsOld(event.name)) last_met = i + 1;
      first_new_turn_ = kNowhere;
    } else if (is_hand) {
      first_new_turn_ = std::min(first_new_turn_, i);
    }
  }
  for (std::size_t i = last_met; i < new_.size() && left_at_ == kNowhere; ++i) {
    const Event& event = new_[i];
    const std::size_t begin = is_.Of(event.name).begin;
    if (event.kind != EventKind::kHandOver || begin == kNowhere) continue;
    const bool is_added_step = IsOwnEffect(new_[begin].type) && !IsOld(event.name);
    if (!IsOld(event.name)) ++added_since_met_;
    if (!is_added_step && !was_.Has(event)) left_at_ = i;
  }
  // An operation that the execution has begun early shows that it has skipped what came between.
  for (std::size_t i = cut_, turn = cut_; i < old_.size() && !IsDue(old_[i]); ++i) {
    if (old_[i].kind == EventKind::kHandOver) turn = i + 1;
    if (old_[i].kind == EventKind::kBegin && is_.Has(old_[i])) cut_ = turn;
  }
  // With no decision at stake, the rest is kept only while the code may well come back to it.
  pending_ = std::ranges::count_if(new_, [this](const Event& event) {
    return IsOperation(event) && is_.Of(event.name).hand == kNowhere;
  });
  if (left_at_ == kNowhere && (pending_ > 1 || added_since_met_ >= kMostAdded) &&
      FirstLeft() != nullptr && (pending_ <= 1 || OlderPendingAt(new_.size()) == nullptr) &&
      !RestIsConcurrent()) {
    const auto is_hand = [](const Event& event) { return event.kind == EventKind::kHandOver; };
    left_at_ = std::find_if(new_.rbegin(), new_.rend(), is_hand).base() - new_.begin();
    leaves_safely_ = true;
  }
  passed_ = left_at_ != kNowhere ? old_.size() : cut_;
  while (passed_ < old_.size() && (!old_[passed_].is_shown() || IsCleanUp(old_[passed_].name)))
    ++passed_;
  retried_from_ = std::min(retried_from_, TurnOfSetAside());
  const auto is_real_rest = [this](const Event& event) {
    return event.is_shown() && !event.is_clean_up && !is_.Has(event);
  };
  if (std::any_of(old_.begin() + cut_, old_.end(), is_real_rest)) retried_from_ = kNowhere;
  future_from_ = FutureFrom();
  has_rest_ = future_from_ < old_.size() ||
              std::any_of(
                  old_.begin() + (left_at_ != kNowhere ? cut_ : passed_), old_.end(),
                  [this](const Event& event) { return event.is_shown() && !is_.Has(event); });
}

// Gives the index in the execution of the turn in which it begins something that a retry from an
// operation has set aside. It has then come to the cut, and what it begins is no addition.
std::size_t Alignment::TurnOfSetAside() const {
  std::size_t first = kNowhere;
  for (const Event& note : old_) {
    if (note.kind != EventKind::kSetAside || was_.Begins(note.name)) continue;
    first = std::min(first, is_.Of(note.name).begin);
  }
  if (first == kNowhere) return kNowhere;
  while (first > 0 && new_[first - 1].kind != EventKind::kHandOver) --first;
  return first;
}

// Code that drops the last steps of a branch looks as if it had added all that the run did next.
// If a rollback then skips those additions, they are still the run's future, and must not be
// given up while an older outcome could overtake the branch. Returns the index from which they
// are to be kept.
std::size_t Alignment::FutureFrom() const {
  const auto is_skipped_addition = [this](const Event& event) {
    return IsOperation(event) && !is_.Has(event) && !IsOld(event.name);
  };
  const auto last_wait = std::find_if(old_.rbegin(), old_.rend(), [this](const Event& event) {
    return event.is_shown() && !event.is_clean_up && IsOld(event.name) &&
           !IsOwnEffect(old_[was_.Of(event.name).begin].type);
  });
  const auto first = std::find_if(last_wait.base(), old_.end(), is_skipped_addition);
  const auto last =
      std::find_if(old_.rbegin(), std::make_reverse_iterator(first), is_skipped_addition).base();
  const bool has_older = std::any_of(old_.begin(), last, [this](const Event& event) {
    return IsOperation(event) && is_.Has(event) &&
           is_.Of(event.name).hand >= std::min(left_at_, new_.size());
  });
  return has_older && !leaves_safely_ && IsConcurrent(new_) ? first - old_.begin() : old_.size();
}

bool Alignment::IsOld(const std::string& name) const {
  const std::size_t begin = was_.Of(name).begin;
  return begin != kNowhere && !(run_.amended && old_[begin].added);
}

bool Alignment::IsAdded(const Event& event) const {
  return IsOperation(event) && !IsOld(event.name) &&
         (was_.Begins(event.name) || IsInThePast(event.name));
}

bool Alignment::IsInThePast(const std::string& name) const {
  const std::size_t begin = is_.Of(name).begin;
  return begin < std::min(left_at_, retried_from_) &&
         (has_rest_ || (begin < first_new_turn_ && run_.last_turn != Run::LastTurn::kNotRun));
}

bool Alignment::IsUnreached(std::size_t index) const {
  const Event& event = old_[index];
  return (IsOperation(event) || event.kind == EventKind::kDropped) && !is_.Begins(event.name) &&
         !event.is_clean_up;
}

bool Alignment::IsCleanUp(const std::string& name) const {
  return was_.Begins(name) && old_[was_.Of(name).begin].is_clean_up && !is_.Begins(name);
}

bool Alignment::IsDue(const Event& event) const {
  return event.kind == EventKind::kHandOver && is_.Begins(event.name) && !is_.Has(event);
}

bool Alignment::IsTangled(std::size_t index) const {
  const Event& event = old_[index];
  const std::size_t hand = was_.Of(event.name).hand;
  return IsOperation(event) && !is_.Has(event) && next_drop_[index] < hand;
}

bool Alignment::RestIsConcurrent() const {
  std::size_t pending = 0;
  for (std::size_t i = cut_; i < old_.size(); ++i) {
    if (is_.Begins(old_[i].name)) continue;
    if (IsOperation(old_[i])) ++pending;
    if (old_[i].kind != EventKind::kHandOver) continue;
    if (pending > 1) return true;
    pending = 0;
  }
  return false;
}

std::size_t Alignment::Reach() const {
  if (ended_) return old_.size();
  const auto is_hand = [](const Event& event) { return event.kind == EventKind::kHandOver; };
  return std::find_if(old_.begin() + passed_, old_.end(), is_hand) - old_.begin();
}

const Event* Alignment::FirstLeft() const {
  for (std::size_t i = cut_; i < old_.size(); ++i) {
    if (IsOperation(old_[i]) && IsUnreached(i)) return &old_[i];
  }
  return nullptr;
}

const Event* Alignment::FirstUnknown() const {
  const auto found = std::ranges::find_if(
      new_, [this](const Event& event) { return IsOperation(event) && !was_.Has(event); });
  return found == new_.end() ? nullptr : &*found;
}

const Event* Alignment::OlderPendingAt(std::size_t index) const {
  for (std::size_t i = 0; i < std::min(index, new_.size()); ++i) {
    const Event& event = new_[i];
    if (IsOperation(event) && was_.Has(event) && is_.Of(event.name).hand > index) return &event;
  }
  return nullptr;
}

}  // namespace promised::engine::replay
