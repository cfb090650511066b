#pragma once

// What each command means: when it is refused, when it is a repeat, and what it
// sets in motion. A command that fails or repeats changes nothing. Those about
// leases and heartbeats are in interpreter_leases.cc.

#include <cstddef>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "core/engine/bounds.h"
#include "core/engine/cascade.h"
#include "core/engine/command.h"
#include "core/engine/graph.h"

namespace promised::engine {

class Interpreter {
 public:
  Interpreter(const std::string& name, Graph& graph, Header& header, Cascade& cascade,
              const Bounds& bounds)
      : name_(name), graph_(graph), header_(header), cascade_(cascade), bounds_(bounds) {}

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
  Result Apply(const Heartbeat& heartbeat);
  Result Apply(const Complete& complete);
  std::vector<Task> Grant(const Lease& lease);

  // The answer to a write that comes too late.
  static WriteResult Repeat(const Record& record, const Digest& digest);
  [[nodiscard]] Time At(const When& when) const;
  void LockIn(Node& node, const std::string& target_id, const Digest& digest);
  // Starts the silence of a deferred or a lease afresh.
  void Renew(Node& node);
  // The fire time of a deferred or a step has come.
  void Lapse(Node& node);
  void FailAttempt(Node& node, Step step, std::optional<Duration> back_off);

  void Claim(Found promise, const Create& create);
  void LinkInputs(Node& node, const Create& create);
  void StartStep(Node& node, const Create& create);
  // Puts a node on the agenda, or fires it if its time has already come.
  void Schedule(Node& node);

  // Checks that each of `ids` exists or may be made, and that there is room for
  // those and for `more` besides.
  absl::Status Admit(std::span<const std::string> ids, bool create_missing, std::size_t more) const;
  [[nodiscard]] absl::Status AdmitLinks(std::size_t count) const;
  Found FindOrMake(const std::string& id);

  const std::string& name_;
  Graph& graph_;
  Header& header_;
  Cascade& cascade_;
  const Bounds bounds_;
};

}  // namespace promised::engine
