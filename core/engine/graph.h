#pragma once

// The pending promises of one namespace, the links between them, their queues,
// and the order in which their times come. The graph holds the structure; Engine holds the
// rules.

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/container/btree_set.h"
#include "absl/container/flat_hash_set.h"
#include "core/engine/id_hash.h"
#include "core/engine/pending_index.h"
#include "core/engine/queues.h"
#include "core/engine/record.h"
#include "promised/internal/join_rule.h"

namespace promised::engine {

struct Node;

// One promise's dependence on another. While the source is pending, the link is
// in the source's ring of dependents, and can leave it in constant time.
struct Link {
  Node* owner = nullptr;
  Node* source = nullptr;  // Null once the source has settled.
  Link* previous = nullptr;
  Link* next = nullptr;
  // The source's revision and state, once the owner has counted it and so references it.
  Revision counted = 0;
  bool fulfilled = false;
};

// What a pending join has seen so far. It is never stored: it follows from the
// records of the inputs, so an input's settlement does not rewrite the join.
struct JoinProgress {
  internal::JoinRule rule;
  std::vector<Link> links;         // One for each input. Never resized.
  std::vector<Revision> arrivals;  // For `some`: the values so far.
  std::uint64_t values_size = 0;
  std::uint64_t reasons_size = 0;
};

// A promise's link to the one that it follows.
struct Following {
  Link link;
  // A promise further along the chain. When that one settles so does this, so
  // the pointer never dangles.
  Node* shortcut = nullptr;
};

// A step's link to its source.
struct Sourcing {
  Link link;
  Shared<Settlement> outcome;  // Null until there is a task.
};

// A promise's own links. A plain deferred has none.
struct Ties {
  std::unique_ptr<JoinProgress> join;
  std::unique_ptr<Sourcing> sourcing;
  std::unique_ptr<Following> following;
  // The links of a suspended step, which are its only attached ones. Never resized.
  std::unique_ptr<std::vector<Link>> awaiting;
};

struct Node {
  // The attribute lets the three flags lie in the record's padding.
  [[no_unique_address]] Record record;
  bool changed = false;
  bool settled = false;
  bool leaving = false;        // See PendingIndex::PrepareToRemove.
  Link* dependents = nullptr;  // The oldest link of the ring.
  std::unique_ptr<Ties> ties;
  Time due = kNever;

  Ties& EditTies() { return *(ties ? ties : ties = std::make_unique<Ties>()); }
  [[nodiscard]] JoinProgress* join() const { return ties ? ties->join.get() : nullptr; }
  [[nodiscard]] Sourcing* sourcing() const { return ties ? ties->sourcing.get() : nullptr; }
  [[nodiscard]] Following* following() const { return ties ? ties->following.get() : nullptr; }
  [[nodiscard]] std::vector<Link>* awaiting() const {
    return ties ? ties->awaiting.get() : nullptr;
  }

  // Calls `visit` with each of the node's own links, in the order made.
  template <typename Visit>
  void ForEachLink(Visit visit) const {
    if (!ties) return;
    const auto& [join, sourcing, following, awaiting] = *ties;
    if (sourcing) visit(sourcing->link);
    if (following) visit(following->link);
    if (awaiting) {
      for (Link& link : *awaiting) visit(link);
    }
    if (!join) return;
    for (Link& link : join->links) visit(link);
  }
};

// Each pending promise takes this much, besides its id and its places in the indexes.
static_assert(sizeof(Node) <= 96);

// The next time at which something happens to a pending promise by itself.
inline Time DueTime(const Node& node) {
  return std::min(node.record.deadline, node.record.fire_time());
}

// The same, if no silence is ever found to have lasted too long.
Time FirmDueTime(const Node& node);

// Whether a promise is a suspended run, which has no links and is woken by any of its children.
inline bool AwaitsChildren(const Record& record) {
  const Step* step = record.step().get();
  return step != nullptr && step->stage == Stage::kSuspended && step->awaited_list == 0;
}

// About how much memory a pending promise's tags take, with their places in the index.
std::size_t TagBytes(const Tags& tags);
// The same with a schedule's value, which is in memory too.
std::size_t LabelBytes(const Record& record);

// Makes `link` the newest dependent of `source`.
void Attach(Link& link, Node& source);
// Does nothing if the source has settled.
void Detach(Link& link);

// Gives `node` its link, unattached, to a `target` that is null if it has settled.
Link& StartFollowing(Node& node, Node* target);

// Gives a step's node its link, unattached.
Link& StartSourcing(Node& node);
// Links a suspended step to the pending promises that it waits for.
void StartAwaiting(Node& node, const std::vector<Node*>& awaited);

// Notes that the source of a step has settled.
void TakeSource(Node& node, Shared<Settlement> outcome);

// The end of the chain of adoptions that starts at `node`. Amortised O(log n).
Node& EndOfChain(Node& node);

class Graph {
 public:
  [[nodiscard]] Node* Find(std::string_view id) const;
  [[nodiscard]] std::size_t size() const { return nodes_.size(); }
  // The inputs of all pending joins, and the ids that suspended steps wait for.
  [[nodiscard]] std::size_t links() const { return links_; }
  [[nodiscard]] std::size_t tag_bytes() const { return tag_bytes_; }

  // The id must be new. The node starts with no links and no due time.
  Node& Add(Record record);
  void PrepareToRemove(const std::vector<Node*>& nodes) { index_.PrepareToRemove(nodes); }

  // Takes a node out, detached from its sources but not from its dependents.
  [[nodiscard]] std::unique_ptr<Node> Remove(Node& node);

  // These are the only ways to change a node's step, schedule, tags, parent or age, since the
  // indexes must follow. A step that leaves a suspension loses its links.
  void SetStep(Node& node, Shared<Step> step);
  void SetSchedule(Node& node, Schedule schedule);
  void SetLabels(Node& node, Tags tags, Shared<Family> family);
  // Only a step of the clock may change this, since a tombstone finds a promise by its age.
  void SetCreateTime(Node& node, Time time);

  [[nodiscard]] const PendingIndex& index() const { return index_; }
  // The pending children of a promise, oldest first.
  [[nodiscard]] std::vector<Node*> ChildrenOf(const Record& parent) const;

  void ConfigureQueue(const std::string& name, QueueSettings settings) {
    queues_.Configure(name, std::move(settings));
  }
  void SetUsage(GroupUsage usage) { queues_.SetUsage(std::move(usage)); }
  void RelieveGroups(Time now) { queues_.Relieve(now); }
  [[nodiscard]] const Queues& queues() const { return queues_; }
  [[nodiscard]] std::vector<std::string> TakeChangedQueues() { return queues_.TakeChanged(); }

  void SetDue(Node& node, Time due);
  // Schedules have an agenda of their own, since they must not keep commands waiting for long. This
  // gives the first that are due by a time, soonest first.
  [[nodiscard]] std::vector<Node*> DueSchedules(Time by, std::size_t most) const;
  [[nodiscard]] Time NextScheduleDue() const {
    return schedules_.empty() ? kNever : schedules_.begin()->first;
  }
  // Of the others, the node due soonest, of equals the oldest; null if none has a time.
  [[nodiscard]] Node* NextDue() const;
  // Those that are due by a time, soonest first.
  [[nodiscard]] std::vector<Node*> Agenda(Time by = kNever) const;

  // Takes a node's silence off the agenda, because it is too soon to judge it. That may change at
  // `again`, or with the next calls that are run.
  void PutOffSilence(Node& node, Time again);
  // Puts all those silences back.
  void ReopenSilences();
  // The first `again` of those that are put off; kNever if none is.
  [[nodiscard]] Time next_verdict() const { return next_verdict_; }
  [[nodiscard]] std::size_t silences_put_off() const { return put_off_.size(); }

 private:
  struct ById {
    using is_transparent = void;
    static std::string_view Id(std::string_view id) { return id; }
    static std::string_view Id(const std::unique_ptr<Node>& node) { return node->record.id; }
    std::size_t operator()(const auto& key) const { return IdHash()(Id(key)); }
    bool operator()(const auto& a, const auto& b) const { return Id(a) == Id(b); }
  };
  using Due = std::pair<Time, Node*>;
  struct Sooner {
    bool operator()(const Due& a, const Due& b) const {
      if (a.first != b.first) return a.first < b.first;
      return a.second->record.sequence < b.second->record.sequence;
    }
  };
  using DueNodes = absl::btree_set<Due, Sooner>;

  static std::vector<Node*> FirstDue(const DueNodes& due, Time by, std::size_t most);

  absl::flat_hash_set<std::unique_ptr<Node>, ById, ById> nodes_;
  std::size_t links_ = 0;
  std::size_t tag_bytes_ = 0;
  DueNodes agenda_;
  DueNodes schedules_;
  std::vector<Id> put_off_;  // Some may have settled since.
  Time next_verdict_ = kNever;
  PendingIndex index_;
  Queues queues_;
};

}  // namespace promised::engine
