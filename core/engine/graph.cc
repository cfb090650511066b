#include "core/engine/graph.h"

#include "core/checks/invariant.h"

namespace promised::engine {
namespace {

std::size_t LinksOf(const Node& node) {
  if (node.record.step()) return node.record.step()->awaited_count;
  return node.record.join() ? node.record.join()->input_count : 0;
}

}  // namespace

Time FirmDueTime(const Node& node) {
  const Record& record = node.record;
  if (record.kind == Kind::kDeferred) return record.deadline;
  if (!record.step() || record.step()->stage != Stage::kLeased) return DueTime(node);
  return std::min(record.deadline, record.step()->attempt_deadline);
}

std::size_t TagBytes(const Tags& tags) {
  // A tag that no other promise has is the dearest, since the index makes two trees for it.
  constexpr std::size_t kOverhead = 200;
  std::size_t bytes = 0;
  if (!tags) return bytes;
  for (const auto& [key, value] : *tags) bytes += kOverhead + 2 * (key.size() + value.size());
  return bytes;
}

std::size_t LabelBytes(const Record& record) {
  return TagBytes(record.tags()) +
         (record.schedule() != nullptr ? SubmittedSizeOf(record.schedule()->plan.input) : 0);
}

void Attach(Link& link, Node& source) {
  Invariant(link.source == nullptr && link.counted == 0, "a link is attached once");
  Invariant(!source.settled, "a link is attached only to a pending promise");
  link.source = &source;
  Link* oldest = source.dependents;
  if (oldest == nullptr) {
    source.dependents = link.previous = link.next = &link;
    return;
  }
  link.next = oldest;
  link.previous = oldest->previous;
  link.previous->next = &link;
  oldest->previous = &link;
}

void Detach(Link& link) {
  Node* source = std::exchange(link.source, nullptr);
  if (source == nullptr) return;
  link.previous->next = link.next;
  link.next->previous = link.previous;
  if (source->dependents == &link) source->dependents = link.next == &link ? nullptr : link.next;
}

Link& StartFollowing(Node& node, Node* target) {
  node.EditTies().following = std::make_unique<Following>(Following{{.owner = &node}, target});
  return node.following()->link;
}

Link& StartSourcing(Node& node) {
  node.EditTies().sourcing = std::make_unique<Sourcing>(Sourcing{{.owner = &node}});
  return node.sourcing()->link;
}

void StartAwaiting(Node& node, const std::vector<Node*>& awaited) {
  node.EditTies().awaiting =
      std::make_unique<std::vector<Link>>(awaited.size(), Link{.owner = &node});
  for (std::size_t i = 0; i < awaited.size(); ++i) Attach((*node.awaiting())[i], *awaited[i]);
}

void TakeSource(Node& node, Shared<Settlement> outcome) {
  Invariant(!node.sourcing()->outcome, "a step's source settles once");
  node.sourcing()->link.counted = outcome->revision;
  node.sourcing()->outcome = std::move(outcome);
}

Node& EndOfChain(Node& node) {
  Node* end = &node;
  while (end->following()) end = end->following()->shortcut;
  for (Node* at = &node; at != end;) at = std::exchange(at->following()->shortcut, end);
  return *end;
}

Node* Graph::Find(std::string_view id) const {
  const auto found = nodes_.find(id);
  return found == nodes_.end() ? nullptr : found->get();
}

Node& Graph::Add(Record record) {
  auto node = std::make_unique<Node>();
  node->record = std::move(record);
  const auto [at, added] = nodes_.insert(std::move(node));
  Invariant(added, "a pending id is unique");
  queues_.Add(**at);
  index_.Add(**at);
  links_ += LinksOf(**at);
  tag_bytes_ += LabelBytes((*at)->record);
  return **at;
}

std::unique_ptr<Node> Graph::Remove(Node& node) {
  const auto at = nodes_.find(node.record.id.view());
  Invariant(at != nodes_.end() && at->get() == &node, "only a pending promise is removed");
  SetDue(node, kNever);
  queues_.Remove(node);
  index_.Remove(node);
  links_ -= LinksOf(node);
  tag_bytes_ -= LabelBytes(node.record);
  node.ForEachLink(Detach);
  return std::move(nodes_.extract(at).value());
}

void Graph::SetStep(Node& node, Shared<Step> step) {
  if (node.awaiting() && step->awaited_list != node.record.step()->awaited_list) {
    for (Link& link : *node.awaiting()) Detach(link);
    node.EditTies().awaiting.reset();
  }
  queues_.Remove(node, IsInQueue(*step));
  links_ -= LinksOf(node);
  index_.ChangeStep(node, *node.record.step(), *step);
  node.record.Edit().step = std::move(step);
  links_ += LinksOf(node);
  queues_.Add(node);
}

void Graph::SetSchedule(Node& node, Schedule schedule) {
  tag_bytes_ -= LabelBytes(node.record);
  node.record.Edit().schedule = std::make_shared<const Schedule>(std::move(schedule));
  tag_bytes_ += LabelBytes(node.record);
}

void Graph::SetLabels(Node& node, Tags tags, Shared<Family> family) {
  index_.Remove(node);
  tag_bytes_ += TagBytes(tags) - TagBytes(node.record.tags());
  node.record.SetLabels(std::move(tags), std::move(family));
  index_.Add(node);
}

void Graph::SetCreateTime(Node& node, Time time) {
  if (time == node.record.create_time) return;
  index_.Remove(node);
  node.record.create_time = time;
  index_.Add(node);
}

std::vector<Node*> Graph::ChildrenOf(const Record& parent) const {
  std::vector<Node*> children;
  if (parent.children() == 0) return children;
  for (const auto& [age, node] : index_.With(ParentTerm(parent.id))) {
    if (node->record.IsChildOf(parent)) children.push_back(node);
  }
  return children;
}

void Graph::SetDue(Node& node, Time due) {
  if (node.due == due) return;
  DueNodes& agenda = node.record.kind == Kind::kSchedule ? schedules_ : agenda_;
  if (node.due != kNever) {
    Invariant(agenda.erase({node.due, &node}) == 1, "a promise with a due time is on the agenda");
  }
  node.due = due;
  if (due != kNever) agenda.insert({due, &node});
}

Node* Graph::NextDue() const { return agenda_.empty() ? nullptr : agenda_.begin()->second; }

std::vector<Node*> Graph::FirstDue(const DueNodes& due, Time by, std::size_t most) {
  std::vector<Node*> nodes;
  for (auto at = due.begin(); at != due.end() && at->first <= by && nodes.size() < most; ++at) {
    nodes.push_back(at->second);
  }
  return nodes;
}

std::vector<Node*> Graph::Agenda(Time by) const { return FirstDue(agenda_, by, SIZE_MAX); }

std::vector<Node*> Graph::DueSchedules(Time by, std::size_t most) const {
  return FirstDue(schedules_, by, most);
}

void Graph::PutOffSilence(Node& node, Time again) {
  SetDue(node, FirmDueTime(node));
  put_off_.push_back(node.record.id);
  next_verdict_ = std::min(next_verdict_, again);
}

void Graph::ReopenSilences() {
  for (const Id& id : std::exchange(put_off_, {})) {
    if (Node* node = Find(id)) SetDue(*node, DueTime(*node));
  }
  next_verdict_ = kNever;
}

}  // namespace promised::engine
