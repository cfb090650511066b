#pragma once

// What one server that never fails would answer, given the calls in the order
// of their transactions. It shares no code with the engine.
//
// It covers the requests that Workload makes: they are valid, every join has an
// input, and a task whose lease can lapse never runs out of attempts.

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "promised/v1/promised.pb.h"
#include "tests/simulation/journal.h"
#include "tests/simulation/model_graph.h"
#include "tests/simulation/turn.h"

namespace promised::test {

class Model {
 public:
  Model(Journal& journal, Micros retention) : journal_(journal), retention_(retention) {}

  // Calls go between these two. `turn` must last until the end.
  void BeginTurn(const Turn& turn);
  void EndTurn();
  v1::Answer Run(const v1::Operation& operation);
  v1::LeaseResponse Lease(const v1::LeaseRequest& request);

  void Sweep(const Turn& turn);

  // A value that retention removes while its reply is on the way comes as a
  // reference. This writes out those in a described reply, and leaves any other.
  [[nodiscard]] std::string ExpandDropped(std::string reply) const;

  [[nodiscard]] const ModelGraph& graph() const { return graph_; }
  [[nodiscard]] std::uint64_t revision() const { return graph_.history.size(); }
  [[nodiscard]] std::uint64_t swept() const { return swept_; }

 private:
  using Result = absl::StatusOr<v1::WriteResult>;

  static Micros ToMicros(const google::protobuf::Duration& duration);

  void SetClock(const Turn& turn);
  void FollowStep(const Turn& turn);
  void CheckDrift(const ModelPromise& promise);
  void CheckExpired(const ModelPromise& promise);
  void Expire();
  Result Apply(const v1::Operation& operation, std::string& id);
  // `start` sets up what is particular to the kind.
  Result Create(const auto& request, v1::Kind kind, const std::vector<std::string>& inputs,
                bool create_missing, const auto& start);
  Result Settle(const std::string& id, bool create_missing, const ModelOutcome& outcome);
  Result Adopt(const v1::ResolveRequest& request);
  [[nodiscard]] Result Repeat(const ModelPromise& promise) const;

  Result Heartbeat(const v1::HeartbeatRequest& request);
  Result HeartbeatOfDeferred(const v1::HeartbeatRequest& request);
  Result Complete(const v1::CompleteRequest& request);
  void EndStage(ModelPromise& step);
  Turn::Task Chosen(const ModelPromise& step);

  Journal& journal_;
  const Micros retention_;
  ModelGraph graph_;
  Micros committed_clock_{};
  // For each revision, the earliest time that retention may take it to have settled at.
  std::map<std::uint64_t, Micros> settled_by_;
  std::uint64_t swept_ = 0;
  std::uint64_t latest_token_ = 0;

  const Turn* turn_ = nullptr;
  std::uint64_t revision_before_turn_ = 0;
  bool changed_ = false;
  // The operation being run, serialized.
  std::string write_;
};

}  // namespace promised::test
