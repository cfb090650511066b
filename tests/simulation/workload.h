#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <string>
#include <vector>

#include "promised/v1/promised.pb.h"
#include "tests/simulation/cluster.h"
#include "tests/simulation/dice.h"
#include "tests/simulation/model_graph.h"
#include "tests/simulation/subjects.h"

namespace promised::test {

// Makes random, valid requests. Their ids come from a small window that moves
// on slowly, so that rivals meet and graphs grow. Each workload has a mix of its own, and
// looks into the model for a promise that a request would have an effect on.
class Workload {
 public:
  Workload(Dice& dice, const Cluster& cluster, const ModelGraph& graph, std::string name,
           Subjects subjects);

  v1::Operation Operation();
  v1::LeaseRequest Lease();
  v1::WaitRequest Wait();
  v1::ListRequest List();
  // Cancels a promise and deletes it at once, so that other servers hear of both together.
  v1::BatchRequest Discard();
  // Submits several tasks at once, so that a lease has a choice.
  v1::BatchRequest Flood();
  // Its first page.
  v1::ReadTopicRequest ReadTopic();
  std::string Id();
  // Mostly one that has children.
  std::string ParentId();
  // That of a promise which is gone and has left children; empty if there is none.
  std::string FormerParentId();
  [[nodiscard]] bool favours_tasks() const { return favours_tasks_; }
  [[nodiscard]] bool has_topics() const { return has_topics_; }
  void AddTags(google::protobuf::Map<std::string, std::string>& tags);

  // Later operations answer these tasks, even once their leases are stale.
  void Take(const v1::LeaseResponse& response);

 private:
  std::string Unique(const char* prefix);
  std::string IdOtherThan(const std::string& id);
  // That of a promise which `suits`, if there is one, but now and then any.
  std::string IdOf(const std::function<bool(const ModelPromise&)>& suits);
  std::string Queue();
  google::protobuf::Duration Span(int least_millis, int most_millis);
  google::protobuf::Timestamp Moment(int least_seconds, int most_seconds);
  void Fill(v1::Value& value);
  void Fence(auto& request);
  auto& Creation(auto& request);
  auto& Settlement(auto& request);
  // Returns false if no parent has left a child behind.
  bool ReuseFamily(v1::Operation& operation);
  void Claim(v1::CreateRequest& create);
  void Fill(v1::JoinRequest& join);
  void Fill(v1::StepRequest& step);
  void Fill(v1::HeartbeatRequest& heartbeat);
  void AnswerTask(v1::Operation& operation);

  // workload_operator.cc
  void Operate(v1::Operation& operation);
  std::string Prefix();
  void Fill(v1::Selector& selector, const std::function<bool(const ModelPromise&)>& suits);
  void Fill(v1::ConfigureQueueRequest& configure);
  void LimitGroups(v1::ConfigureQueueRequest& configure);

  // workload_schedules.cc
  void RunSchedules(v1::Operation& operation);
  void Fill(v1::SetScheduleRequest& set);
  // Changes some of them, if the request has settings.
  void ChooseSettings(v1::SetScheduleRequest& set);
  void Fill(v1::ControlScheduleRequest& control);

  // workload_topics.cc
  std::string Topic();
  void Fill(v1::SendRequest& send);
  // Makes the send that of a handler or a body. Returns false if no worker holds a task.
  bool SendAsWorker(v1::SendRequest& send);
  v1::OperationType TopicOperationType();
  void FillForTopics(v1::Action& action, v1::OperationType type, const ModelPromise& run);

  // workload_runs.cc
  void RunFunctions(v1::Operation& operation);
  // Returns false if no worker holds a run.
  bool ServeRun(v1::Operation& operation);
  void Anticipate(v1::Operation& operation);
  void ChooseVersion(v1::LeaseRequest& request);
  std::string AnyId();
  void FillSubmit(v1::StepRequest& step);
  void Fill(v1::RecordRequest& record, const ModelPromise& run);
  void Fill(v1::CompleteRequest& complete, const ModelPromise& run);
  void Fill(v1::Action& action, v1::OperationType type, const ModelPromise& run);
  // `step` is null if it is still to be made.
  void Fill(v1::StepReport& report, const ModelPromise& run, const ModelPromise* step);

  Dice& dice_;
  const Cluster& cluster_;
  const ModelGraph& graph_;
  const std::string name_;
  const Subjects subjects_;
  const bool has_topics_;
  const bool runs_functions_;
  const bool has_versions_;
  const bool favours_tasks_;
  // The chances in percent that a write names a parent, and that an operation is an operator's.
  const int parent_rate_;
  const int operator_rate_;
  int operations_ = 0;
  int names_ = 0;
  std::vector<v1::Task> tasks_;
  std::vector<v1::SendRequest> sends_;
  std::vector<v1::SetScheduleRequest> schedules_;  // As each was first set.
  // For each lease that has had a Record, whether that was a replay.
  std::map<std::uint64_t, bool> replays_;
};

}  // namespace promised::test
