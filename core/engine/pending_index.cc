#include "core/engine/pending_index.h"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <utility>

#include "core/checks/invariant.h"
#include "core/engine/graph.h"

namespace promised::engine {
namespace {

// A list runs on the commit loop, so it looks at no more nodes than this.
constexpr std::size_t kMostWalked = 100'000;
// One that may give up looks at this many, and as many more for each that is selected.
constexpr std::size_t kWalkedForHit = 1'000;
// Reading a record from a store costs about this many looks at a node.
constexpr double kStoreReadCost = 20;

// Adds a node to a run if it is selected. Returns false once the run must end.
bool Extend(Stretch& run, const Node& node, const Selection& selection, std::size_t limit,
            std::size_t& walked, bool gives_up = false) {
  ++walked;
  const bool last =
      walked == kMostWalked || (gives_up && walked == kWalkedForHit * (run.records.size() + 1));
  if (last || selection.Has(node.record)) run.records.push_back(node.record);
  run.reached_end = !last && run.records.size() < limit;
  return run.reached_end;
}

}  // namespace

bool PendingIndex::IdOrder::operator()(const Node* a, const Node* b) const {
  return a->record.id < b->record.id;
}

bool PendingIndex::IdOrder::operator()(const Node* a, std::string_view b) const {
  return a->record.id < b;
}

bool PendingIndex::IdOrder::operator()(std::string_view a, const Node* b) const {
  return a < b->record.id;
}

void PendingIndex::Add(Node& node) {
  ++size_;
  ForEachTerm(node.record, [&](const Term& term) { File(term, node); });
}

void PendingIndex::Remove(Node& node) {
  --size_;
  ForEachTerm(node.record, [&](const Term& term) { Unfile(term, node); });
}

void PendingIndex::ChangeStep(Node& node, const Step& before, const Step& after) {
  if (before.stage != after.stage) {
    Unfile(TermOf(before.stage), node);
    File(TermOf(after.stage), node);
  }
  if (before.place == after.place) return;
  ForEachQueue(before, [&](const std::string& queue) {
    if (queue != after.queue()) Unfile(QueueTerm(queue), node);
  });
}

// Finding a node by id reads some twenty others, each a miss of the cache. One pass reads each
// once.
void PendingIndex::PrepareToRemove(const std::vector<Node*>& nodes) {
  constexpr std::size_t kWorthAPass = 16;
  absl::flat_hash_map<Term, std::size_t> counts;
  for (Node* node : nodes) {
    node->leaving = true;
    ForEachTerm(node->record, [&](const Term& term) {
      if (IsIndexedById(term) && With(term).size() >= kWorthAPass * kWorthAPass) ++counts[term];
    });
  }
  for (const auto& [term, count] : counts) {
    auto& by_id = by_term_.at(term).by_id;
    if (count == by_id.size()) {
      by_id.clear();
    } else if (count * kWorthAPass >= by_id.size()) {
      absl::erase_if(by_id, [](const Node* node) { return node->leaving; });
    }
  }
}

void PendingIndex::File(const Term& term, Node& node) {
  Members& members = by_term_[term];
  members.by_age.insert(members.by_age.end(), {AgeOf(node.record), &node});
  if (IsIndexedById(term)) members.by_id.insert(&node);
}

void PendingIndex::Unfile(const Term& term, Node& node) {
  const auto found = by_term_.find(term);
  Invariant(found != by_term_.end() && found->second.by_age.erase(AgeOf(node.record)) == 1,
            "a pending promise is indexed under each of its terms");
  found->second.by_id.erase(&node);
  if (found->second.by_age.empty()) by_term_.erase(found);
}

const PendingIndex::ByAge& PendingIndex::With(const Term& term) const {
  static const ByAge* const kNone = new ByAge;
  const auto found = by_term_.find(term);
  return found == by_term_.end() ? *kNone : found->second.by_age;
}

Time PendingIndex::Oldest() const {
  Time oldest = kNever;
  for (const Members* members : Candidates({})) {
    const auto& [age, node] = *members->by_age.begin();
    if (node->record.kind != Kind::kSchedule) oldest = std::min(oldest, age.first);
  }
  return oldest;
}

std::vector<const PendingIndex::Members*> PendingIndex::Candidates(
    const Selection& selection) const {
  std::vector<const Members*> sets;
  if (!selection.allows_pending()) return sets;
  const std::vector<Term> terms = selection.Terms();
  for (const Term& term : terms) {
    const auto found = by_term_.find(term);
    if (found == by_term_.end()) return {};
    if (sets.empty() || found->second.by_age.size() < sets[0]->by_age.size())
      sets = {&found->second};
  }
  if (!terms.empty()) return sets;
  for (auto kind = static_cast<int>(Kind::kDeferred); kind <= static_cast<int>(Kind::kSchedule);
       ++kind) {
    const auto found = by_term_.find(TermOf(static_cast<Kind>(kind)));
    if (found != by_term_.end()) sets.push_back(&found->second);
  }
  return sets;
}

bool PendingIndex::Walk(const Selection& selection, Order order, std::optional<Age> after,
                        absl::FunctionRef<bool(Node&)> visit) const {
  const bool descending = order == Order::kNewest;
  using Range = std::pair<ByAge::const_iterator, ByAge::const_iterator>;
  std::vector<Range> ranges;
  Age first(selection.since, 0);
  Age end(selection.until, 0);
  if (after && descending) end = std::min(end, *after);
  if (after && !descending) first = std::max(first, Age(after->first, after->second + 1));
  for (const Members* members : Candidates(selection)) {
    const ByAge& nodes = members->by_age;
    if (first < end) ranges.emplace_back(nodes.lower_bound(first), nodes.lower_bound(end));
  }
  const auto sooner = [&](const Range& a, const Range& b) {
    return descending ? std::prev(a.second)->first > std::prev(b.second)->first
                      : a.first->first < b.first->first;
  };
  while (true) {
    std::erase_if(ranges, [](const Range& range) { return range.first == range.second; });
    if (ranges.empty()) return true;
    auto& [front, back] = *std::ranges::min_element(ranges, sooner);
    if (!visit(*(descending ? --back : front++)->second)) return false;
  }
}

std::vector<Node*> PendingIndex::Select(const Selection& selection) const {
  std::vector<Node*> nodes;
  Walk(selection, Order::kOldest, {}, [&](Node& node) {
    if (selection.Has(node.record)) nodes.push_back(&node);
    return true;
  });
  return nodes;
}

Stretch PendingIndex::ListByAge(const Selection& selection, Order order, std::optional<Age> after,
                                std::size_t limit, bool gives_up) const {
  Stretch run;
  std::size_t walked = 0;
  Walk(selection, order, after,
       [&](const Node& node) { return Extend(run, node, selection, limit, walked, gives_up); });
  return run;
}

std::optional<Stretch> PendingIndex::ListById(const Selection& selection, std::string_view after,
                                              std::size_t limit) const {
  Stretch run;
  const std::vector<const Members*> sets = Candidates(selection);
  if (sets.empty()) return run;
  if (const auto& by_id = sets[0]->by_id; !by_id.empty()) {
    std::size_t walked = 0;
    for (const std::string_view prefix : selection.prefixes) {
      for (auto at = after < prefix ? by_id.lower_bound(prefix) : by_id.upper_bound(after);
           at != by_id.end() && (*at)->record.id.starts_with(prefix); ++at) {
        if (!Extend(run, **at, selection, limit, walked)) return run;
      }
    }
    return run;
  }
  // With M selected among N, sorting them costs M, and a scan reads limit * N / M records.
  const auto most = std::min(
      static_cast<std::size_t>(std::sqrt(kStoreReadCost * static_cast<double>(limit * size_))),
      kMostWalked);
  if (!selection.bounds_time() && (selection.Terms().empty() || sets[0]->by_age.size() > most)) {
    return std::nullopt;
  }
  std::vector<const Node*> nodes;
  const auto gather = [&](const Node& node) {
    nodes.push_back(&node);
    return nodes.size() <= most;
  };
  if (!Walk(selection, Order::kOldest, {}, gather)) return std::nullopt;
  std::erase_if(nodes, [&](const Node* node) {
    return node->record.id <= after || !selection.Has(node->record);
  });
  run.reached_end = nodes.size() <= limit;
  const auto end = nodes.begin() + static_cast<std::ptrdiff_t>(std::min(limit, nodes.size()));
  std::partial_sort(nodes.begin(), end, nodes.end(), IdOrder());
  for (auto at = nodes.begin(); at != end; ++at) run.records.push_back((*at)->record);
  return run;
}

}  // namespace promised::engine
