// The model's rules for what retention keeps. When it drops the rest is the server's choice.

#include <algorithm>
#include <chrono>

#include "tests/simulation/model.h"

namespace promised::test {

const char* Model::WhyKept(const ModelPromise& promise) const {
  const ModelPromise* keeper = promise.item ? promise.item->owner : promise.parent;
  if (keeper == nullptr) return nullptr;
  const bool lasts = keeper->kept && (keeper->pending() || keeper->revision > swept());
  if (promise.item) {
    const ModelTopic& topic = keeper->topics.at(promise.item->topic);
    if (lasts && promise.item->awaits_run()) return "kept as a message";
    if (lasts && promise.item->mail == ModelItem::Mail::kTaken && !promise.item->is_spent) {
      return "kept for its round";
    }
    return lasts && topic.Last(topic.items.size()) == &promise ? "kept as the last item" : nullptr;
  }
  if (keeper->pending())
    return lasts && !promise.IsOfEarlierRound() ? "kept for its parent" : nullptr;
  if (keeper->pending_undo() != nullptr) return "kept for its run's undo";
  return lasts ? "kept for its parent" : nullptr;
}

const ModelPromise* Model::WhoNeeds(const ModelPromise& promise) const {
  const auto found = std::ranges::find_if(
      graph_.kept, [&](const auto& other) { return other.second->Needs(promise); });
  return found == graph_.kept.end() ? nullptr : found->second;
}

void Model::Sweep(const Turn& turn) {
  SetClock(turn);
  journal_.Require(!vacant_, "a namespace that had nothing was swept");
  journal_.Require(turn.swept >= swept() && turn.swept <= revision(), "swept to ", turn.swept);
  const std::uint64_t before = swept();
  graph_.swept = std::min(turn.swept, revision());
  for (std::uint64_t i = before; i < swept(); ++i) {
    const ModelPromise& promise = *graph_.history[i];
    if (!promise.kept) continue;
    CheckExpired(promise);
    if (const char* why = WhyKept(promise)) journal_.Note(why, promise.id);
    if (promise.pending_undo() != nullptr) journal_.Note("kept for its undo", promise.id);
  }
  std::vector<ModelPromise*> dropped;
  dropped.reserve(turn.dropped.size());
  for (const std::string& id : turn.dropped) dropped.push_back(graph_.Find(id));
  for (ModelPromise* item : graph_.items) {
    if (turn.dropped_items.contains(item->revision)) dropped.push_back(item);
  }
  if (std::ranges::count(dropped, nullptr) > 0 ||
      dropped.size() != turn.dropped.size() + turn.dropped_items.size()) {
    return journal_.Require(false, "a sweep dropped what was gone");
  }
  for (ModelPromise* promise : dropped) {
    journal_.Require(!promise->pending() && promise->revision <= swept(), promise->id,
                     " was dropped early");
    if (const char* why = WhyKept(*promise)) {
      journal_.Require(false, promise->id, " was dropped, but should be ", why);
    }
    if (promise->IsOfEarlierRound() && promise->parent->pending()) {
      journal_.Note("earlier round dropped", promise->id);
    }
    graph_.Drop(*promise);
    journal_.Note(promise->item ? "item dropped" : "dropped", promise->id);
  }
  for (const ModelPromise* promise : dropped) {
    if (const ModelPromise* other = WhoNeeds(*promise)) {
      journal_.Require(false, promise->id, " was dropped while ", other->id, " needs it");
    }
  }
}

void Model::RequireNoGarbage(Micros now) const {
  // One sweep may leave work for the next.
  if (now < committed_clock_ + std::chrono::seconds(2)) return;
  // The last restart of each run, if retention has not passed it, may still keep earlier rounds.
  std::set<const ModelPromise*> just_restarted;
  for (std::uint64_t i = swept(); i < revision(); ++i) {
    if (graph_.history[i]->marks_restart) just_restarted.insert(graph_.history[i]->parent);
  }
  for (std::uint64_t i = 0; i < swept(); ++i) {
    const ModelPromise& promise = *graph_.history[i];
    const bool must_go =
        promise.item ? !promise.item->is_spent || !just_restarted.contains(promise.item->owner)
                     : promise.IsOfEarlierRound() && !just_restarted.contains(promise.parent);
    journal_.Require(
        !promise.kept || !must_go || WhyKept(promise) != nullptr || WhoNeeds(promise) != nullptr,
        "retention keeps ", promise.id, " for nothing");
  }
}

}  // namespace promised::test
