// How the actions of a write make and settle the children that stand for a run's operations.

#include <algorithm>
#include <memory>
#include <utility>

#include "absl/container/flat_hash_set.h"
#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "core/engine/interpreter.h"

namespace promised::engine {
namespace {

// Whether a promise is the action's child already, or may become that.
bool CanStandFor(const Action& action, const Record& child, const Record& run) {
  if (child.has_parent() && !child.IsChildOf(run)) return false;
  if (const Operation* operation = child.operation().get()) {
    return operation->name == action.name && operation->type == action.type &&
           operation->redo == action.redo && !child.IsOfEarlierRound(run);
  }
  if (child.kind != Kind::kDeferred) return false;
  if (action.type == OperationType::kPromise) return child.implicit || child.has_parent();
  // Someone may have named the id before the run got there.
  return (action.type == OperationType::kStep || action.type == OperationType::kWait) &&
         child.implicit && !child.settlement && !child.adoption();
}

// The id that an action's child has or is to get; null if other promises have all that it may have.
const std::string* IdFor(const Action& action, const Record& run, const Cascade& cascade) {
  const Found usual = cascade.Find(action.id);
  const Found spare = action.spare_id.empty() ? Found() : cascade.Find(action.spare_id);
  if (spare && CanStandFor(action, *spare.record, run)) return &action.spare_id;
  if (!usual || CanStandFor(action, *usual.record, run)) return &action.id;
  return spare || action.spare_id.empty() ? nullptr : &action.spare_id;
}

absl::Status IdIsTaken(const std::string& id) {
  return absl::InvalidArgumentError(absl::StrCat(
      "\"", id,
      "\" is a promise that this run did not make; give the operation a new name, or make a signal "
      "with the run as its parent, or delete it if an earlier run left it"));
}

void StartAttempt(Operation& operation, Attempt attempt, Sequence token) {
  if (operation.token != 0) {
    operation.unsure = true;
    operation.history.back().end = attempt.start;
    operation.history.back().failure = "it was cut short";
  }
  if (operation.history.size() == kAttemptsKept) operation.history.erase(operation.history.begin());
  operation.history.push_back(std::move(attempt));
  operation.token = token;
  operation.retry_time = kNever;
}

}  // namespace

absl::Status Interpreter::AdmitActions(const Node& run, const Write& write) const {
  absl::flat_hash_set<std::string_view> chosen;
  // A write that is sent again must not be refused for what it has made itself.
  std::vector<const Action*> unmade;
  std::size_t pending = 0;
  std::size_t tag_bytes = 0;
  for (const Action& action : write.actions) {
    const std::string* id = IdFor(action, run.record, cascade_);
    if (id == nullptr || !chosen.insert(*id).second) return IdIsTaken(action.id);
    const Found child = cascade_.Find(*id);
    if (child && !child.record->has_parent()) {
      PROMISED_RETURN_IF_ERROR(AdmitChild(write.run, child.record));
    }
    const auto* report = std::get_if<StepReport>(&action.request);
    if (report != nullptr && std::holds_alternative<Complete::Outcome>(report->end)) continue;
    if (report != nullptr && std::holds_alternative<Complete::Retry>(report->end)) ++pending;
    if (report == nullptr && (!child || !child.record->operation())) unmade.push_back(&action);
    if (!child) pending += std::holds_alternative<Start>(action.request) ? 2 : 1;
    const auto* wait = std::get_if<WaitFor>(&action.request);
    if (wait != nullptr && !wait->must_exist && !cascade_.Find(wait->target)) ++pending;
    const auto* start = std::get_if<Start>(&action.request);
    const auto* create = start != nullptr ? &start->submit : std::get_if<Create>(&action.request);
    if (create != nullptr && (!child || child.record->implicit))
      tag_bytes += TagBytes(create->tags);
  }
  if (!write.undo_id.empty() && !run.record.run()->has_undo) {
    if (run.record.is_undo()) {
      return absl::InvalidArgumentError(
          absl::StrCat("\"", write.run, "\" runs undos, so its steps can have none of their own"));
    }
    if (cascade_.Find(write.undo_id)) {
      return absl::FailedPreconditionError(absl::StrCat(
          "\"", write.undo_id, "\" is left from an earlier run with this id; delete it"));
    }
    ++pending;
  }
  if (run.record.children_of_round() + 2 * chosen.size() >= bounds_.max_children) {
    return absl::InvalidArgumentError(absl::StrCat(
        "\"", write.run, "\" has ", run.record.children_of_round(),
        " children, which is the limit; call another function for a part of the work"));
  }
  PROMISED_RETURN_IF_ERROR(AdmitTopicActions(run.record, unmade));
  PROMISED_RETURN_IF_ERROR(Admit({}, false, pending));
  return AdmitTagBytes(tag_bytes);
}

std::vector<Record> Interpreter::ApplyActions(Node& run, const Write& write) {
  if (!write.undo_id.empty() && !run.record.run()->has_undo) MakeUndo(run, write.undo_id);
  const std::string worker =
      run.record.step()->history.empty() ? "" : run.record.step()->history.back().worker;
  std::vector<const std::string*> ids;
  for (const Action& action : write.actions) {
    // What an earlier action has set off may have settled the run, or taken this one's id.
    if (run.settled) {
      KeepLateOutcomes(*cascade_.Find(write.run).record, write);
      break;
    }
    const std::string* id = IdFor(action, run.record, cascade_);
    if (id == nullptr) continue;
    ids.push_back(id);
    const Found known = cascade_.Find(*id);
    if (!known || !known.record->operation()) MakeOperation(run, action, *id);
    const auto* report = std::get_if<StepReport>(&action.request);
    if (Node* node = graph_.Find(*id); node != nullptr && report != nullptr) {
      TakeReport(*node, *report, write.token, worker);
    }
  }
  cascade_.Drain();
  std::vector<Record> children;
  for (const std::string* id : ids) {
    const Found child = cascade_.Find(*id);
    if (child && child.record->operation()) children.push_back(*child.record);
  }
  return children;
}

void Interpreter::MakeOperation(Node& run, const Action& action, const std::string& id) {
  const std::string run_id = run.record.id.str();
  Operation operation{action.name, action.type, action.redo, run.record.run()->restarts};
  if (const auto* take = std::get_if<Take>(&action.request)) {
    return MakeTake(run, *take, id, std::move(operation));
  }
  if (const auto* request = std::get_if<Create>(&action.request)) {
    Create create = *request;
    create.id = id;
    create.parent = run_id;
    // Only an id that has changed since it was admitted can be refused. The action then gets no
    // entry, so its worker sends it again.
    if (!Apply(create).ok()) return;
  } else if (const Found child = cascade_.Find(id); !child) {
    // A body that blocks its worker is first heard of when it ends, so the step has an age.
    Record record{.id = Id(id), .implicit = true};
    record.SetLabels(nullptr, Enrol(run_id, 0));
    const auto* report = std::get_if<StepReport>(&action.request);
    cascade_.Add(std::move(record), report != nullptr ? report->elapsed : Duration());
  } else if (!child.record->has_parent()) {
    graph_.SetLabels(*child.node, nullptr, Enrol(run_id, child.record->children()));
  }
  const Found child = cascade_.Find(id);
  child.record->Edit().operation = Shared(std::move(operation));
  cascade_.Touch(child);
  if (const Settlement* early = child.record->settlement.get(); early != nullptr && !run.settled) {
    Revision& after = cascade_.EditRun(run).settled_after;
    after = std::min(after, early->revision - 1);
  }
  if (const auto* emit = std::get_if<Emit>(&action.request)) {
    cascade_.AddItem(run, {.topic = emit->topic}, emit->content);
    return cascade_.Conclude(*child.node, Cause::kNone);
  }
  if (const auto* reply = std::get_if<ReplyTo>(&action.request)) {
    ReplyToAsk(run.record, *reply);
    return cascade_.Conclude(*child.node, Cause::kNone);
  }
  if (const auto* start = std::get_if<Start>(&action.request)) {
    // Making a submit may run reactions, and those may cancel the run.
    const Complete::Outcome outcome = StartRun(*start);
    if (!child.node->settled) cascade_.Conclude(*child.node, outcome.cause, outcome.content);
    return;
  }
  const auto* wait = std::get_if<WaitFor>(&action.request);
  if (wait == nullptr) return;
  if (!wait->must_exist || cascade_.Find(wait->target))
    return LockIn(*child.node, wait->target, {});
  const Content reason{"text/plain", std::string(UnknownId(name_, wait->target).message())};
  cascade_.Conclude(*child.node, Cause::kRejected, std::make_shared<const Body>(reason));
}

Complete::Outcome Interpreter::StartRun(const Start& start) {
  Create submit = start.submit;
  if (!start.spare_id.empty() && cascade_.Find(submit.id)) submit.id = start.spare_id;
  const Result made = Apply(submit);
  const bool has_failed = !made.ok() || *made == WriteResult::kConflict;
  std::string text = submit.id;
  if (has_failed) {
    text = made.ok() ? absl::StrCat("\"", submit.id, "\" exists, and was made in another way")
                     : std::string(made.status().message());
  }
  return {has_failed ? Cause::kRejected : Cause::kNone,
          std::make_shared<const Body>(Content{"text/plain", std::move(text)})};
}

void Interpreter::TakeReport(Node& node, const StepReport& report, Sequence token,
                             const std::string& worker) {
  if (report.attempt <= node.record.operation()->failures || node.record.adoption()) return;
  const Time now = cascade_.now();
  Operation& operation = node.record.Edit().operation.Own();
  cascade_.Touch({&node, &node.record});
  operation.has_undo |= report.has_undo;
  operation.unsure |= report.timed_out;
  if (operation.token != token) {
    const Time start = now - std::min(report.elapsed, now.time_since_epoch());
    StartAttempt(operation, {.start = start, .worker = worker}, token);
  }
  if (std::holds_alternative<std::monostate>(report.end)) return;
  operation.token = 0;
  Attempt& attempt = operation.history.back();
  attempt.end = now;
  if (const auto* outcome = std::get_if<Complete::Outcome>(&report.end)) {
    attempt.failure = outcome->failure;
    operation.error = outcome->error;
    return cascade_.Conclude(node, outcome->cause, outcome->content);
  }
  const auto& retry = std::get<Complete::Retry>(report.end);
  attempt.failure = retry.failure;
  operation.failures = report.attempt;
  Node* run = graph_.Find(node.record.family()->parent);
  if (run == nullptr) return;
  cascade_.EditRun(*run).has_backed_off = true;
  cascade_.EndAttempts(*run, Cascade::Ending::kGivenUp, &operation.name);
  NoteProgress(run->record.id.str());
  if (retry.after.value_or(Duration::zero()) == Duration::zero()) return;
  operation.retry_time = At(*retry.after);
  // No promise can have had an id with a sequence number that is only now given out.
  const std::string id = absl::StrCat(node.record.id.str(), "#pause", header_.sequence + 1);
  if (cascade_.Find(id)) return void(operation.retry_time = kNever);
  Record pause{.id = Id(id), .kind = Kind::kTimer, .timer_is_relative = true};
  pause.SetDetails({.fire_time = operation.retry_time,
                    .family = Enrol(run->record.id.str(), 0),
                    .operation = Shared(Operation{.name = node.record.id.str(),
                                                  .type = OperationType::kPause,
                                                  .restarts = operation.restarts})});
  Schedule(cascade_.Add(std::move(pause)));
}

void Interpreter::MakeUndo(Node& run, const std::string& id) {
  cascade_.EditRun(run).has_undo = true;
  const Step& its = *run.record.step();
  Step step{.source = its.source,
            .on_fulfilled = its.queue(),
            .on_rejected = its.queue(),
            .max_attempts = std::max(its.max_attempts, kLeastUndoAttempts),
            .submitted_size = its.submitted_size,
            .source_rejected = its.source_rejected,
            .hold = true,
            .trace = its.trace,
            .binding = Binding::kRun,
            .version = its.version,
            .priority = its.priority,
            .has_begun = its.has_begun,
            .group = its.group};
  Record record{.id = Id(id), .kind = Kind::kFinally};
  record.SetDetails({.heartbeat = run.record.heartbeat(),
                     .step = Shared(std::move(step)),
                     .family = Enrol(run.record.id.str(), 0),
                     .run = Shared(engine::Run{.edition = ++header_.sequence,
                                               .undoes = true,
                                               .input_list = run.record.run()->input_list})});
  Node& undo = cascade_.Add(std::move(record));
  if (!run.sourcing()) return;
  // To replay the run, its worker needs the same input.
  StartSourcing(undo);
  TakeSource(undo, run.sourcing()->outcome);
  cascade_.Reference(run.sourcing()->outcome->revision);
}

Node* Interpreter::UndoAwaiting(const Record& run, Sequence token) const {
  Node* undo = run.settlement ? cascade_.UndoOf(run) : nullptr;
  return undo != nullptr && run.step()->token == token && undo->record.step()->token == token
             ? undo
             : nullptr;
}

void Interpreter::KeepLateOutcomes(const Record& run, const Write& write) {
  if (UndoAwaiting(run, write.token) == nullptr) return;
  for (const Action& action : write.actions) {
    const auto* report = std::get_if<StepReport>(&action.request);
    if (report == nullptr || std::holds_alternative<std::monostate>(report->end)) continue;
    Node* node = graph_.Find(action.id);
    if (node != nullptr && node->record.operation() && CanStandFor(action, node->record, run)) {
      TakeReport(*node, *report, write.token, "");
    }
  }
  cascade_.Drain();
}

bool Interpreter::UndoBeforeRejecting(Node& node, const Complete::Outcome& outcome,
                                      const Digest& digest) {
  Node* undo = cascade_.UndoOf(node.record);
  if (undo == nullptr) return false;
  engine::Run& run = cascade_.EditRun(node);
  run.threw = true;
  run.reason = outcome.content;
  Step step = *node.record.step();
  step.stage = Stage::kAdopting;
  cascade_.SetStep(node, std::move(step));
  cascade_.StartUndo(*undo, node.record);
  LockIn(node, undo->record.id.str(), digest);
  // Its calls and timers end now, and not once the undos have.
  const Record parent = node.record;
  cascade_.CancelDescendants(parent);
  return true;
}

}  // namespace promised::engine
