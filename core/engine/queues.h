#pragma once

// The tasks of pending steps, by queue. It is an index: all of it follows from
// the steps' records.

#include <cstddef>
#include <functional>
#include <map>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/container/btree_map.h"
#include "core/engine/record.h"

namespace promised::engine {

struct Node;

struct TaskCounts {
  std::size_t queued = 0;
  std::size_t leased = 0;
  std::size_t backing_off = 0;
};

struct Queue {
  [[nodiscard]] TaskCounts counts() const { return {queued.size(), leased, backing_off}; }

  absl::btree_map<Sequence, Node*> queued;  // By place.
  std::size_t leased = 0;
  std::size_t backing_off = 0;
};

class Queues {
 public:
  using ByName = std::map<std::string, Queue, std::less<>>;

  // These do nothing for a node that has no task.
  void Add(Node& node);
  void Remove(const Node& node);

  // Only those that have a task.
  [[nodiscard]] const ByName& by_name() const { return by_name_; }
  [[nodiscard]] const TaskCounts& total() const { return total_; }
  // Empty for a queue that has none.
  [[nodiscard]] const Queue& Find(std::string_view name) const;

  // Oldest first.
  [[nodiscard]] std::vector<Node*> LeasedWith(const Digest& key) const;

 private:
  ByName by_name_;
  TaskCounts total_;
  absl::btree_map<std::pair<Digest, Sequence>, Node*> by_lease_key_;
};

}  // namespace promised::engine
