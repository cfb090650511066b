#include "tests/simulation/model.h"

#include <algorithm>

#include "absl/strings/str_join.h"
#include "google/protobuf/util/time_util.h"
#include "tests/server/messages.h"

#include <google/protobuf/io/coded_stream.h>
#include <google/protobuf/io/zero_copy_stream_impl_lite.h>

namespace promised::test {

using google::protobuf::util::TimeUtil;

Micros Model::ToMicros(const google::protobuf::Duration& duration) {
  return Micros(TimeUtil::DurationToMicroseconds(duration));
}

void Model::BeginTurn(const Turn& turn) {
  turn_ = &turn;
  revision_before_turn_ = revision();
  changed_ = false;
  SetClock(turn);
  Expire();
}

void Model::EndTurn() {
  journal_.Require(turn_->committed || !changed_, "a turn that changes something did not commit");
  if (!turn_->committed) return;
  std::vector<std::string> settled;
  for (std::uint64_t i = revision_before_turn_; i < revision(); ++i) {
    const ModelPromise& promise = *graph_.history[i];
    settled.push_back(promise.id);
    journal_.Note(v1::Cause_Name(promise.outcome.cause), promise.id);
  }
  journal_.Require(settled == turn_->settled, "a commit settled [",
                   absl::StrJoin(turn_->settled, " "), "], and the model [",
                   absl::StrJoin(settled, " "), "]");
  journal_.Require(turn_->pending == graph_.pending.size(), "a commit left ", turn_->pending,
                   " pending, and the model ", graph_.pending.size());
}

void Model::Sweep(const Turn& turn) {
  SetClock(turn);
  journal_.Require(turn.swept >= swept_ && turn.swept <= revision(), "swept to ", turn.swept);
  for (; swept_ < std::min(turn.swept, revision()); ++swept_) CheckExpired(*graph_.history[swept_]);
  for (const std::string& id : turn.dropped) {
    const ModelPromise* promise = graph_.Find(id);
    journal_.Require(promise != nullptr && !promise->pending() && promise->revision <= swept_, id,
                     " was dropped early");
    for (const ModelPromise* other : graph_.pending) {
      journal_.Require(std::ranges::count(other->inputs, promise) == 0, id, " was dropped while ",
                       other->id, " needs it");
    }
    graph_.kept.erase(id);
    journal_.Note("dropped", id);
  }
}

std::string Model::ExpandDropped(std::string reply) const {
  for (std::size_t at = reply.find('@'); at != std::string::npos; at = reply.find('@', at + 1)) {
    std::size_t digits = 0;
    const std::uint64_t holder = std::stoull(reply.substr(at + 1), &digits);
    if (holder == 0 || holder > swept_) continue;
    const ModelPromise* promise = graph_.history[holder - 1];
    if (graph_.Find(promise->id) != promise) reply.replace(at, 1 + digits, promise->outcome.value);
  }
  return reply;
}

void Model::Expire() {
  const auto due = [](const ModelPromise* each) { return std::min(each->deadline, each->alarm); };
  while (!graph_.pending.empty()) {
    ModelPromise& first = **std::ranges::min_element(graph_.pending, {}, due);
    if (due(&first) > graph_.now) return;
    changed_ = true;
    if (first.deadline <= first.alarm) {
      graph_.Reject(first, v1::CAUSE_TIMEOUT);
    } else if (first.kind == v1::KIND_TIMER) {
      graph_.Settle(first, {});
    } else {
      EndStage(first);
    }
    graph_.RunReactions();
  }
}

Model::Result Model::Create(const auto& request, v1::Kind kind,
                            const std::vector<std::string>& inputs, bool create_missing,
                            const auto& start) {
  const ModelPromise* old = graph_.Find(request.id());
  if (old != nullptr && !(old->implicit && kind == v1::KIND_DEFERRED)) return Repeat(*old);
  for (const std::string& input : inputs) {
    if (!create_missing && graph_.Find(input) == nullptr) return absl::NotFoundError("");
    graph_.FindOrMake(input);
  }
  ModelPromise& promise = graph_.FindOrMake(request.id());
  promise.kind = kind;
  promise.implicit = false;
  promise.tags = {request.tags().begin(), request.tags().end()};
  promise.writes.insert(write_);
  if (!promise.pending()) return v1::WRITE_RESULT_APPLIED;
  for (const std::string& input : inputs) promise.inputs.push_back(graph_.Find(input));
  if (request.has_timeout()) promise.deadline = graph_.now + ToMicros(request.timeout());
  promise.has_timeout = request.has_timeout();
  if (promise.has_timeout || kind == v1::KIND_TIMER) {
    promise.began = {graph_.now - promise.made, graph_.facts};
  }
  if (request.has_deadline()) {
    promise.deadline = Micros(TimeUtil::TimestampToMicroseconds(request.deadline()));
  }
  start(promise);
  Expire();
  return v1::WRITE_RESULT_APPLIED;
}

v1::Answer Model::Run(const v1::Operation& operation) {
  write_.clear();
  {
    google::protobuf::io::StringOutputStream bytes(&write_);
    google::protobuf::io::CodedOutputStream stream(&bytes);
    // Tags would otherwise come in any order.
    stream.SetSerializationDeterministic(true);
    operation.SerializeToCodedStream(&stream);
  }
  std::string id;
  const Result result = Apply(operation, id);
  graph_.RunReactions();
  v1::Answer answer;
  if (!result.ok()) {
    answer.mutable_error()->set_code(result.status().raw_code());
    return answer;
  }
  changed_ |= *result == v1::WRITE_RESULT_APPLIED;
  journal_.Note(v1::WriteResult_Name(*result), id);
  answer.set_result(*result);
  *answer.mutable_promise() = graph_.Find(id)->ToMessage();
  return answer;
}

Model::Result Model::Apply(const v1::Operation& operation, std::string& id) {
  const auto named = [&id](const auto& request) -> const auto& {
    id = request.id();
    return request;
  };
  switch (operation.request_case()) {
    case v1::Operation::kCreate:
      return Create(named(operation.create()), v1::KIND_DEFERRED, {}, false,
                    [&](ModelPromise& deferred) {
                      if (!operation.create().has_heartbeat() || deferred.adopted != nullptr)
                        return;
                      deferred.heartbeat = ToMicros(operation.create().heartbeat());
                      deferred.alarm = graph_.now + deferred.heartbeat;
                    });
    case v1::Operation::kTimer:
      return Create(named(operation.timer()), v1::KIND_TIMER, {}, false, [&](ModelPromise& timer) {
        timer.alarm = graph_.now + ToMicros(operation.timer().after());
      });
    case v1::Operation::kJoin: {
      const v1::JoinRequest& request = named(operation.join());
      return Create(request, request.kind(), {request.inputs().begin(), request.inputs().end()},
                    request.create_missing(), [&](ModelPromise& join) {
                      join.join = request;
                      graph_.StartJoin(join);
                    });
    }
    case v1::Operation::kStep: {
      const v1::StepRequest& request = named(operation.step());
      std::vector<std::string> source;
      if (request.kind() != v1::KIND_SUBMIT) source.push_back(request.source());
      return Create(request, request.kind(), source, request.create_missing(),
                    [&](ModelPromise& step) {
                      step.step = request;
                      graph_.StartStep(step);
                    });
    }
    case v1::Operation::kResolve: {
      const v1::ResolveRequest& request = named(operation.resolve());
      if (request.has_adopt()) return Adopt(request);
      return Settle(id, request.create_missing(), {.value = Show(request.value())});
    }
    case v1::Operation::kReject: {
      const v1::RejectRequest& request = named(operation.reject());
      return Settle(id, request.create_missing(), {v1::CAUSE_REJECTED, Show(request.reason()), id});
    }
    case v1::Operation::kCancel: {
      const v1::CancelRequest& request = named(operation.cancel());
      return Settle(id, false, {v1::CAUSE_CANCELLED, Show(request.reason()), id});
    }
    case v1::Operation::kHeartbeat:
      return Heartbeat(named(operation.heartbeat()));
    case v1::Operation::kComplete:
      return Complete(named(operation.complete()));
    default:
      if (graph_.Find(named(operation.get()).id()) == nullptr) return absl::NotFoundError("");
      return v1::WRITE_RESULT_UNSPECIFIED;
  }
}

Model::Result Model::Settle(const std::string& id, bool create_missing,
                            const ModelOutcome& outcome) {
  if (!create_missing && graph_.Find(id) == nullptr) return absl::NotFoundError("");
  ModelPromise& promise = graph_.FindOrMake(id);
  if (outcome.cause != v1::CAUSE_CANCELLED) {
    if (promise.kind != v1::KIND_DEFERRED) return absl::InvalidArgumentError("");
    if (promise.adopted != nullptr) return Repeat(promise);
  }
  if (!promise.pending()) return Repeat(promise);
  promise.writes.insert(write_);
  graph_.Settle(promise, outcome);
  return v1::WRITE_RESULT_APPLIED;
}

Model::Result Model::Adopt(const v1::ResolveRequest& request) {
  const ModelPromise* old = graph_.Find(request.id());
  if (old != nullptr) {
    if (old->kind != v1::KIND_DEFERRED) return absl::InvalidArgumentError("");
    if (!old->pending() || old->adopted != nullptr) return Repeat(*old);
  }
  if (!request.create_missing() && (old == nullptr || graph_.Find(request.adopt()) == nullptr)) {
    return absl::NotFoundError("");
  }
  ModelPromise& promise = graph_.FindOrMake(request.id());
  promise.writes.insert(write_);
  graph_.Adopt(promise, graph_.FindOrMake(request.adopt()));
  return v1::WRITE_RESULT_APPLIED;
}

Model::Result Model::Repeat(const ModelPromise& promise) const {
  return promise.writes.contains(write_) || promise.last_retry == write_
             ? v1::WRITE_RESULT_DUPLICATE
             : v1::WRITE_RESULT_CONFLICT;
}

}  // namespace promised::test
