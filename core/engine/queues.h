#pragma once

// A namespace's queues: their settings, and an index of the tasks of pending steps, all of which
// follows from the steps' records.

#include <cstddef>
#include <functional>
#include <map>
#include <set>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/container/btree_map.h"
#include "core/engine/queue.h"

namespace promised::engine {

class Queues {
 public:
  using ByName = std::map<std::string, Queue, std::less<>>;

  // These do nothing for a node that is in no queue. One that `returns` is about to be added again.
  void Add(Node& node);
  void Remove(const Node& node, bool returns = false);

  void Configure(const std::string& name, QueueSettings settings);
  [[nodiscard]] SettingsByQueue Settings() const;
  // How many queues have settings.
  [[nodiscard]] std::size_t configured() const { return configured_; }

  void SetUsage(GroupUsage usage);
  [[nodiscard]] std::vector<GroupUsage> Usages() const;
  // See Queue::Relieve and Queue::NextRelief.
  void Relieve(Time now);
  [[nodiscard]] Time NextRelief() const {
    return reliefs_.empty() ? kNever : reliefs_.begin()->first;
  }

  // Only those that have a task or settings.
  [[nodiscard]] const ByName& by_name() const { return by_name_; }
  [[nodiscard]] const TaskCounts& total() const { return total_; }

  // Empty for a queue that has neither.
  [[nodiscard]] const Queue& Find(std::string_view name) const;

  [[nodiscard]] bool HoldsSuspect(const std::string& worker) const {
    return suspects_held_.contains(worker);
  }

  // In the order in which they were leased.
  [[nodiscard]] std::vector<Node*> LeasedWith(const Digest& key) const;

  // The names of the queues that may be able to offer a task which they could not at the last call,
  // other than because their own rates have eased. Some may be gone.
  [[nodiscard]] std::vector<std::string> TakeChanged();

 private:
  // Calls `change` with a queue, and keeps the rest in step with what that does.
  void Edit(ByName::iterator queue, auto change);
  void NoteChange(ByName::iterator queue);

  ByName by_name_;
  TaskCounts total_;
  std::size_t configured_ = 0;
  Time now_ = Time::min();
  absl::btree_map<std::pair<Digest, Sequence>, Node*> by_lease_key_;
  std::map<std::string, std::size_t> suspects_held_;  // By worker. No count is zero.
  std::set<std::string> with_suspects_;               // The queues in which suspects wait.
  std::set<std::pair<Time, std::string>> reliefs_;    // The queues that have a NextRelief().
  std::vector<std::string> changed_;
};

}  // namespace promised::engine
