// The model's rules for making and settling promises, and for giving them parents.

#include "tests/server/messages.h"
#include "tests/simulation/model.h"

namespace promised::test {
namespace {

// Without a lease token, a promise that has no parent is settled whatever parent is named.
bool NamesOtherParent(const auto& request, const ModelPromise& promise) {
  return !request.parent().empty() && promise.parent_id() != request.parent() &&
         (request.lease_token() != 0 || promise.parent != nullptr);
}

void SetParent(ModelPromise& child, ModelPromise& parent) {
  child.parent = &parent;
  ++parent.child_count;
}

}  // namespace

std::optional<Model::Result> Model::CheckFence(const std::string& step_id, std::uint64_t token,
                                               std::string& id) {
  if (token == 0) return std::nullopt;
  const ModelPromise* step = graph_.Find(step_id);
  if (step == nullptr) return absl::NotFoundError("");
  if (!step->is_step()) return absl::InvalidArgumentError("");
  const bool latest = IsLatestLease(*step, token);
  journal_.Note(latest ? "fence passed" : "fenced off", id);
  if (latest) fenced_by_ = step_id;
  if (latest) return std::nullopt;
  id = step_id;
  return v1::WRITE_RESULT_CONFLICT;
}

bool Model::NamesLaterParent(const std::string& id, const std::string& parent_id) {
  const ModelPromise* child = graph_.Find(id);
  hides_parent_ =
      child != nullptr && child->parent_id() == parent_id && graph_.ParentIsReplaced(*child);
  if (hides_parent_) {
    journal_.Note(
        fenced_by_.empty() ? "write to a namesake's child" : "fenced write to a namesake's child",
        id);
  }
  return hides_parent_;
}

absl::Status Model::CheckRing(const ModelPromise* child, const std::string& parent_id) {
  for (const ModelPromise* at = graph_.Find(parent_id); at != nullptr; at = at->kept_parent()) {
    if (at != child) continue;
    journal_.Note("ring of parents", child->id);
    return absl::InvalidArgumentError("");
  }
  return absl::OkStatus();
}

void Model::CancelIfParentSettled(ModelPromise& child) {
  if (child.parent == nullptr || child.parent->pending()) return;
  if (child.cleans_up()) return journal_.Note("finally born late", child.id);
  journal_.Note("born cancelled", child.id);
  graph_.Settle(child, {.cause = v1::CAUSE_CANCELLED, .origin = child.parent->id});
}

Model::Result Model::Create(const auto& request, v1::Kind kind,
                            const std::vector<std::string>& inputs, const auto& start) {
  const ModelPromise* old = graph_.Find(request.id());
  if (old != nullptr && !(old->implicit && kind == v1::KIND_DEFERRED)) return Repeat(*old);
  // These are in the order in which missing ones are made.
  std::vector<std::string> named = inputs;
  const bool has_parent = old != nullptr && old->parent != nullptr;
  const bool gains_parent = !request.parent().empty() && !has_parent;
  if (gains_parent) {
    named.insert(named.begin(), request.parent());
    if (absl::Status ring = CheckRing(old, request.parent()); !ring.ok()) return ring;
  } else if (!request.parent().empty() && request.parent() != old->parent->id) {
    journal_.Note("claim names another parent", old->id);
    return v1::WRITE_RESULT_CONFLICT;
  }
  for (const std::string& id : named) {
    if (!request.create_missing() && graph_.Find(id) == nullptr) return absl::NotFoundError("");
    graph_.FindOrMake(id);
  }
  if (old == nullptr && deleted_ids_.contains(request.id())) {
    journal_.Note("deleted id used again", request.id());
  }
  ModelPromise& promise = graph_.FindOrMake(request.id());
  promise.kind = kind;
  promise.implicit = false;
  promise.tags = {request.tags().begin(), request.tags().end()};
  promise.writes.insert(write_);
  if (gains_parent) SetParent(promise, *graph_.Find(request.parent()));
  if (gains_parent && old != nullptr) {
    journal_.Note(old->pending() ? "claim gave a parent" : "late claim gave a parent", old->id);
  }
  if (!promise.pending()) return v1::WRITE_RESULT_APPLIED;
  for (const std::string& input : inputs) promise.inputs.push_back(graph_.Find(input));
  if (request.has_timeout()) promise.deadline = graph_.now + ToMicros(request.timeout());
  promise.has_timeout = request.has_timeout();
  if (promise.has_timeout || kind == v1::KIND_TIMER) BeginDuration(promise);
  if (request.has_deadline()) promise.deadline = TimeOf(request.deadline());
  start(promise);
  CancelIfParentSettled(promise);
  Expire();
  return v1::WRITE_RESULT_APPLIED;
}

absl::Status Model::MakeTarget(const std::string& id, const std::string& parent_id) {
  const ModelPromise* old = graph_.Find(id);
  const bool may_gain = old == nullptr || (old->implicit && old->pending() && !old->parent);
  if (parent_id.empty() || !may_gain) {
    graph_.FindOrMake(id);
    return absl::OkStatus();
  }
  if (absl::Status ring = CheckRing(old, parent_id); !ring.ok()) return ring;
  journal_.Note("settlement gave a parent", id);
  changed_ = true;
  ModelPromise& parent = graph_.FindOrMake(parent_id);
  ModelPromise& child = graph_.FindOrMake(id);
  SetParent(child, parent);
  CancelIfParentSettled(child);
  return absl::OkStatus();
}

Model::Result Model::Settle(const auto& request, bool create_missing, const ModelOutcome& outcome) {
  if (create_missing) {
    if (absl::Status made = MakeTarget(request.id(), request.parent()); !made.ok()) return made;
  }
  ModelPromise* promise = graph_.Find(request.id());
  if (promise == nullptr) return absl::NotFoundError("");
  const bool cancels = outcome.cause == v1::CAUSE_CANCELLED;
  if (!cancels && promise->kind != v1::KIND_DEFERRED) return absl::InvalidArgumentError("");
  if (NamesOtherParent(request, *promise)) {
    journal_.Note("fenced write of no child", promise->id);
    return v1::WRITE_RESULT_CONFLICT;
  }
  if (!promise->pending() || (!cancels && promise->adopted != nullptr)) return Repeat(*promise);
  promise->writes.insert(write_);
  graph_.Settle(*promise, outcome);
  return v1::WRITE_RESULT_APPLIED;
}

Model::Result Model::Adopt(const v1::ResolveRequest& request) {
  const ModelPromise* old = graph_.Find(request.id());
  if (old != nullptr) {
    if (old->kind != v1::KIND_DEFERRED) return absl::InvalidArgumentError("");
    if (!old->pending() || old->adopted != nullptr) {
      return NamesOtherParent(request, *old) ? v1::WRITE_RESULT_CONFLICT : Repeat(*old);
    }
  }
  if (request.create_missing()) {
    if (absl::Status made = MakeTarget(request.id(), request.parent()); !made.ok()) return made;
  } else if (old == nullptr || graph_.Find(request.adopt()) == nullptr) {
    return absl::NotFoundError("");
  }
  ModelPromise& promise = *graph_.Find(request.id());
  if (!promise.pending() || NamesOtherParent(request, promise)) {
    return v1::WRITE_RESULT_CONFLICT;
  }
  promise.writes.insert(write_);
  graph_.Adopt(promise, graph_.FindOrMake(request.adopt()));
  return v1::WRITE_RESULT_APPLIED;
}

Model::Result Model::Repeat(const ModelPromise& promise) const {
  return promise.writes.contains(write_) || promise.last_answer == write_
             ? v1::WRITE_RESULT_DUPLICATE
             : v1::WRITE_RESULT_CONFLICT;
}

Model::Result Model::Apply(const v1::Operation& operation, std::string& id) {
  const auto named = [&id](const auto& request) -> const auto& {
    id = request.id();
    return request;
  };
  const auto refusal = [&](const auto& request) {
    std::optional<Result> refused = CheckFence(named(request).parent(), request.lease_token(), id);
    if (!refused && NamesLaterParent(id, request.parent())) refused = v1::WRITE_RESULT_CONFLICT;
    return refused;
  };
  switch (operation.request_case()) {
    case v1::Operation::kCreate: {
      const v1::CreateRequest& request = operation.create();
      if (auto refused = refusal(request)) return *refused;
      return Create(request, v1::KIND_DEFERRED, {}, [&](ModelPromise& deferred) {
        if (!request.has_heartbeat() || deferred.adopted != nullptr) return;
        deferred.heartbeat = ToMicros(request.heartbeat());
        deferred.alarm = graph_.now + deferred.heartbeat;
      });
    }
    case v1::Operation::kTimer: {
      const v1::TimerRequest& request = operation.timer();
      if (auto refused = refusal(request)) return *refused;
      return Create(request, v1::KIND_TIMER, {}, [&](ModelPromise& timer) {
        timer.alarm = graph_.now + ToMicros(request.after());
      });
    }
    case v1::Operation::kJoin: {
      const v1::JoinRequest& request = operation.join();
      if (auto refused = refusal(request)) return *refused;
      return Create(request, request.kind(), {request.inputs().begin(), request.inputs().end()},
                    [&](ModelPromise& join) {
                      join.join = request;
                      graph_.StartJoin(join);
                    });
    }
    case v1::Operation::kStep: {
      const v1::StepRequest& request = operation.step();
      if (auto refused = refusal(request)) return *refused;
      std::vector<std::string> source;
      if (request.kind() != v1::KIND_SUBMIT) source.push_back(request.source());
      return Create(request, request.kind(), source, [&](ModelPromise& step) {
        step.step = request;
        step.version = request.min_version();
        graph_.StartStep(step);
        if (request.has_after()) Delay(step, graph_.now + ToMicros(request.after()), true);
        if (request.has_at()) Delay(step, TimeOf(request.at()), false);
      });
    }
    case v1::Operation::kResolve: {
      const v1::ResolveRequest& request = operation.resolve();
      if (auto refused = refusal(request)) return *refused;
      if (request.has_adopt()) return Adopt(request);
      return Settle(request, request.create_missing(), {.value = Show(request.value())});
    }
    case v1::Operation::kReject: {
      const v1::RejectRequest& request = operation.reject();
      if (auto refused = refusal(request)) return *refused;
      return Settle(request, request.create_missing(),
                    {v1::CAUSE_REJECTED, Show(request.reason()), id});
    }
    case v1::Operation::kCancel: {
      const v1::CancelRequest& request = operation.cancel();
      if (auto refused = refusal(request)) return *refused;
      return Settle(request, false, {v1::CAUSE_CANCELLED, Show(request.reason()), id});
    }
    case v1::Operation::kHeartbeat:
      return Heartbeat(named(operation.heartbeat()));
    case v1::Operation::kComplete:
      return Complete(named(operation.complete()));
    case v1::Operation::kRetry:
      return Retry(named(operation.retry()));
    case v1::Operation::kMove:
      return Move(named(operation.move()));
    case v1::Operation::kSetSchedule:
      return SetSchedule(named(operation.set_schedule()));
    default:
      if (graph_.Find(named(operation.get()).id()) == nullptr) return absl::NotFoundError("");
      return v1::WRITE_RESULT_UNSPECIFIED;
  }
}

}  // namespace promised::test
