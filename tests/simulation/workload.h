#pragma once

#include <string>
#include <vector>

#include "promised/v1/promised.pb.h"
#include "tests/simulation/cluster.h"
#include "tests/simulation/dice.h"

namespace promised::test {

// Makes random, valid requests. Their ids come from a small window that moves
// on slowly, so that rivals meet and graphs grow.
class Workload {
 public:
  Workload(Dice& dice, const Cluster& cluster) : dice_(dice), cluster_(cluster) {}

  v1::Operation Operation();
  v1::LeaseRequest Lease();
  v1::WaitRequest Wait();
  std::string Id();
  void AddTags(google::protobuf::Map<std::string, std::string>& tags);

  // Later operations answer these tasks, even once their leases are stale.
  void Take(const v1::LeaseResponse& response);

 private:
  std::string Unique(const char* prefix);
  std::string IdOtherThan(const std::string& id);
  std::string Queue();
  google::protobuf::Duration Span(int least_millis, int most_millis);
  void Fill(v1::Value& value);
  auto& Creation(auto& request);
  auto& Settlement(auto& request);
  void Fill(v1::JoinRequest& join);
  void Fill(v1::StepRequest& step);
  void Fill(v1::HeartbeatRequest& heartbeat);
  void AnswerTask(v1::Operation& operation);

  Dice& dice_;
  const Cluster& cluster_;
  int operations_ = 0;
  int names_ = 0;
  std::vector<v1::Task> tasks_;
};

}  // namespace promised::test
