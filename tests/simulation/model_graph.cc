#include "tests/simulation/model_graph.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "tests/server/messages.h"

namespace promised::test {
namespace {

std::string ListOf(const std::vector<std::string>& items) {
  return absl::StrCat("[", absl::StrJoin(items, ","), "]");
}

}  // namespace

ModelPromise* ModelGraph::Find(const std::string& id) const {
  const auto found = kept.find(id);
  return found == kept.end() ? nullptr : found->second;
}

ModelPromise& ModelGraph::FindOrMake(const std::string& id) {
  ModelPromise*& promise = kept[id];
  if (promise == nullptr) {
    promise = &promises_.emplace_back(
        ModelPromise{.id = id, .made = now, .server_starts_when_made = facts.server_starts});
    promise->number = made();
    std::vector<ModelPromise*>& namesakes = by_id_[id];
    if (!namesakes.empty()) namesakes.back()->successor = promise;
    namesakes.push_back(promise);
    pending.push_back(promise);
  }
  return *promise;
}

std::vector<const ModelPromise*> ModelGraph::Namesakes(const std::string& id) const {
  const auto found = by_id_.find(id);
  if (found == by_id_.end()) return {};
  return {found->second.begin(), found->second.end()};
}

std::vector<ModelPromise*> ModelGraph::PendingRunsOf(const std::string& schedule) const {
  std::vector<ModelPromise*> runs = pending;
  std::erase_if(runs, [&](const ModelPromise* run) {
    return !run->scheduled || run->scheduled->by->id != schedule;
  });
  return runs;
}

void ModelGraph::TellSchedule(const ModelPromise& settled_run) {
  ModelPromise* owner = Find(settled_run.scheduled->by->id);
  if (owner == nullptr || !owner->pending() || !owner->schedule) return;
  if (!owner->schedule->wants_run() || !PendingRunsOf(owner->id).empty()) return;
  journal_.Note("run made way for the next", settled_run.id);
  owner->alarm = std::min(owner->alarm, now);
}

void ModelGraph::Drop(ModelPromise& promise) {
  promise.kept = false;
  if (promise.item) return void(std::erase(items, &promise));
  kept.erase(promise.id);
  std::erase(pending, &promise);
  std::erase(tasks, &promise);
}

void ModelGraph::Record(ModelPromise& promise, ModelOutcome outcome) {
  history.push_back(&promise);
  std::erase(pending, &promise);
  std::erase(tasks, &promise);
  promise.revision = history.size();
  promise.settled = now;
  promise.facts_when_settled = facts;
  promise.tags_when_settled = promise.tags;
  promise.parent_when_settled = promise.parent;
  promise.namesake_when_settled = Find(promise.parent_id());
  promise.awaited.clear();
  if (outcome.holder == nullptr && outcome.value != "-") outcome.holder = &promise;
  promise.outcome = std::move(outcome);
  TellRuns(promise);
  if (promise.scheduled) TellSchedule(promise);
  for (ModelPromise* step : tasks) {
    if (std::ranges::count(step->awaited, &promise) == 0) continue;
    journal_.Note("suspension ended", step->id);
    step->awaited.clear();
    step->stage = v1::STAGE_QUEUED;
  }
  reactions_.insert(reactions_.end(), promise.reactions.begin(), promise.reactions.end());
}

void ModelGraph::Settle(ModelPromise& promise, ModelOutcome outcome) {
  Record(promise, std::move(outcome));
  // A set that is cancelled together needs no such reaction, since it has its descendants in it.
  reactions_.emplace_back([this, &promise] { CancelDescendants(promise); });
  CancelLosers(promise);
}

void ModelGraph::CancelLosers(const ModelPromise& join) {
  if (!join.join.cancel_losers()) return;
  for (ModelPromise* input : join.inputs) {
    if (input->pending()) Reject(*input, v1::CAUSE_CANCELLED);
  }
}

void ModelGraph::CancelTogether(const std::vector<std::pair<ModelPromise*, ModelOutcome>>& set) {
  if (set.size() > 1) journal_.Note("several cancelled together", set.size());
  for (const auto& [promise, outcome] : set) Record(*promise, outcome);
  for (const auto& [promise, outcome] : set) CancelLosers(*promise);
}

void ModelGraph::CancelDescendants(const ModelPromise& ancestor) {
  std::vector<std::pair<ModelPromise*, ModelOutcome>> set;
  for (ModelPromise* promise : pending) {
    bool spared = false;
    const ModelPromise* at = promise;
    for (; at != nullptr && at != &ancestor; at = at->kept_parent()) {
      spared |= at->cleans_up();
    }
    if (at == nullptr || promise == &ancestor) continue;
    if (spared) {
      const bool own = promise->kind == v1::KIND_FINALLY;
      journal_.Note(own ? "finally spared" : "descendant of a finally spared", promise->id);
      continue;
    }
    journal_.Note(promise->parent == &ancestor ? "child cancelled" : "grandchild cancelled",
                  promise->id);
    set.emplace_back(promise, ModelOutcome{.cause = v1::CAUSE_CANCELLED, .origin = ancestor.id});
  }
  CancelTogether(set);
}

void ModelGraph::Reject(ModelPromise& promise, v1::Cause cause, std::string reason) {
  Settle(promise, {cause, std::move(reason), promise.id});
}

void ModelGraph::Adopt(ModelPromise& promise, ModelPromise& target) {
  promise.adopted = &target;
  promise.alarm = kNoTime;
  for (const ModelPromise* at = &target; at != nullptr && at->pending(); at = at->adopted) {
    if (at == &promise) return Reject(promise, v1::CAUSE_CYCLE);
  }
  Link(promise, target, [this, &promise, &target] {
    if (promise.kind != v1::KIND_FINALLY) return Settle(promise, target.outcome);
    // ECMAScript's finally takes one more reaction.
    Link(promise, target, [this, &promise, &target] {
      Settle(promise, target.outcome.rejected() ? target.outcome : promise.task_input);
    });
  });
}

void ModelGraph::StartJoin(ModelPromise& join) {
  for (std::size_t i = 0; i < join.inputs.size(); ++i) {
    Link(join, *join.inputs[i], [this, &join, i] { Arrive(join, i); });
  }
}

void ModelGraph::Arrive(ModelPromise& join, std::size_t index) {
  const ModelOutcome& latest = join.inputs[index]->outcome;
  if (join.kind == v1::KIND_RACE || (join.kind == v1::KIND_ALL && latest.rejected()) ||
      (join.kind == v1::KIND_ANY && !latest.rejected())) {
    return Settle(join, latest);
  }
  join.arrivals.push_back(index);
  std::vector<std::size_t> order = join.arrivals;
  const auto fulfilled = [&](std::size_t i) { return !join.inputs[i]->outcome.rejected(); };
  std::size_t needed = join.kind == v1::KIND_ANY ? 1 : join.inputs.size();
  if (join.kind == v1::KIND_SOME) needed = join.join.count();
  const bool enough = std::cmp_equal(std::ranges::count_if(order, fulfilled), needed);
  if (join.kind != v1::KIND_SOME || !enough) std::ranges::sort(order);

  std::vector<std::string> values;
  std::vector<std::string> reasons;
  std::vector<std::string> outcomes;
  for (const std::size_t i : order) {
    const std::string& value = join.inputs[i]->outcome.value;
    (fulfilled(i) ? values : reasons).push_back(value);
    outcomes.push_back(absl::StrCat(fulfilled(i) ? "{fulfilled " : "{rejected ", value, "}"));
  }
  const bool all_settled = join.kind == v1::KIND_ALL_SETTLED;
  if (all_settled) {
    if (outcomes.size() == needed) Settle(join, {.value = ListOf(outcomes)});
  } else if (enough) {
    Settle(join, {.value = ListOf(values)});
  } else if (join.inputs.size() - reasons.size() < needed) {
    Reject(join, v1::CAUSE_AGGREGATE, ListOf(reasons));
  }
  if (join.pending()) return;
  for (const std::size_t i : order) {
    if (all_settled || fulfilled(i) == enough) join.items.push_back(join.inputs[i]);
  }
}

void ModelGraph::StartStep(ModelPromise& step) {
  if (step.kind == v1::KIND_SUBMIT) {
    return Enqueue(step, step.step.queue(), {.value = Show(step.step.value())});
  }
  step.stage = v1::STAGE_AWAITING_SOURCE;
  Link(step, *step.inputs.front(), [this, &step] {
    const ModelOutcome& input = step.inputs.front()->outcome;
    std::string queue = step.step.queue();
    if (step.kind == v1::KIND_THEN && input.rejected()) queue = step.step.catch_queue();
    if (step.kind == v1::KIND_CATCH && !input.rejected()) queue.clear();
    queue.empty() ? Settle(step, input) : Enqueue(step, queue, input);
  });
}

void ModelGraph::Enqueue(ModelPromise& step, const std::string& queue, const ModelOutcome& input) {
  step.stage = v1::STAGE_QUEUED;
  step.task_queue = queue;
  step.task_input = input;
  tasks.push_back(&step);
}

void ModelGraph::Link(ModelPromise& owner, ModelPromise& source, std::function<void()> reaction) {
  const auto guarded = [&owner, reaction = std::move(reaction)] {
    if (owner.pending()) reaction();
  };
  if (source.pending()) {
    source.reactions.emplace_back(guarded);
  } else {
    reactions_.emplace_back(guarded);
  }
}

void ModelGraph::RunReactions() {
  for (; !reactions_.empty(); reactions_.pop_front()) reactions_.front()();
}

}  // namespace promised::test
