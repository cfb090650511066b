// The model's rules for cancelling, retrying and deleting many promises at once.

#include <algorithm>
#include <functional>
#include <utility>

#include "absl/strings/str_join.h"
#include "tests/server/messages.h"
#include "tests/simulation/model.h"

namespace promised::test {
namespace {

constexpr int kMostNamed = 10;
constexpr std::size_t kShortValueBytes = 1024;

bool Names(const v1::Selector& selector, const std::string& id) {
  return std::ranges::count(selector.ids(), id) > 0;
}

auto PickerOf(const v1::Selector& selector, v1::State state = v1::STATE_UNSPECIFIED) {
  v1::ListRequest filters;
  filters.set_prefix(selector.prefix());
  *filters.mutable_tags() = selector.tags();
  filters.set_queue(selector.queue());
  filters.set_state(state);
  return [&selector, filters](const ModelPromise& promise) {
    return (selector.ids().empty() || Names(selector, promise.id)) && promise.Matches(filters);
  };
}

bool HasPendingParent(const ModelPromise& promise) {
  return promise.kept_parent() != nullptr && promise.parent->pending();
}

// From the code: a deletion takes what is left of a run's earlier rounds as if it had no parent.
bool IsInUseByParent(const ModelPromise& promise) {
  return HasPendingParent(promise) && !promise.IsOfEarlierRound();
}

}  // namespace

void Model::Skip(const ModelPromise& promise, v1::SkipReason reason, v1::Affected& affected) {
  journal_.Note(v1::SkipReason_Name(reason), promise.id);
  affected.set_skipped_count(affected.skipped_count() + 1);
  if (affected.skipped_size() == kMostNamed) return;
  v1::Skipped& skipped = *affected.add_skipped();
  skipped.set_id(promise.id);
  skipped.set_reason(reason);
}

v1::Answer Model::CancelMany(const v1::CancelManyRequest& request) {
  const auto picks = PickerOf(request.selector());
  struct Fate {
    bool spared = false;
    const ModelPromise* origin = nullptr;  // Null unless it is cancelled.
  };
  const std::function<Fate(const ModelPromise&)> fate_of = [&](const ModelPromise& promise) {
    const Fate above = HasPendingParent(promise) ? fate_of(*promise.parent) : Fate();
    if (!above.spared && above.origin == nullptr && !picks(promise)) return Fate();
    const bool cleans_up = above.spared || promise.cleans_up();
    if (cleans_up && !Names(request.selector(), promise.id)) return Fate{.spared = true};
    return Fate{.origin = above.origin != nullptr ? above.origin : &promise};
  };
  v1::Answer answer;
  std::vector<std::pair<ModelPromise*, ModelOutcome>> set;
  for (ModelPromise* promise : graph_.pending) {
    const auto [spared, origin] = fate_of(*promise);
    if (spared) Skip(*promise, v1::SKIP_REASON_FINALLY, *answer.mutable_affected());
    if (origin == nullptr) continue;
    if (promise->kind == v1::KIND_FINALLY) journal_.Note("finally named", promise->id);
    journal_.Note(origin == promise ? "cancelled by selection" : "cancelled with an ancestor",
                  promise->id);
    const std::string reason = origin == promise ? Show(request.reason()) : "-";
    set.emplace_back(promise, ModelOutcome{v1::CAUSE_CANCELLED, reason, origin->id});
  }
  answer.mutable_affected()->set_count(set.size());
  if (request.dry_run()) return answer;
  changed_ |= !set.empty();
  graph_.CancelTogether(set);
  graph_.RunReactions();
  return answer;
}

v1::Answer Model::RetryMany(const v1::RetryManyRequest& request) {
  const auto picks = PickerOf(request.selector());
  std::uint64_t count = 0;
  for (ModelPromise* step : graph_.tasks) {
    if (picks(*step) && Requeue(*step, request.dry_run())) ++count;
  }
  if (count > 0 && !request.dry_run()) journal_.Note("retried by selection", count);
  v1::Answer answer;
  answer.mutable_affected()->set_count(count);
  return answer;
}

std::optional<v1::Answer> Model::RunDeletion(const Turn& turn, const v1::Operation& operation,
                                             const v1::BatchResponse& earlier) {
  const auto is_due = [this](const ModelPromise* each) {
    return !each->schedule && each->firm_due() <= committed_clock_;
  };
  if (std::ranges::any_of(graph_.pending, is_due)) {
    journal_.Require(!turn.committed, "a deletion came before a time that was due");
    return std::nullopt;
  }
  SetClock(turn);
  const int before = deletions_;
  v1::Answer answer = operation.has_delete_() ? Delete(operation.delete_(), turn, earlier)
                                              : DeleteNamespace(operation.delete_namespace(), turn);
  journal_.Require(turn.committed == (deletions_ > before), "a deletion ",
                   turn.committed ? "committed with nothing to delete" : "did not commit");
  return answer;
}

std::vector<ModelPromise*> Model::Gather(const v1::DeleteRequest& request, v1::Affected& affected) {
  const v1::Selector& selector = request.selector();
  const auto picks = PickerOf(selector, request.state());
  std::vector<ModelPromise*> reached;
  for (const auto& [id, promise] : graph_.kept) {
    const bool orphan = request.state() == v1::STATE_UNSPECIFIED &&
                        Names(selector, promise->parent_id()) &&
                        graph_.Find(promise->parent_id()) == nullptr;
    if (orphan) journal_.Note("picked by a parent that is gone", id);
    if (orphan || picks(*promise)) reached.push_back(promise);
  }
  std::vector<ModelPromise*> taken;
  for (std::size_t i = 0; i < reached.size(); ++i) {
    ModelPromise& promise = *reached[i];
    if (promise.pending()) {
      Skip(promise, v1::SKIP_REASON_PENDING, affected);
    } else if ((IsInUseByParent(promise) && promise.parent->is_step()) ||
               (promise.parent != nullptr && !promise.parent->pending() &&
                promise.parent->pending_undo() != nullptr)) {
      Skip(promise, v1::SKIP_REASON_CHILD_OF_PENDING_STEP, affected);
    } else {
      taken.push_back(&promise);
      for (const auto& [id, child] : graph_.kept) {
        const bool of_namesake = child->parent != &promise && child->parent_id() == promise.id;
        if (of_namesake) journal_.Note("child of a namesake", id);
        const bool follows = child->parent == &promise ||
                             (of_namesake && Names(selector, promise.id) && picks(promise));
        if (!follows || std::ranges::count(reached, child) > 0) continue;
        journal_.Note("picked as a descendant", id);
        reached.push_back(child);
      }
    }
  }
  return taken;
}

std::vector<ModelPromise*> Model::ItemsOf(const std::vector<ModelPromise*>& owners) const {
  std::vector<ModelPromise*> items = graph_.items;
  std::erase_if(items, [&](const ModelPromise* item) {
    return std::ranges::count(owners, item->item->owner) == 0;
  });
  return items;
}

// A Get's value is read after the deletion, unless it is a short text that the server had at hand.
bool Model::IsBeingRead(const ModelPromise& promise, const v1::BatchResponse& earlier) {
  const auto gets_it = [&](const v1::Answer& answer) {
    return answer.result() == v1::WRITE_RESULT_UNSPECIFIED &&
           answer.promise().revision() == promise.revision;
  };
  const ModelPromise* holder = promise.outcome.holder;
  if (holder == nullptr || std::ranges::none_of(earlier.answers(), gets_it)) return false;
  if (!holder->items.empty() || holder->outcome.value.size() > kShortValueBytes) return true;
  return holder != &promise && journal_.Guess(false);
}

v1::Answer Model::Delete(const v1::DeleteRequest& request, const Turn& turn,
                         const v1::BatchResponse& earlier) {
  v1::Answer answer;
  const std::vector<ModelPromise*> taken = Gather(request, *answer.mutable_affected());
  if (taken.size() + ItemsOf(taken).size() > max_deleted_) {
    journal_.Note("too many to delete", taken.size());
    answer.mutable_error()->set_code(static_cast<int>(absl::StatusCode::kInvalidArgument));
    return answer;
  }
  std::set<std::string> deleted;
  for (const ModelPromise* promise : taken) {
    if (IsBeingRead(*promise, earlier)) {
      journal_.Note("kept for a Get", promise->id);
      Skip(*promise, v1::SKIP_REASON_NEEDED, *answer.mutable_affected());
    } else {
      deleted.insert(promise->id);
    }
  }
  for (std::size_t before = 0; std::exchange(before, deleted.size()) != deleted.size();) {
    for (const ModelPromise* promise : taken) {
      const bool needed = std::ranges::any_of(graph_.kept, [&](const auto& other) {
        return (other.second->Needs(*promise) || other.second->parent == promise) &&
               !deleted.contains(other.first);
      });
      if (needed && deleted.erase(promise->id) > 0) {
        Skip(*promise, v1::SKIP_REASON_NEEDED, *answer.mutable_affected());
      }
    }
  }
  answer.mutable_affected()->set_count(deleted.size());
  if (request.dry_run() || deleted.empty()) return answer;

  ++deletions_;
  journal_.Require(deleted == std::set(turn.dropped.begin(), turn.dropped.end()),
                   "a commit deleted [", absl::StrJoin(turn.dropped, " "), "], and the model [",
                   absl::StrJoin(deleted, " "), "]");
  std::vector<ModelPromise*> gone;
  for (const std::string& id : deleted) {
    ModelPromise& promise = *graph_.Find(id);
    journal_.Note("deleted", id);
    if (IsInUseByParent(promise)) --promise.parent->child_count;
    if (HasPendingParent(promise) && promise.IsOfEarlierRound())
      journal_.Note("earlier round deleted", id);
    promise.deleted_by = deletions_;
    graph_.Drop(promise);
    gone.push_back(&promise);
  }
  std::set<std::uint64_t> deleted_items;
  for (ModelPromise* item : ItemsOf(gone)) {
    const bool is_needed = WhoNeeds(*item) != nullptr;
    journal_.Note(is_needed ? "item kept for its value" : "item deleted", item->id);
    if (is_needed) continue;
    deleted_items.insert(item->revision);
    graph_.Drop(*item);
  }
  journal_.Require(deleted_items == turn.dropped_items, "a commit deleted the items [",
                   absl::StrJoin(turn.dropped_items, " "), "], and the model [",
                   absl::StrJoin(deleted_items, " "), "]");
  if (!ItemsOf(taken).empty() && gone.size() < taken.size())
    journal_.Note("items stayed with their promise");
  deleted_ids_.merge(deleted);
  return answer;
}

v1::Answer Model::DeleteNamespace(const v1::DeleteNamespaceRequest& request, const Turn& turn) {
  v1::Answer answer;
  // From the code: this count has the items too.
  answer.mutable_affected()->set_count(graph_.kept.size() + graph_.items.size());
  if (request.dry_run() || vacant_) return answer;
  journal_.Note("namespace deleted", request.name());
  journal_.Require(turn.pending == 0, "a deleted namespace has pending promises");
  ++deletions_;
  while (!graph_.kept.empty()) {
    ModelPromise& promise = *graph_.kept.begin()->second;
    promise.deleted_by = deletions_;
    deleted_ids_.insert(promise.id);
    graph_.Drop(promise);
  }
  while (!graph_.items.empty()) graph_.Drop(*graph_.items.back());
  queues_.clear();
  announced_.clear();
  vacant_ = true;
  // With nothing to move, a step of the clock is followed with no commit.
  committed_clock_ = {};
  return answer;
}

}  // namespace promised::test
