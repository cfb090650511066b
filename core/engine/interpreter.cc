#include "core/engine/interpreter.h"

#include <algorithm>
#include <array>
#include <memory>
#include <utility>

#include "absl/container/flat_hash_set.h"
#include "absl/strings/str_cat.h"
#include "core/checks/invariant.h"
#include "core/checks/status_macros.h"
#include "core/engine/join_progress.h"

namespace promised::engine {
namespace {

bool IsRelative(const When& when) { return std::holds_alternative<Duration>(when); }

absl::Status TooManyNamespaces() {
  return absl::ResourceExhaustedError(
      "the store is at its limit of namespaces (--max-namespaces); use one that exists, or raise "
      "the limit");
}

// Whether a settlement names another parent than the promise has. One under a lease is for that
// step's children only.
bool HasOtherParent(const Record& record, const std::string& parent, Sequence token) {
  return record.has_parent() ? !parent.empty() && record.family()->parent != parent : token != 0;
}

absl::Status NotDeferred(const Record& record) {
  return absl::InvalidArgumentError(
      absl::StrCat("\"", record.id.str(),
                   "\" is not a deferred, so it cannot be resolved or rejected; it settles by "
                   "itself or by its worker, or can be cancelled"));
}

}  // namespace

Answer Interpreter::Run(const Command& command) {
  return std::visit(
      [&]<typename Any>(const Any& any) -> Answer {
        constexpr bool kMayCreate = requires { any.digest; } || std::is_same_v<Any, Heartbeat> ||
                                    std::is_same_v<Any, ConfigureQueue> ||
                                    std::is_same_v<Any, Announce>;
        if (kMayCreate && !bounds_.may_exist) return {.status = TooManyNamespaces()};
        if constexpr (requires { any.id; }) {
          if constexpr (requires { any.parent; }) {
            if (auto refusal = CheckFence(any.parent, any.token, any.queues)) return *refusal;
            if (auto refusal = CheckParentsLife(any.id, any.parent)) return *refusal;
          }
          const Result result = Apply(any);
          if (!result.ok()) return {.status = result.status()};
          cascade_.Drain();
          if constexpr (requires { any.parent; }) {
            if (any.token != 0 && *result == WriteResult::kApplied) NoteProgress(any.parent);
          }
          Answer answer = AnswerAbout(any.id, *result);
          if constexpr (std::is_same_v<Any, Get>) answer.with_input = any.with_input;
          return answer;
        } else if constexpr (std::is_same_v<Any, Delete> || std::is_same_v<Any, DeleteNamespace>) {
          Invariant(false, "the engine is given no deletion");
          return {};
        } else {
          return Serve(any);
        }
      },
      command);
}

Answer Interpreter::AnswerAbout(const std::string& id, WriteResult result) const {
  const Found promise = cascade_.Find(id);
  Answer answer{.result = result, .record = *promise.record};
  if (promise.node != nullptr) answer.settled_inputs = SettledInputs(*promise.node);
  return answer;
}

void Interpreter::Expire(Node& node) {
  Invariant(node.due <= cascade_.now(), "no timer or deadline fires early");
  if (node.record.deadline <= node.due) {
    cascade_.Conclude(node, Cause::kTimeout);
  } else if (node.record.fires()) {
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
                    (record.adoption() && record.adoption()->digest == digest) ||
                    (record.step() && record.step()->retry_digest == digest);
  return same ? WriteResult::kDuplicate : WriteResult::kConflict;
}

Interpreter::Result Interpreter::Apply(const Get& get) {
  if (!cascade_.Find(get.id)) return UnknownId(name_, get.id);
  return WriteResult::kNone;
}

Interpreter::Result Interpreter::Apply(const Create& create) {
  if (const Found promise = cascade_.Find(create.id)) {
    if (promise.record->implicit && create.kind == Kind::kDeferred) return Claim(promise, create);
    return promise.record->digest == create.digest ? WriteResult::kDuplicate
                                                   : WriteResult::kConflict;
  }
  std::span<const std::string> inputs;
  if (create.step) {
    if (create.kind != Kind::kSubmit) inputs = {&create.step->source, 1};
  } else if (create.inputs) {
    inputs = *create.inputs;
  }
  PROMISED_RETURN_IF_ERROR(Admit(inputs, create.create_missing, 1, create.parent));
  PROMISED_RETURN_IF_ERROR(AdmitChild(create.parent, nullptr));
  PROMISED_RETURN_IF_ERROR(AdmitTagBytes(TagBytes(create.tags)));

  Shared<Join> join;
  if (create.inputs && !create.step) {
    if (absl::Status status = AdmitLinks(inputs.size()); !status.ok()) return status;
    join = Shared(Join{.input_count = static_cast<std::uint32_t>(inputs.size()),
                       .count = create.count,
                       .cancel_losers = create.cancel_losers,
                       .made_after = header_.revision});
  }
  Shared<Family> family = create.parent.empty() ? nullptr : Enrol(create.parent, 0);
  if (create.create_missing) {
    for (const std::string& input : inputs) FindOrMake(input);
  }
  Record record{.id = Id(create.id),
                .deadline = At(create.deadline),
                .digest = create.digest,
                .kind = create.kind,
                .deadline_is_relative = IsRelative(create.deadline),
                .timer_is_relative = IsRelative(create.fire_time)};
  record.SetDetails({.fire_time = At(create.fire_time),
                     .heartbeat = create.heartbeat,
                     .tags = create.tags,
                     .join = std::move(join),
                     .step = create.step,
                     .family = std::move(family)});
  Node& node = cascade_.Add(std::move(record));
  if (create.inputs) cascade_.StoreInputs(node.record.sequence, create.inputs);
  if (create.step) {
    StartStep(node, create);
  } else if (create.inputs) {
    LinkInputs(node, create);
  } else if (create.heartbeat != Duration::zero()) {
    Renew(node);
  }
  // Before any reaction runs: a settled parent, and then a deadline in the past, beat settled
  // inputs.
  CancelIfParentSettled(node);
  if (!node.settled) Schedule(node);
  if (node.join() && !node.settled) cascade_.Decide(node, node.join()->rule.Start(), nullptr);
  return WriteResult::kApplied;
}

template <typename Settling>
absl::StatusOr<Found> Interpreter::FindTarget(const Settling& command,
                                              std::span<const std::string> named) {
  Found target = cascade_.Find(command.id);
  const bool takes_parent = command.create_missing && !command.parent.empty() &&
                            (!target || (target.node != nullptr && target.record->implicit &&
                                         !target.record->has_parent()));
  if (!takes_parent) {
    if (!target && !command.create_missing) return UnknownId(name_, command.id);
    if (named.size() > 1) PROMISED_RETURN_IF_ERROR(Admit(named, command.create_missing, 0));
    return target ? target : FindOrMake(command.id);
  }
  // A promise that settles at once takes no room.
  PROMISED_RETURN_IF_ERROR(
      Admit(named.size() > 1 ? named : named.first(0), true, 0, command.parent));
  PROMISED_RETURN_IF_ERROR(AdmitChild(command.parent, target.record));
  Shared<Family> family = Enrol(command.parent, target ? target.record->children() : 0);
  target = FindOrMake(command.id);
  graph_.SetLabels(*target.node, nullptr, std::move(family));
  cascade_.Touch(target);
  CancelIfParentSettled(*target.node);
  return cascade_.Find(command.id);
}

Interpreter::Result Interpreter::Apply(const Settle& settle) {
  PROMISED_ASSIGN_OR_RETURN(const Found target, FindTarget(settle, {&settle.id, 1}));
  const auto [node, record] = target;
  if (settle.sequence != 0 && settle.sequence != record->sequence)
    return UnknownId(name_, settle.id);
  const bool cancel = settle.cause == Cause::kCancelled;
  if (!cancel && record->kind != Kind::kDeferred) return NotDeferred(*record);
  if (HasOtherParent(*record, settle.parent, settle.token)) return WriteResult::kConflict;
  if (node == nullptr || (!cancel && record->adoption())) return Repeat(*record, settle.digest);
  cascade_.Conclude(*node, settle.cause, settle.content, settle.digest);
  return WriteResult::kApplied;
}

Interpreter::Result Interpreter::Apply(const Adopt& adopt) {
  if (const auto [node, record] = cascade_.Find(adopt.id); record != nullptr) {
    if (record->kind != Kind::kDeferred) return NotDeferred(*record);
    const bool taken = node == nullptr || record->adoption();
    if (taken && HasOtherParent(*record, adopt.parent, adopt.token)) return WriteResult::kConflict;
    if (taken) return Repeat(*record, adopt.digest);
  }
  const std::array named = {adopt.id, adopt.target};
  PROMISED_ASSIGN_OR_RETURN(const Found target, FindTarget(adopt, named));
  if (target.node == nullptr || HasOtherParent(*target.record, adopt.parent, adopt.token)) {
    return WriteResult::kConflict;
  }
  LockIn(*target.node, adopt.target, adopt.digest);
  return WriteResult::kApplied;
}

void Interpreter::LockIn(Node& node, const std::string& target_id, const Digest& digest) {
  Invariant(!node.record.adoption(), "a promise is locked in once");
  const Found target = FindOrMake(target_id);
  node.record.Edit().adoption = Shared(Adoption{target_id, ++header_.sequence, digest});
  // Its resolver has done its part, and may fall silent.
  node.record.Edit().fire_time = kNever;
  graph_.SetDue(node, DueTime(node));
  cascade_.Touch({&node, &node.record});
  if (target.node != nullptr && &EndOfChain(*target.node) == &node) {
    cascade_.Conclude(node, Cause::kCycle);
  } else {
    cascade_.Connect(StartFollowing(node, target.node), target);
  }
}

Interpreter::Result Interpreter::Claim(Found promise, const Create& create) {
  Record& record = *promise.record;
  if (promise.node != nullptr) PROMISED_RETURN_IF_ERROR(AdmitTagBytes(TagBytes(create.tags)));
  Shared<Family> family = record.family();
  const bool gains_parent = !create.parent.empty() && !record.has_parent();
  if (gains_parent) {
    PROMISED_RETURN_IF_ERROR(Admit({}, create.create_missing, 0, create.parent));
    PROMISED_RETURN_IF_ERROR(AdmitChild(create.parent, &record));
    family = Enrol(create.parent, record.children());
  } else if (!create.parent.empty() && create.parent != family->parent) {
    return WriteResult::kConflict;
  }
  record.implicit = false;
  record.digest = create.digest;
  cascade_.Touch(promise);
  if (promise.node == nullptr) {
    record.claimed_late = true;
    record.parent_came_late = gains_parent;
    record.SetLabels(create.tags, std::move(family));
    return WriteResult::kApplied;
  }
  graph_.SetLabels(*promise.node, create.tags, std::move(family));
  record.deadline = At(create.deadline);
  record.deadline_is_relative = IsRelative(create.deadline);
  if (create.heartbeat != Duration::zero() && !record.adoption()) {
    if (record.heartbeat() != create.heartbeat) record.Edit().heartbeat = create.heartbeat;
    Renew(*promise.node);
  }
  CancelIfParentSettled(*promise.node);
  if (!promise.node->settled) Schedule(*promise.node);
  return WriteResult::kApplied;
}

void Interpreter::LinkInputs(Node& node, const Create& create) {
  const std::vector<std::string>& inputs = *create.inputs;
  StartJoin(node);
  for (std::size_t i = 0; i < inputs.size(); ++i) {
    cascade_.Connect(node.join()->links[i], cascade_.Find(inputs[i]));
  }
}

void Interpreter::StartStep(Node& node, const Create& create) {
  if (create.kind == Kind::kSubmit) return cascade_.Enqueue(node, false, node.record.fire_time());
  cascade_.Connect(StartSourcing(node), cascade_.Find(create.step->source));
}

void Interpreter::Schedule(Node& node) {
  graph_.SetDue(node, DueTime(node));
  while (!node.settled && node.due <= cascade_.now()) Expire(node);
}

absl::Status Interpreter::Admit(std::span<const std::string> ids, bool create_missing,
                                std::size_t more, const std::string& parent) const {
  absl::flat_hash_set<std::string_view> missing;
  if (!parent.empty() && !cascade_.Find(parent)) {
    if (!create_missing) return UnknownId(name_, parent);
    missing.insert(parent);
  }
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
      "the server is at its limit of inputs of pending joins and suspended steps (--max-links); "
      "settle or cancel some, or raise the limit");
}

absl::Status Interpreter::AdmitTagBytes(std::size_t bytes) const {
  if (bytes == 0 || graph_.tag_bytes() + bytes <= bounds_.max_tag_bytes) {
    return absl::OkStatus();
  }
  return absl::ResourceExhaustedError(
      "the server is at its limit of memory for the tags of pending promises (--max-tag-bytes); "
      "settle or cancel some, or raise the limit");
}

Found Interpreter::FindOrMake(const std::string& id) {
  if (const Found promise = cascade_.Find(id)) return promise;
  Node& node = cascade_.Add({.id = Id(id), .implicit = true});
  return {&node, &node.record};
}

}  // namespace promised::engine
