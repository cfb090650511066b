#pragma once

// One queue's tasks, in the order in which they are leased.
//
// A task that waits for a worker stands in a *line* of its group. The head of each line that no
// limit blocks is on offer in its *lane*, so a lease looks only at the first offer of each lane. A
// blocked group offers nothing, and costs nothing until it changes.
//
// Groups take turns in rounds. One that is served goes to the end of the next round, and a new one
// to its start. So a newcomer need not wait for those that have just been served, and no flow of
// newcomers can keep a round from ending. The rounds are not stored: each server takes its own
// leases in turn, and starts again from the oldest tasks when it loads the namespace.

#include <compare>
#include <cstddef>
#include <cstdint>
#include <map>
#include <string>
#include <utility>
#include <vector>

#include "absl/container/btree_map.h"
#include "absl/container/btree_set.h"
#include "absl/container/node_hash_map.h"
#include "core/engine/command.h"
#include "core/engine/queue_settings.h"
#include "core/engine/record.h"

namespace promised::engine {

struct Node;

// When a group is served next. The lowest goes first.
struct Turn {
  std::uint64_t round = 0;
  Sequence latest_lease = 0;  // Zero for a newcomer.
  auto operator<=>(const Turn&) const = default;
};

// The head of a line. The lowest goes first.
struct Offer {
  std::int64_t rank = 0;  // The opposite of its priority.
  Turn turn;
  Sequence place = 0;
  auto operator<=>(const Offer&) const = default;
};

// The tasks of a queue that the same workers may take.
struct Lane {
  struct Key {
    Binding binding = Binding::kFresh;
    std::uint32_t version = 0;

    // `highest` is the highest version that has a worker.
    [[nodiscard]] bool IsOpenTo(const Taker& worker, std::uint32_t highest) const;
    auto operator<=>(const Key&) const = default;
  };
  struct Offers {
    absl::btree_map<Offer, Node*> heads;
    // No more tasks than this could be leased now from the lines of those heads.
    std::size_t tasks = 0;
  };

  // suspects.h says which tasks are kept apart.
  Offers plain;
  Offers suspects;
  std::size_t tasks = 0;  // In any stage. It is never zero.
  std::size_t leased = 0;
};

// The pending tasks of a queue that have one group's name, or that have none.
struct Group {
  struct Line {
    Lane::Key lane;
    bool of_suspects = false;
    bool has_begun = false;
    absl::btree_map<std::pair<std::int64_t, Sequence>, Node*> tasks;  // By rank and place.
    std::size_t offered = 0;                                          // Its share of Offers::tasks.
    Offer offer;                                                      // If that is not zero.
  };

  std::vector<Line> lines;  // None is empty.
  std::size_t tasks = 0;
  std::size_t queued = 0;
  std::size_t leased = 0;
  std::size_t runs = 0;
  Turn turn;
  Bursts bursts;
  // Set while its rate blocks tasks that are queued.
  Time rests_until = kNever;
};

// Whether a step has a task, or counts among its group's runs.
[[nodiscard]] bool IsInQueue(const Step& step);

class Queue {
 public:
  // The step must be in the queue. If it `returns`, it is about to be added again, so its group
  // keeps its turn.
  void Add(Node& node);
  void Remove(const Node& node, bool returns);
  void Configure(QueueSettings changed_settings);

  // Sets the recent leases that count against a group's rate.
  void SetBursts(const std::string& name, Bursts bursts);
  [[nodiscard]] const Bursts& BurstsOf(const std::string& name) const;
  // The first `most` groups whose bursts ended by a time, oldest first.
  [[nodiscard]] std::vector<std::string> GroupsWithBursts(Time by, std::size_t most) const;
  // A group's rate is judged as of the latest call of this.
  void Relieve(Time now);
  // When that next lets a group offer its tasks; kNever if no rate blocks any.
  [[nodiscard]] Time NextRelief() const {
    return resting_.empty() ? kNever : resting_.begin()->first;
  }

  // How many more leases the queue's own limits allow at `now`.
  [[nodiscard]] std::size_t Room(Time now) const {
    return settings.Room(tasks[Stage::kLeased], now);
  }
  // Whether some worker could lease a task at `now`.
  [[nodiscard]] bool HasOffer(Time now) const;
  // The next task that a worker may take; null if there is none.
  [[nodiscard]] Node* NextFor(const Taker& worker, bool takes_suspect, Time now) const;
  // Whether a limit on the leases at once keeps a step from having one.
  [[nodiscard]] bool IsFullFor(const Step& step) const;
  [[nodiscard]] Limit LimitOn(const Step& queued, Time now) const;

  [[nodiscard]] bool is_unused() const { return groups_.empty() && settings.empty(); }
  [[nodiscard]] QueueState Describe(const std::string& name, Time now) const;
  [[nodiscard]] std::vector<QueueState::Group> LargestGroups(std::size_t most, Time now) const;

  std::map<Lane::Key, Lane> lanes;
  TaskCounts tasks;
  QueueSettings settings;
  std::size_t queued_suspects = 0;
  std::size_t group_count = 0;  // Those that have a name and a task.
  // The token of its latest lease, or else the place of its first task. So it differs after any
  // lease, even if the queue has been empty meanwhile.
  Sequence latest_lease = 0;
  bool changed = false;  // See Queues::TakeChanged.

 private:
  using Groups = absl::node_hash_map<std::string, Group>;
  using Named = Groups::value_type;

  Groups::iterator FindOrMake(const std::string& name);
  // Call it after a change of the group's lines, turn, counts or limits.
  void UpdateOffers(Named& named);
  // Puts a line's head on offer with a count of tasks, or with none takes it off.
  void SetOffer(Group::Line& line, const Offer& offer, std::size_t count);
  void EraseIfUnused(Groups::iterator named);
  [[nodiscard]] Limit LimitOn(const Named& named, bool has_begun, Time now) const;
  [[nodiscard]] Limit OwnLimit(Time now) const;
  // See Queue.limit in the API.
  [[nodiscard]] Limit LimitOnAll(Time now) const;

  Groups groups_;
  std::uint64_t round_ = 0;
  Time now_ = Time::min();
  absl::btree_set<std::pair<Time, std::string>> resting_;
  absl::btree_set<std::pair<Time, std::string>> by_latest_burst_;
};

}  // namespace promised::engine
