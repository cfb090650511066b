#include "core/engine/cascade.h"

#include <algorithm>
#include <iterator>
#include <ranges>
#include <utility>

#include "core/checks/invariant.h"
#include "core/engine/join_progress.h"

namespace promised::engine {
namespace {

constexpr std::size_t kShortBodyBytes = 1024;
constexpr std::size_t kLargeSet = 256;

bool IsShort(const Body& body) {
  const auto* content = std::get_if<Content>(&body);
  return (content != nullptr
              ? content->data.size()
              : std::get<Items>(body).revisions.size() * sizeof(Revision)) <= kShortBodyBytes;
}

Settlement Beginning(const Node& node, Cause cause, const Record* decider) {
  Settlement settlement{.cause = cause};
  if (cause != Cause::kNone) {
    settlement.state = State::kRejected;
    settlement.origin = node.record.id;
  }
  if (decider != nullptr) {
    settlement.decided_by = decider->id;
    settlement.decided_by_revision = decider->settlement->revision;
  }
  return settlement;
}

// The pending inputs that a join cancels when it settles, in order.
std::vector<Node*> LosersOf(const Node& node) {
  std::vector<Node*> losers;
  if (!node.join() || !node.record.join()->cancel_losers) return losers;
  for (const Link& link : node.join()->links) {
    if (link.source != nullptr) losers.push_back(link.source);
  }
  return losers;
}

}  // namespace

Cascade::Cascade(Graph& graph, Header& header, std::vector<Record> known)
    : graph_(graph), header_(header), stored_revision_(header.revision), known_(std::move(known)) {
  for (Record& record : known_) settled_by_id_.emplace(record.id, &record);
}

Found Cascade::Find(std::string_view id) const {
  if (Node* node = graph_.Find(id)) return {node, &node->record};
  const auto found = settled_by_id_.find(id);
  return {nullptr, found == settled_by_id_.end() ? nullptr : found->second};
}

Node& Cascade::Add(Record record, Duration age) {
  record.sequence = ++header_.sequence;
  record.create_time = now() - std::min(age, now().time_since_epoch());
  Node& node = graph_.Add(std::move(record));
  Touch({&node, &node.record});
  return node;
}

void Cascade::Touch(Found promise) {
  if (Node* node = promise.node) {
    if (!std::exchange(node->changed, true)) touched_.push_back(node);
  } else if (promise.record->settlement->revision <= stored_revision_) {
    amended_.emplace(promise.record->settlement->revision, promise.record);
  }
}

void Cascade::StoreInputs(Sequence number, Inputs inputs) {
  changes_.inputs.emplace_back(number, std::move(inputs));
}

void Cascade::ConfigureQueue(const std::string& name, QueueSettings settings) {
  graph_.ConfigureQueue(name, std::move(settings));
  touched_queues_.insert(name);
}

void Cascade::SetUsage(GroupUsage usage) {
  touched_groups_[{usage.queue, usage.group}] = usage.bursts;
  graph_.SetUsage(std::move(usage));
}

void Cascade::MoveStageEnd(Node& node, Duration by) {
  Record& record = node.record;
  record.Edit().fire_time = Moved(record.fire_time(), by);
  if (record.step() && record.step()->attempt_deadline != kNever) {
    Step step = *record.step();
    step.attempt_deadline = Moved(step.attempt_deadline, by);
    graph_.SetStep(node, Shared(std::move(step)));
  }
  graph_.SetDue(node, DueTime(node));
  Touch({&node, &record});
}

void Cascade::TellSchedule(const Occasion& of_run) {
  Node* node = graph_.Find(of_run.schedule);
  if (node == nullptr || !node->record.schedule() || !node->record.schedule()->has_waiting() ||
      !graph_.index().With(ScheduleTerm(of_run.schedule)).empty()) {
    return;
  }
  node->record.Edit().fire_time = std::min(node->record.fire_time(), now());
  graph_.SetDue(*node, DueTime(*node));
  Touch({node, &node->record});
}

void Cascade::SetStep(Node& node, Step step, Time stage_end) {
  graph_.SetStep(node, Shared<Step>(std::move(step)));
  node.record.Edit().fire_time = stage_end;
  node.record.timer_is_relative &= node.record.step()->stage == Stage::kDelayed;
  graph_.SetDue(node, DueTime(node));
  Touch({&node, &node.record});
}

void Cascade::Enqueue(Node& node, bool source_rejected, Time start) {
  Step step = *node.record.step();
  Invariant(step.place == 0, "a step has one task");
  if (start <= now()) start = kNever;
  step.stage = start == kNever ? Stage::kQueued : Stage::kDelayed;
  step.source_rejected = source_rejected;
  step.place = ++header_.sequence;
  SetStep(node, std::move(step), start);
}

void Cascade::EndSuspension(Node& node) {
  Step step = *node.record.step();
  changes_.dropped_inputs.push_back(std::exchange(step.awaited_list, 0));
  step.awaited_count = 0;
  step.stage = Stage::kQueued;
  SetStep(node, std::move(step));
}

void Cascade::Connect(Link& link, Found source) {
  if (source.node != nullptr) {
    Attach(link, *source.node);
  } else {
    reactions_.push_back({&link, source.record});
  }
}

void Cascade::Conclude(Node& node, Cause cause, BodyPtr content, const Digest& digest) {
  Settlement settlement = Beginning(node, cause, nullptr);
  settlement.digest = digest;
  Settle(node, std::move(settlement), std::move(content));
}

void Cascade::CancelTogether(std::vector<Cancellation> set, const BodyPtr& reason) {
  std::ranges::sort(set, {}, [](const Cancellation& one) { return one.node->record.sequence; });
  if (set.size() >= kLargeSet) {
    std::vector<Node*> nodes(set.size());
    std::ranges::transform(set, nodes.begin(), &Cancellation::node);
    graph_.PrepareToRemove(nodes);
    settled_by_id_.reserve(settled_by_id_.size() + set.size());
  }
  std::vector<std::pair<Node*, const Record*>> losers;
  for (const auto& [node, origin] : set) {
    const auto decider = settled_by_id_.find(origin);
    Settlement settlement = Beginning(*node, Cause::kCancelled,
                                      decider == settled_by_id_.end() ? nullptr : decider->second);
    settlement.origin = origin;
    BodyPtr body = origin == node->record.id ? reason : nullptr;
    const std::vector<Node*> own = LosersOf(*node);
    const Record& record = SettleOne(*node, std::move(settlement), std::move(body));
    for (Node* loser : own) losers.emplace_back(loser, &record);
  }
  for (const auto& [loser, join] : losers) {
    if (!loser->settled) Settle(*loser, Beginning(*loser, Cause::kCancelled, join), nullptr);
  }
}

void Cascade::CancelLateChild(Node& node, const Record& parent) {
  Settlement settlement = Beginning(node, Cause::kCancelled, &parent);
  settlement.origin = parent.id;
  Settle(node, std::move(settlement), nullptr);
}

void Cascade::CancelDescendants(const Record& settled) {
  std::vector<Cancellation> set;
  for (std::vector<const Record*> parents = {&settled}; !parents.empty();) {
    const Record& parent = *parents.back();
    parents.pop_back();
    for (Node* child : graph_.ChildrenOf(parent)) {
      if (child->record.outlives_parent()) continue;
      set.push_back({child, settled.id});
      if (child->record.children() > 0) parents.push_back(&child->record);
    }
    if (const auto between = settled_parents_.extract(parent.sequence)) {
      parents.insert(parents.end(), between.mapped().begin(), between.mapped().end());
    }
  }
  CancelTogether(std::move(set));
}

void Cascade::Decide(Node& node, internal::Verdict verdict, const Record* input) {
  if (verdict == internal::Verdict::kUndecided) return;
  if (verdict == internal::Verdict::kFollowInput)
    return Follow(node, input->id, *input->settlement);
  const bool fulfilled = verdict == internal::Verdict::kFulfilWithList;
  Settlement settlement = Beginning(node, fulfilled ? Cause::kNone : Cause::kAggregate, input);
  auto [items, size] = CollectItems(node, fulfilled);
  for (const Revision item : items.revisions) ++changes_.references[item];
  settlement.value = {.size = size, .is_list = true};
  Settle(node, std::move(settlement), std::make_shared<const Body>(std::move(items)));
}

void Cascade::PassOn(Node& node, const Digest& digest) {
  Follow(node, node.record.step()->source, *node.sourcing()->outcome, digest);
}

void Cascade::Follow(Node& node, std::string_view id, const Settlement& source,
                     const Digest& digest) {
  Settlement settlement = source;
  settlement.decided_by = id;
  settlement.decided_by_revision = source.revision;
  settlement.digest = digest;
  if (settlement.value.holder != 0) ++changes_.references[settlement.value.holder];
  Settle(node, std::move(settlement), nullptr);
}

void Cascade::Drain() {
  while (!reactions_.empty()) {
    const Reaction reaction = reactions_.front();
    reactions_.pop_front();
    if (reaction.ends_run) {
      EndRun(*reaction.source);
    } else if (reaction.link == nullptr) {
      CancelDescendants(*reaction.source);
    } else if (!reaction.link->owner->settled) {
      React(reaction);
    }
  }
}

void Cascade::React(const Reaction& reaction) {
  Node& owner = *reaction.link->owner;
  const Record& source = *reaction.source;
  const Settlement& outcome = *source.settlement;
  const bool rejected = outcome.state == State::kRejected;
  if (owner.join()) {
    ++changes_.references[outcome.revision];
    return Decide(owner, CountInput(*reaction.link, outcome), &source);
  }
  if (!owner.following()) {
    const Step& step = *owner.record.step();
    if (!(rejected ? step.on_rejected : step.on_fulfilled).empty()) {
      ++changes_.references[outcome.revision];
      TakeSource(owner, source.settlement);
      return Enqueue(owner, rejected);
    }
  } else if (owner.record.run() && owner.record.run()->threw) {
    const BodyPtr reason = owner.record.run()->reason;
    return Conclude(owner, Cause::kRejected, reason, owner.record.adoption()->digest);
  } else if (owner.record.kind == Kind::kFinally && !owner.record.is_undo()) {
    // ECMAScript puts a promise of its own between a finally and what its
    // handler returned, which takes one more reaction.
    if (!reaction.repeated) return reactions_.push_back({reaction.link, &source, true});
    if (!rejected) return PassOn(owner);
  }
  Follow(owner, source.id, outcome);
}

void Cascade::Settle(Node& node, Settlement settlement, BodyPtr body) {
  // A stack, so that losers go in input order and each takes its own with it.
  std::vector<std::pair<Node*, const Record*>> losers;
  const auto settle = [&](Node& next, Settlement outcome, BodyPtr next_body) {
    const std::vector<Node*> own = LosersOf(next);
    const Record& record = SettleOne(next, std::move(outcome), std::move(next_body));
    for (Node* loser : std::views::reverse(own)) losers.emplace_back(loser, &record);
    if (record.children() == 0) return;
    reactions_.push_back({nullptr, &record});
    if (record.has_parent() && record.kind != Kind::kFinally) {
      settled_parents_[record.family()->parent_sequence].push_back(&record);
    }
  };
  settle(node, std::move(settlement), std::move(body));
  while (!losers.empty()) {
    const auto [loser, join] = losers.back();
    losers.pop_back();
    if (!loser->settled) settle(*loser, Beginning(*loser, Cause::kCancelled, join), nullptr);
  }
}

void Cascade::Stamp(Settlement& settlement, BodyPtr body) {
  settlement.revision = ++header_.revision;
  settlement.time = now();
  if (!body) return;
  settlement.value.holder = settlement.revision;
  if (const auto* content = std::get_if<Content>(body.get())) {
    settlement.value.size = kValueOverhead + content->type.size() + content->data.size();
  }
  if (IsShort(*body)) {
    settlement.short_body = std::move(body);
  } else {
    changes_.bodies.emplace_back(settlement.revision, std::move(body));
  }
}

const Record& Cascade::SettleOne(Node& node, Settlement settlement, BodyPtr body) {
  Invariant(!node.settled, "a promise settles once");
  if (node.awaiting()) EndSuspension(node);
  node.settled = true;
  Stamp(settlement, std::move(body));
  node.ForEachLink([&](const Link& link) {
    if (link.counted != 0) --changes_.references[link.counted];
  });
  removed_.push_back(graph_.Remove(node));

  Invariant(!settled_by_id_.contains(node.record.id), "an id is pending or settled, and not both");
  Record& record = settled_.emplace_back(std::move(node.record));
  record.settlement = Shared<Settlement>(std::move(settlement));
  settled_by_id_.emplace(record.id, &record);
  if (record.has_parent()) TellRun(record);
  if (record.step() && record.step()->occasion) TellSchedule(*record.step()->occasion);
  if (const Run* run = record.run().get(); run != nullptr && (run->has_undo || run->undoes)) {
    reactions_.push_back({.link = nullptr, .source = &record, .ends_run = true});
    if (run->reason) record.Edit().run.Own().reason = nullptr;
  }
  while (Link* link = node.dependents) {
    Detach(*link);
    // Queueing a task again settles nothing, so it need not wait for its turn among the reactions.
    if (link->owner->awaiting()) {
      EndSuspension(*link->owner);
    } else {
      reactions_.push_back({link, &record});
    }
  }
  return record;
}

bool Cascade::has_changes() const {
  return !touched_.empty() || !settled_.empty() || !amended_.empty() || !touched_queues_.empty() ||
         !touched_groups_.empty() || header_touched_ || changes_.clock_step != Duration::zero();
}

std::optional<Changes> Cascade::Finish() && {
  Invariant(reactions_.empty(), "reactions drain before a commit");
  Invariant(header_.revision == stored_revision_ + settled_.size(), "revisions have no gaps");
  if (!has_changes()) return std::nullopt;
  changes_.pending.reserve(touched_.size());
  for (Node* node : touched_) {
    node->changed = false;
    if (!node->settled) changes_.pending.push_back(node->record);
  }
  for (const auto& [revision, record] : amended_) changes_.amended.push_back(*record);
  for (const std::string& name : touched_queues_) {
    changes_.queues.emplace_back(name, graph_.queues().Find(name).settings);
  }
  for (auto& [names, bursts] : touched_groups_) {
    changes_.groups.push_back({names.first, names.second, std::move(bursts)});
  }
  changes_.settled.assign(std::make_move_iterator(settled_.begin()),
                          std::make_move_iterator(settled_.end()));
  absl::erase_if(changes_.references, [](const auto& delta) { return delta.second == 0; });
  for (const auto& [revision, delta] : changes_.references) {
    if (delta < 0 && revision <= header_.swept) changes_.released.push_back(revision);
  }
  if (!changes_.settled.empty()) header_.sweep_from = std::min(header_.sweep_from, now());
  if (!changes_.released.empty()) header_.sweep_from = Time();
  ++header_.commits;
  if (!changes_.queues.empty()) header_.queues_written_by = header_.commits;
  if (!changes_.groups.empty()) header_.groups_written_by = header_.commits;
  header_.pending = graph_.size();
  changes_.header = header_;
  return std::move(changes_);
}

}  // namespace promised::engine
