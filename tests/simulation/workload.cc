#include "tests/simulation/workload.h"

#include <array>
#include <chrono>

#include "absl/strings/str_cat.h"
#include "google/protobuf/util/time_util.h"

namespace promised::test {
namespace {

constexpr std::array kJoinKinds = {v1::KIND_ALL, v1::KIND_RACE, v1::KIND_ANY, v1::KIND_ALL_SETTLED,
                                   v1::KIND_SOME};
constexpr std::array kStepKinds = {v1::KIND_THEN, v1::KIND_CATCH, v1::KIND_FINALLY,
                                   v1::KIND_SUBMIT};

}  // namespace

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

std::string Workload::Queue() { return dice_.Percent(80) ? "busy" : "quiet"; }

// In whole tenths of a second, so that times often tie.
google::protobuf::Duration Workload::Span(int least_millis, int most_millis) {
  const std::int64_t tenths = dice_.Between(least_millis / 100, most_millis / 100);
  return google::protobuf::util::TimeUtil::MillisecondsToDuration(100 * tenths);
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

auto& Workload::Creation(auto& request) {
  if (dice_.Percent(50)) AddTags(*request.mutable_tags());
  request.set_id(Id());
  request.set_key(Unique("k"));
  if (dice_.Percent(25)) {
    *request.mutable_timeout() = Span(100, 3'000);
  } else if (dice_.Percent(10)) {
    const auto start = std::chrono::floor<std::chrono::seconds>(cluster_.store_time());
    request.mutable_deadline()->set_seconds(start.count() + dice_.Between(-2, 10));
  }
  return request;
}

auto& Workload::Settlement(auto& request) {
  request.set_id(Id());
  request.set_key(Unique("k"));
  if constexpr (requires { request.create_missing(); }) {
    request.set_create_missing(dice_.Percent(60));
  }
  return request;
}

void Workload::Fill(v1::JoinRequest& join) {
  join.set_kind(dice_.Among(kJoinKinds));
  for (int n = dice_.Between(1, 4); n > 0; --n) join.add_inputs(IdOtherThan(join.id()));
  if (join.kind() == v1::KIND_SOME) join.set_count(dice_.Between(1, join.inputs_size()));
  join.set_cancel_losers(dice_.Percent(25));
  join.set_create_missing(dice_.Percent(80));
}

void Workload::Fill(v1::StepRequest& step) {
  step.set_kind(dice_.Among(kStepKinds));
  step.set_queue(Queue());
  if (step.kind() == v1::KIND_THEN && dice_.Percent(50)) step.set_catch_queue(Queue());
  if (step.kind() == v1::KIND_SUBMIT) {
    Fill(*step.mutable_value());
  } else {
    step.set_source(IdOtherThan(step.id()));
    step.set_create_missing(dice_.Percent(80));
  }
  if (dice_.Percent(60)) {
    *step.mutable_lease() = Span(100, 600);
    step.set_max_attempts(1'000);
  } else {
    step.mutable_lease()->set_seconds(86'400);
    step.set_max_attempts(dice_.Between(1, 2));
  }
}

void Workload::Fill(v1::HeartbeatRequest& heartbeat) {
  heartbeat.set_id(Id());
  heartbeat.set_create_missing(dice_.Percent(30));
  if (heartbeat.create_missing() || dice_.Percent(50))
    *heartbeat.mutable_interval() = Span(100, 2'000);
}

void Workload::AnswerTask(v1::Operation& operation) {
  const auto task = tasks_.begin() + dice_.Between(0, static_cast<int>(tasks_.size()) - 1);
  if (dice_.Percent(20)) {
    operation.mutable_heartbeat()->set_id(task->id());
    operation.mutable_heartbeat()->set_lease_token(task->lease_token());
    return;
  }
  v1::CompleteRequest& complete = *operation.mutable_complete();
  complete.set_id(task->id());
  complete.set_lease_token(task->lease_token());
  complete.set_create_missing(true);
  if (dice_.Percent(30)) {
    complete.mutable_retry()->set_failure(Unique("f"));
    *complete.mutable_retry()->mutable_after() = Span(0, 200);
  } else if (dice_.Percent(30)) {
    complete.set_adopt(Id());
  } else {
    Fill(dice_.Percent(70) ? *complete.mutable_value() : *complete.mutable_reason());
  }
  if (dice_.Percent(70)) tasks_.erase(task);
}

v1::Operation Workload::Operation() {
  ++operations_;
  v1::Operation operation;
  const int roll = dice_.Between(0, 99);
  if (!tasks_.empty() && dice_.Percent(12)) {
    AnswerTask(operation);
  } else if (roll < 12) {
    v1::CreateRequest& create = Creation(*operation.mutable_create());
    if (dice_.Percent(40)) *create.mutable_heartbeat() = Span(100, 2'000);
  } else if (roll < 18) {
    *Creation(*operation.mutable_timer()).mutable_after() = Span(0, 2'000);
  } else if (roll < 36) {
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

v1::LeaseRequest Workload::Lease() {
  v1::LeaseRequest request;
  request.set_queue(Queue());
  request.set_max_tasks(dice_.Between(1, 2));
  request.set_key(Unique("k"));
  if (dice_.Percent(90)) *request.mutable_max_wait() = Span(0, dice_.Percent(50) ? 0 : 3'000);
  return request;
}

v1::WaitRequest Workload::Wait() {
  v1::WaitRequest request;
  request.set_id(Id());
  request.set_allow_missing(dice_.Percent(50));
  return request;
}

void Workload::Take(const v1::LeaseResponse& response) {
  tasks_.insert(tasks_.end(), response.tasks().begin(), response.tasks().end());
}

}  // namespace promised::test
