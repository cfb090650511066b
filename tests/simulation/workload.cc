#include "tests/simulation/workload.h"

#include <algorithm>
#include <array>
#include <chrono>
#include <utility>

#include "absl/strings/str_cat.h"
#include "google/protobuf/util/time_util.h"

namespace promised::test {
namespace {

constexpr std::array kJoinKinds = {v1::KIND_ALL, v1::KIND_RACE, v1::KIND_ANY, v1::KIND_ALL_SETTLED,
                                   v1::KIND_SOME};
constexpr std::array kStepKinds = {v1::KIND_THEN, v1::KIND_CATCH, v1::KIND_FINALLY,
                                   v1::KIND_SUBMIT};

constexpr std::array kGroups = {"", "g", "g", "g", "h", "h", "i"};
constexpr std::array kPriorities = {0, 0, 0, 0, 0, 0, 0, 5, 5, -1};

constexpr std::array kParentRates = {0, 30, 70};
constexpr std::array kOperatorRates = {0, 8, 12, 20};

}  // namespace

Workload::Workload(Dice& dice, const Cluster& cluster, const ModelGraph& graph, std::string name,
                   Subjects subjects)
    : dice_(dice),
      cluster_(cluster),
      graph_(graph),
      name_(std::move(name)),
      subjects_(subjects),
      has_topics_(dice.Percent(30)),
      runs_functions_(dice.Percent(has_topics_ ? 70 : 25)),
      has_versions_(dice.Percent(50)),
      favours_tasks_(runs_functions_ || subjects.groups || dice.Percent(45)),
      parent_rate_(dice.Among(kParentRates)),
      operator_rate_(dice.Among(kOperatorRates)) {}

std::string Workload::Unique(const char* prefix) { return absl::StrCat(prefix, ++names_); }

std::string Workload::Id() {
  const int oldest = operations_ / 2;
  const int number = dice_.Percent(5) ? dice_.Between(0, oldest) : oldest + dice_.Between(0, 11);
  return absl::StrCat(number % 2 == 0 ? "a" : "b", number);
}

std::string Workload::IdOtherThan(const std::string& id) {
  std::string other = Id();
  while (other == id) other = Id();
  return other;
}

std::string Workload::IdOf(const std::function<bool(const ModelPromise&)>& suits) {
  std::vector<const ModelPromise*> suitable;
  for (const auto& [id, promise] : graph_.kept) {
    if (suits(*promise)) suitable.push_back(promise);
  }
  return suitable.empty() || dice_.Percent(20) ? Id() : dice_.Among(suitable)->id;
}

std::string Workload::ParentId() {
  return IdOf([](const ModelPromise& promise) { return promise.child_count > 0; });
}

std::string Workload::FormerParentId() {
  std::vector<std::string> ids;
  for (const auto& [id, promise] : graph_.kept) {
    if (promise->parent != nullptr && !promise->parent->kept) ids.push_back(promise->parent->id);
  }
  return ids.empty() ? "" : dice_.Among(ids);
}

std::string Workload::Queue() { return dice_.Percent(80) ? "busy" : "quiet"; }

// In whole tenths of a second, so that times often tie.
google::protobuf::Duration Workload::Span(int least_millis, int most_millis) {
  const std::int64_t tenths = dice_.Between(least_millis / 100, most_millis / 100);
  return google::protobuf::util::TimeUtil::MillisecondsToDuration(100 * tenths);
}

google::protobuf::Timestamp Workload::Moment(int least_seconds, int most_seconds) {
  const auto now = std::chrono::floor<std::chrono::seconds>(cluster_.store_time());
  google::protobuf::Timestamp moment;
  moment.set_seconds(now.count() + dice_.Between(least_seconds, most_seconds));
  return moment;
}

// A long value is stored apart from its promise, and read after the turn.
void Workload::Fill(v1::Value& value) {
  if (dice_.Percent(10)) return;
  value.set_text(Unique("v") + std::string(dice_.Percent(5) ? 1'100 : 0, '.'));
}

void Workload::AddTags(google::protobuf::Map<std::string, std::string>& tags) {
  for (const char* key : {"team", "zone"}) {
    if (dice_.Percent(60)) tags[key] = dice_.Percent(70) ? "x" : "y";
  }
}

// Makes the write one that a worker sends for its step's child.
void Workload::Fence(auto& request) {
  if (tasks_.empty() || !dice_.Percent(parent_rate_ / 2)) return;
  const v1::Task& task = dice_.Among(tasks_);
  request.set_parent(task.id());
  request.set_lease_token(task.lease_token());
}

auto& Workload::Creation(auto& request) {
  if (dice_.Percent(50)) AddTags(*request.mutable_tags());
  request.set_key(Unique("k"));
  request.set_create_missing(dice_.Percent(80));
  if (dice_.Percent(parent_rate_)) {
    // Trees grow deep, and under a finally too.
    const bool deep = dice_.Percent(50);
    request.set_parent(IdOf([deep](const ModelPromise& promise) {
      return promise.pending() && (!deep || promise.parent != nullptr);
    }));
    const std::string former = dice_.Percent(30) ? FormerParentId() : "";
    if (!former.empty()) request.set_parent(former);
  }
  Fence(request);
  request.set_id(IdOtherThan(request.parent()));
  if (graph_.Find(request.id()) != nullptr && dice_.Percent(40)) {
    request.set_id(IdOtherThan(request.parent()));
  }
  if (dice_.Percent(25)) {
    *request.mutable_timeout() = Span(100, 3'000);
  } else if (dice_.Percent(10)) {
    *request.mutable_deadline() = Moment(-2, 10);
  }
  return request;
}

auto& Workload::Settlement(auto& request) {
  request.set_key(Unique("k"));
  if constexpr (requires { request.create_missing(); }) {
    request.set_create_missing(dice_.Percent(60));
    if (request.create_missing() && dice_.Percent(parent_rate_ / 2)) {
      request.set_parent(IdOf(&ModelPromise::pending));
    }
  }
  Fence(request);
  if (request.lease_token() != 0) {
    request.set_id(
        IdOf([&](const ModelPromise& promise) { return promise.parent_id() == request.parent(); }));
  } else {
    request.set_id(dice_.Percent(parent_rate_ / 3) ? ParentId() : Id());
  }
  if (request.id() == request.parent()) request.set_id(IdOtherThan(request.parent()));
  return request;
}

// The parent is often a descendant, which would make a ring.
void Workload::Claim(v1::CreateRequest& create) {
  const bool ring = dice_.Percent(50);
  create.set_id(IdOf([ring](const ModelPromise& promise) {
    return promise.implicit && (!ring || promise.child_count > 0);
  }));
  create.clear_lease_token();
  create.set_parent(IdOf([&](const ModelPromise& promise) {
    const ModelPromise* at = promise.kept_parent();
    while (at != nullptr && at->id != create.id()) at = at->kept_parent();
    return ring == (at != nullptr);
  }));
  if (create.parent() == create.id()) create.clear_parent();
}

void Workload::Fill(v1::JoinRequest& join) {
  join.set_kind(dice_.Among(kJoinKinds));
  for (int n = dice_.Between(1, 4); n > 0; --n) join.add_inputs(IdOtherThan(join.id()));
  if (join.kind() == v1::KIND_SOME) join.set_count(dice_.Between(1, join.inputs_size()));
  join.set_cancel_losers(dice_.Percent(25));
}

void Workload::Fill(v1::StepRequest& step) {
  step.set_kind(favours_tasks_ && dice_.Percent(50) ? v1::KIND_SUBMIT : dice_.Among(kStepKinds));
  if (!step.parent().empty() && dice_.Percent(25)) step.set_kind(v1::KIND_FINALLY);
  step.set_queue(Queue());
  if (step.kind() == v1::KIND_THEN && dice_.Percent(50)) step.set_catch_queue(Queue());
  if (step.kind() != v1::KIND_SUBMIT) {
    step.set_source(IdOtherThan(step.id()));
  } else {
    Fill(*step.mutable_value());
    if (dice_.Percent(15)) *step.mutable_after() = Span(0, 1'500);
    if (dice_.Percent(8)) *step.mutable_at() = Moment(-1, 3);
  }
  if (dice_.Percent(60)) {
    *step.mutable_lease() = Span(100, 600);
  } else {
    step.mutable_lease()->set_seconds(86'400);
  }
  step.set_max_attempts(dice_.Percent(40) ? 1'000 : dice_.Between(1, 3));
  step.set_hold(dice_.Percent(40));
  if (dice_.Percent(25)) *step.mutable_attempt_timeout() = Span(100, 1'500);
  if (dice_.Percent(30)) *step.mutable_backoff() = Span(0, 400);
  if (dice_.Percent(25)) *step.mutable_max_backoff() = Span(step.has_backoff() ? 400 : 0, 900);
  if (!subjects_.groups) return;
  step.set_group(dice_.Among(kGroups));
  step.set_priority(dice_.Among(kPriorities));
}

void Workload::Fill(v1::HeartbeatRequest& heartbeat) {
  heartbeat.set_id(Id());
  heartbeat.set_create_missing(dice_.Percent(30));
  if (heartbeat.create_missing() || dice_.Percent(50))
    *heartbeat.mutable_interval() = Span(100, 2'000);
}

void Workload::AnswerTask(v1::Operation& operation) {
  const auto lapsed = std::ranges::find_if(tasks_, [this](const v1::Task& each) {
    const ModelPromise* step = graph_.Find(each.id());
    return step != nullptr && step->pending() && step->token == each.lease_token() &&
           step->stage != v1::STAGE_LEASED;
  });
  const bool late = lapsed != tasks_.end() && dice_.Percent(40);
  const auto task =
      late ? lapsed : tasks_.begin() + dice_.Between(0, static_cast<int>(tasks_.size()) - 1);
  if (dice_.Percent(late ? 60 : 15)) {
    operation.mutable_heartbeat()->set_id(task->id());
    operation.mutable_heartbeat()->set_lease_token(task->lease_token());
    if (dice_.Percent(20)) *operation.mutable_heartbeat()->mutable_extend() = Span(100, 5'000);
    return;
  }
  v1::CompleteRequest& complete = *operation.mutable_complete();
  complete.set_id(task->id());
  complete.set_lease_token(task->lease_token());
  complete.set_create_missing(dice_.Percent(85));
  const int roll = dice_.Between(0, 99);
  if (roll < 22) {
    complete.mutable_retry()->set_failure(Unique("f"));
    if (dice_.Percent(50)) *complete.mutable_retry()->mutable_after() = Span(0, 200);
    complete.set_diverged(roll < (task->has_run() ? 5 : 1));
  } else if (roll < 34) {
    *complete.mutable_postpone() = Span(0, 500);
  } else if (roll < 50) {
    for (int n = dice_.Between(1, 3); n > 0; --n) {
      const std::string id = IdOf(&ModelPromise::pending);
      complete.mutable_suspend()->add_ids(id == task->id() ? IdOtherThan(id) : id);
    }
  } else if (roll < 64) {
    complete.set_adopt(Id());
  } else if (roll < 68 && has_topics_) {
    Fill(*complete.mutable_restart());
  } else {
    Fill(dice_.Percent(55) ? *complete.mutable_value() : *complete.mutable_reason());
  }
  if (dice_.Percent(70)) tasks_.erase(task);
}

// The id of a parent that has gone is used again, and its old child's id is then written under it.
bool Workload::ReuseFamily(v1::Operation& operation) {
  std::vector<const ModelPromise*> orphans;
  for (const auto& [id, promise] : graph_.kept) {
    if (promise->parent != nullptr && !promise->parent->kept) orphans.push_back(promise);
  }
  if (orphans.empty()) return false;
  const ModelPromise& orphan = *dice_.Among(orphans);
  const ModelPromise* namesake = graph_.Find(orphan.parent->id);
  if (namesake == nullptr) {
    v1::StepRequest& step = *operation.mutable_step();
    step.set_id(orphan.parent->id);
    step.set_key(Unique("k"));
    Fill(step);
    return true;
  }
  v1::ResolveRequest& resolve = *operation.mutable_resolve();
  resolve.set_id(orphan.id);
  resolve.set_key(Unique("k"));
  resolve.set_parent(namesake->id);
  resolve.set_create_missing(true);
  resolve.set_lease_token(namesake->token);
  return true;
}

v1::Operation Workload::Operation() {
  ++operations_;
  v1::Operation operation;
  if (subjects_.schedules && dice_.Percent(30)) {
    RunSchedules(operation);
    return operation;
  }
  if (subjects_.groups && dice_.Percent(6)) {
    LimitGroups(*operation.mutable_configure_queue());
    return operation;
  }
  if (has_topics_ && dice_.Percent(30)) {
    Fill(*operation.mutable_send());
    return operation;
  }
  if (runs_functions_ && dice_.Percent(70)) {
    RunFunctions(operation);
    return operation;
  }
  if (dice_.Percent(8) && ReuseFamily(operation)) return operation;
  constexpr int kStepRoll = 36;
  const int roll = favours_tasks_ && dice_.Percent(25) ? kStepRoll : dice_.Between(0, 99);
  if (!tasks_.empty() && dice_.Percent(favours_tasks_ ? 35 : 12)) {
    AnswerTask(operation);
  } else if (dice_.Percent(operator_rate_)) {
    Operate(operation);
  } else if (roll < 12) {
    v1::CreateRequest& create = Creation(*operation.mutable_create());
    if (dice_.Percent(40)) *create.mutable_heartbeat() = Span(100, 2'000);
    if (dice_.Percent(parent_rate_ / 2)) Claim(create);
  } else if (roll < 18) {
    *Creation(*operation.mutable_timer()).mutable_after() = Span(0, 2'000);
  } else if (roll < kStepRoll) {
    Fill(Creation(*operation.mutable_join()));
  } else if (roll < 54) {
    Fill(Creation(*operation.mutable_step()));
  } else if (roll < 70) {
    Fill(*Settlement(*operation.mutable_resolve()).mutable_value());
  } else if (roll < 79) {
    Settlement(*operation.mutable_resolve()).set_adopt(Id());
  } else if (roll < 85) {
    Fill(*Settlement(*operation.mutable_reject()).mutable_reason());
  } else if (roll < 89) {
    Fill(*Settlement(*operation.mutable_cancel()).mutable_reason());
  } else if (roll < 94) {
    Fill(*operation.mutable_heartbeat());
  } else {
    operation.mutable_get()->set_id(Id());
  }
  return operation;
}

v1::BatchRequest Workload::Flood() {
  v1::BatchRequest batch;
  for (int n = dice_.Between(3, 8); n > 0; --n) {
    v1::StepRequest& step = *batch.add_operations()->mutable_step();
    FillSubmit(step);
    step.set_id(Unique("t"));
    step.set_key(Unique("k"));
  }
  return batch;
}

v1::LeaseRequest Workload::Lease() {
  v1::LeaseRequest request;
  request.set_queue(Queue());
  if (runs_functions_) ChooseVersion(request);
  request.set_max_tasks(dice_.Between(1, subjects_.groups ? 5 : 2));
  request.set_key(Unique("k"));
  request.set_worker(dice_.Percent(70) ? "w" : Unique("w"));
  if (dice_.Percent(90)) *request.mutable_max_wait() = Span(0, dice_.Percent(50) ? 0 : 3'000);
  return request;
}

v1::WaitRequest Workload::Wait() {
  v1::WaitRequest request;
  request.set_id(dice_.Percent(20) ? IdOf(&ModelPromise::pending) : Id());
  request.set_allow_missing(dice_.Percent(50));
  return request;
}

void Workload::Take(const v1::LeaseResponse& response) {
  tasks_.insert(tasks_.end(), response.tasks().begin(), response.tasks().end());
}

}  // namespace promised::test
