#include "core/engine/interpreter.h"

#include <algorithm>
#include <array>
#include <memory>
#include <utility>

#include "absl/container/flat_hash_set.h"
#include "absl/strings/str_cat.h"
#include "core/checks/invariant.h"
#include "core/engine/join_progress.h"

namespace promised::engine {
namespace {

bool IsRelative(const When& when) { return std::holds_alternative<Duration>(when); }

absl::Status TooManyNamespaces() {
  return absl::ResourceExhaustedError(
      "the store is at its limit of namespaces (--max-namespaces); use one that exists, or raise "
      "the limit");
}

absl::Status NotDeferred(const Record& record) {
  return absl::InvalidArgumentError(
      absl::StrCat("\"", record.id,
                   "\" is not a deferred, so it cannot be resolved or rejected; it settles by "
                   "itself or by its worker, or can be cancelled"));
}

}  // namespace

Answer Interpreter::Run(const Command& command) {
  return std::visit(
      [&]<typename Any>(const Any& any) -> Answer {
        if constexpr (std::is_same_v<Any, Lease>) {
          return {.tasks = Grant(any)};
        } else {
          if (!bounds_.may_exist && !std::is_same_v<Any, Get>)
            return {.status = TooManyNamespaces()};
          const Result result = Apply(any);
          if (!result.ok()) return {.status = result.status()};
          cascade_.Drain();
          const Found promise = cascade_.Find(any.id);
          Answer answer{.result = *result, .record = *promise.record};
          if (promise.node != nullptr) answer.settled_inputs = SettledInputs(*promise.node);
          return answer;
        }
      },
      command);
}

void Interpreter::Expire(Node& node) {
  Invariant(node.due <= cascade_.now(), "no timer or deadline fires early");
  if (node.record.deadline <= node.record.fire_time) {
    cascade_.Conclude(node, Cause::kTimeout);
  } else if (node.record.kind == Kind::kTimer) {
    cascade_.Conclude(node, Cause::kNone);
  } else {
    Lapse(node);
  }
  cascade_.Drain();
}

Time Interpreter::At(const When& when) const {
  const auto* delay = std::get_if<Duration>(&when);
  return delay != nullptr ? std::min(cascade_.now() + *delay, kLatestTime) : std::get<Time>(when);
}

WriteResult Interpreter::Repeat(const Record& record, const Digest& digest) {
  const bool same = (record.settlement && record.settlement->digest == digest) ||
                    (record.adoption && record.adoption->digest == digest) ||
                    (record.step && record.step->retry_digest == digest);
  return same ? WriteResult::kDuplicate : WriteResult::kConflict;
}

Interpreter::Result Interpreter::Apply(const Get& get) {
  if (!cascade_.Find(get.id)) return UnknownId(name_, get.id);
  return WriteResult::kNone;
}

Interpreter::Result Interpreter::Apply(const Create& create) {
  if (const Found promise = cascade_.Find(create.id)) {
    if (promise.record->implicit && create.kind == Kind::kDeferred) {
      Claim(promise, create);
      return WriteResult::kApplied;
    }
    return promise.record->digest == create.digest ? WriteResult::kDuplicate
                                                   : WriteResult::kConflict;
  }
  std::span<const std::string> inputs;
  if (create.step) {
    if (create.kind != Kind::kSubmit) inputs = {&create.step->source, 1};
  } else if (create.inputs) {
    inputs = *create.inputs;
  }
  if (absl::Status status = Admit(inputs, create.create_missing, 1); !status.ok()) return status;

  Shared<Join> join;
  if (create.inputs && !create.step) {
    if (absl::Status status = AdmitLinks(inputs.size()); !status.ok()) return status;
    join = Shared(Join{.input_count = static_cast<std::uint32_t>(inputs.size()),
                       .count = create.count,
                       .cancel_losers = create.cancel_losers,
                       .made_after = header_.revision});
  }
  if (create.create_missing) {
    for (const std::string& input : inputs) FindOrMake(input);
  }
  Node& node = cascade_.Add({
      .id = create.id,
      .kind = create.kind,
      .deadline_is_relative = IsRelative(create.deadline),
      .timer_is_relative = IsRelative(create.fire_time),
      .deadline = At(create.deadline),
      .fire_time = At(create.fire_time),
      .heartbeat = create.heartbeat,
      .digest = create.digest,
      .tags = create.tags,
      .join = std::move(join),
      .step = create.step,
  });
  if (create.inputs) cascade_.StoreInputs(node, create.inputs);
  if (create.step) {
    StartStep(node, create);
  } else if (create.inputs) {
    LinkInputs(node, create);
  } else if (create.heartbeat != Duration::zero()) {
    Renew(node);
  }
  // Before any reaction runs: a deadline in the past beats settled inputs.
  Schedule(node);
  if (node.join && !node.settled) cascade_.Decide(node, node.join->rule.Start(), nullptr);
  return WriteResult::kApplied;
}

Interpreter::Result Interpreter::Apply(const Settle& settle) {
  if (!settle.create_missing && !cascade_.Find(settle.id)) return UnknownId(name_, settle.id);
  const auto [node, record] = FindOrMake(settle.id);
  if (settle.sequence != 0 && settle.sequence != record->sequence)
    return UnknownId(name_, settle.id);
  const bool cancel = settle.cause == Cause::kCancelled;
  if (!cancel && record->kind != Kind::kDeferred) return NotDeferred(*record);
  if (node == nullptr || (!cancel && record->adoption)) return Repeat(*record, settle.digest);
  cascade_.Conclude(*node, settle.cause, settle.content, settle.digest);
  return WriteResult::kApplied;
}

Interpreter::Result Interpreter::Apply(const Adopt& adopt) {
  if (const auto [node, record] = cascade_.Find(adopt.id); record != nullptr) {
    if (record->kind != Kind::kDeferred) return NotDeferred(*record);
    if (node == nullptr || record->adoption) return Repeat(*record, adopt.digest);
  }
  const std::array named = {adopt.id, adopt.target};
  if (absl::Status status = Admit(named, adopt.create_missing, 0); !status.ok()) return status;

  LockIn(*FindOrMake(adopt.id).node, adopt.target, adopt.digest);
  return WriteResult::kApplied;
}

void Interpreter::LockIn(Node& node, const std::string& target_id, const Digest& digest) {
  Invariant(!node.record.adoption, "a promise is locked in once");
  const Found target = FindOrMake(target_id);
  node.record.adoption = Shared(Adoption{target_id, ++header_.sequence, digest});
  // Its resolver has done its part, and may fall silent.
  node.record.fire_time = kNever;
  graph_.SetDue(node, DueTime(node));
  cascade_.Touch({&node, &node.record});
  if (target.node != nullptr && &EndOfChain(*target.node) == &node) {
    cascade_.Conclude(node, Cause::kCycle);
  } else {
    cascade_.Connect(StartFollowing(node, target.node), target);
  }
}

void Interpreter::Claim(Found promise, const Create& create) {
  Record& record = *promise.record;
  record.implicit = false;
  record.claimed_late = promise.node == nullptr;
  record.digest = create.digest;
  record.tags = create.tags;
  cascade_.Touch(promise);
  if (promise.node == nullptr) return;
  record.deadline = At(create.deadline);
  record.deadline_is_relative = IsRelative(create.deadline);
  if (create.heartbeat != Duration::zero() && !record.adoption) {
    record.heartbeat = create.heartbeat;
    Renew(*promise.node);
  }
  Schedule(*promise.node);
}

void Interpreter::LinkInputs(Node& node, const Create& create) {
  const std::vector<std::string>& inputs = *create.inputs;
  StartJoin(node);
  for (std::size_t i = 0; i < inputs.size(); ++i) {
    cascade_.Connect(node.join->links[i], cascade_.Find(inputs[i]));
  }
}

void Interpreter::StartStep(Node& node, const Create& create) {
  if (create.kind == Kind::kSubmit) return cascade_.Enqueue(node, false);
  cascade_.Connect(StartSourcing(node), cascade_.Find(create.step->source));
}

void Interpreter::Schedule(Node& node) {
  graph_.SetDue(node, DueTime(node));
  if (node.due <= cascade_.now()) Expire(node);
}

absl::Status Interpreter::Admit(std::span<const std::string> ids, bool create_missing,
                                std::size_t more) const {
  absl::flat_hash_set<std::string_view> missing;
  for (const std::string& id : ids) {
    if (cascade_.Find(id)) continue;
    if (!create_missing) return UnknownId(name_, id);
    missing.insert(id);
  }
  more += missing.size();
  if (more > 0 && graph_.size() + more > bounds_.max_pending) {
    return absl::ResourceExhaustedError(
        "the server is at its limit of pending promises (--max-pending); settle or cancel some, "
        "or raise the limit");
  }
  return absl::OkStatus();
}

absl::Status Interpreter::AdmitLinks(std::size_t count) const {
  if (count == 0 || graph_.links() + count <= bounds_.max_links) return absl::OkStatus();
  return absl::ResourceExhaustedError(
      "the server is at its limit of inputs of pending joins (--max-links); settle or cancel some "
      "joins, or raise the limit");
}

Found Interpreter::FindOrMake(const std::string& id) {
  if (const Found promise = cascade_.Find(id)) return promise;
  Node& node = cascade_.Add({.id = id, .implicit = true});
  return {&node, &node.record};
}

}  // namespace promised::engine
