#include "core/engine/graph.h"

#include "core/checks/invariant.h"

namespace promised::engine {
namespace {

Time SecondOf(const Node& node) {
  return std::chrono::floor<std::chrono::seconds>(node.record.create_time);
}

std::size_t LinksOf(const Node& node) {
  return node.record.join ? node.record.join->input_count : 0;
}

}  // namespace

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
  node.following = std::make_unique<Following>(Following{{.owner = &node}, target});
  return node.following->link;
}

Link& StartSourcing(Node& node) {
  node.sourcing = std::make_unique<Sourcing>(Sourcing{{.owner = &node}});
  return node.sourcing->link;
}

void TakeSource(Node& node, Shared<Settlement> outcome) {
  Invariant(!node.sourcing->outcome, "a step's source settles once");
  node.sourcing->link.counted = outcome->revision;
  node.sourcing->outcome = std::move(outcome);
}

Node& EndOfChain(Node& node) {
  Node* end = &node;
  while (end->following) end = end->following->shortcut;
  for (Node* at = &node; at != end;) at = std::exchange(at->following->shortcut, end);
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
  ++made_in_[SecondOf(**at)];
  links_ += LinksOf(**at);
  return **at;
}

std::unique_ptr<Node> Graph::Remove(Node& node) {
  Invariant(Find(node.record.id) == &node, "only a pending promise is removed");
  SetDue(node, kNever);
  queues_.Remove(node);
  ForgetCreateTime(node);
  links_ -= LinksOf(node);
  node.ForEachLink(Detach);
  return std::move(nodes_.extract(std::string_view(node.record.id)).value());
}

void Graph::SetStep(Node& node, Shared<Step> step) {
  queues_.Remove(node);
  node.record.step = std::move(step);
  queues_.Add(node);
}

void Graph::SetDue(Node& node, Time due) {
  if (node.due == due) return;
  if (node.due != kNever) {
    Invariant(agenda_.erase({node.due, &node}) == 1, "a promise with a due time is on the agenda");
  }
  node.due = due;
  if (due != kNever) agenda_.insert({due, &node});
}

Node* Graph::NextDue() const { return agenda_.empty() ? nullptr : agenda_.begin()->second; }

std::vector<Node*> Graph::Agenda() const {
  std::vector<Node*> nodes;
  nodes.reserve(agenda_.size());
  for (const auto& [due, node] : agenda_) nodes.push_back(node);
  return nodes;
}

void Graph::SetCreateTime(Node& node, Time time) {
  ForgetCreateTime(node);
  node.record.create_time = time;
  ++made_in_[SecondOf(node)];
}

void Graph::ForgetCreateTime(const Node& node) {
  if (const auto made = made_in_.find(SecondOf(node)); --made->second == 0) made_in_.erase(made);
}

}  // namespace promised::engine
