#pragma once

// A namespace's queues: their settings, and an index of the tasks of pending steps, all of which
// follows from the steps' records.

#include <algorithm>
#include <cstddef>
#include <functional>
#include <map>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/container/btree_map.h"
#include "core/engine/command.h"
#include "core/engine/queue_settings.h"
#include "core/engine/record.h"

namespace promised::engine {

struct Node;

struct Queue {
  // How many tasks could be leased at `now`.
  [[nodiscard]] std::size_t Offerable(Time now) const {
    return std::min(queued.size(), settings.Room(tasks[Stage::kLeased], now));
  }

  absl::btree_map<Sequence, Node*> queued;  // By place.
  TaskCounts tasks;
  QueueSettings settings;
};

class Queues {
 public:
  using ByName = std::map<std::string, Queue, std::less<>>;

  // These do nothing for a node that has no task.
  void Add(Node& node);
  void Remove(const Node& node);

  void Configure(const std::string& name, QueueSettings settings);
  [[nodiscard]] SettingsByQueue Settings() const;
  // How many queues have settings.
  [[nodiscard]] std::size_t configured() const { return configured_; }

  // Only those that have a task or settings.
  [[nodiscard]] const ByName& by_name() const { return by_name_; }
  [[nodiscard]] const TaskCounts& total() const { return total_; }

  // Empty for a queue that has neither.
  [[nodiscard]] const Queue& Find(std::string_view name) const;

  // Oldest first.
  [[nodiscard]] std::vector<Node*> LeasedWith(const Digest& key) const;

 private:
  void EraseIfUnused(ByName::iterator queue);

  ByName by_name_;
  TaskCounts total_;
  std::size_t configured_ = 0;
  absl::btree_map<std::pair<Digest, Sequence>, Node*> by_lease_key_;
};

}  // namespace promised::engine
