#pragma once

// What each command means: when it is refused, when it is a repeat, and what it
// sets in motion. A command that fails or repeats changes nothing.

#include <cstddef>
#include <span>
#include <string>

#include "absl/status/statusor.h"
#include "core/engine/cascade.h"
#include "core/engine/command.h"
#include "core/engine/graph.h"

namespace promised::engine {

// The next time at which something happens to a pending promise by itself.
[[nodiscard]] Time DueTime(const Node& node);

class Interpreter {
 public:
  Interpreter(const std::string& name, Graph& graph, Header& header, Cascade& cascade,
              std::size_t max_pending)
      : name_(name), graph_(graph), header_(header), cascade_(cascade), max_pending_(max_pending) {}

  // Runs one command and all that it causes.
  Answer Run(const Command& command);

  // Fires the time of a node that is due, and runs all that this causes.
  void Expire(Node& node);

 private:
  using Result = absl::StatusOr<WriteResult>;

  Result Apply(const Get& get);
  Result Apply(const Create& create);
  Result Apply(const Settle& settle);
  Result Apply(const Adopt& adopt);

  void Claim(Found promise, const Create& create);
  void LinkInputs(Node& node, const Create& create);
  // Puts a node on the agenda, or fires it if its time has already come.
  void Schedule(Node& node);

  // Checks that each of `ids` exists or may be made, and that there is room for
  // those and for `more` besides.
  absl::Status Admit(std::span<const std::string> ids, bool create_missing, std::size_t more) const;
  Found FindOrMake(const std::string& id);

  const std::string& name_;
  Graph& graph_;
  Header& header_;
  Cascade& cascade_;
  const std::size_t max_pending_;
};

}  // namespace promised::engine
