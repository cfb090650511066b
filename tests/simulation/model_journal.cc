// The model's rules for writing a run's journal, and for going back in it.
//
// It judges no changed code. Workload's replays either repeat the journal or have diverged from it.

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "tests/server/messages.h"
#include "tests/simulation/model.h"

namespace promised::test {
namespace {

constexpr std::uint32_t kAttemptsOfAnUndo = 5;

v1::OperationType TypeOf(const v1::Action& action) {
  if (action.has_step()) return v1::OPERATION_TYPE_STEP;
  if (action.has_sleep()) return v1::OPERATION_TYPE_SLEEP;
  if (action.has_promise()) return v1::OPERATION_TYPE_PROMISE;
  if (action.has_take()) {
    return action.take().ready() ? v1::OPERATION_TYPE_READY : v1::OPERATION_TYPE_TAKE;
  }
  if (action.has_send()) return v1::OPERATION_TYPE_SEND;
  if (action.has_reply()) return v1::OPERATION_TYPE_REPLY;
  if (action.has_start()) return v1::OPERATION_TYPE_START;
  return action.has_wait() ? v1::OPERATION_TYPE_WAIT : v1::OPERATION_TYPE_CALL;
}

std::string UsualIdOf(const ModelPromise& run, const v1::Action& action) {
  if (!action.id().empty()) return action.id();
  return absl::StrCat(run.id, "/", RoundPrefixAfter(run.run->restarts), action.name(),
                      action.redo() == 0 ? "" : absl::StrCat("#", action.redo() + 1));
}

bool Suits(const ModelPromise& child, const ModelPromise& run, const v1::Action& action) {
  if (child.parent != nullptr && child.parent != &run) return false;
  if (child.operation) {
    return child.operation->name == action.name() && child.operation->type == TypeOf(action) &&
           child.operation->redo == action.redo() && !child.IsOfEarlierRound();
  }
  if (child.kind != v1::KIND_DEFERRED) return false;
  if (action.has_promise()) return child.implicit || child.parent != nullptr;
  return (action.has_step() || action.has_wait()) && child.implicit && child.pending() &&
         child.adopted == nullptr;
}

bool RunsAfresh(v1::OperationType type) {
  return type == v1::OPERATION_TYPE_STEP || type == v1::OPERATION_TYPE_SLEEP ||
         type == v1::OPERATION_TYPE_CALL || type == v1::OPERATION_TYPE_SEND ||
         type == v1::OPERATION_TYPE_REPLY || type == v1::OPERATION_TYPE_START;
}

bool HasUndo(const v1::Action& action) { return action.step().undo(); }

}  // namespace

std::string Model::ChildIdFor(const ModelPromise& run, const v1::Action& action) const {
  std::string usual = UsualIdOf(run, action);
  const bool has_choice = action.id().empty() && !action.has_promise();
  std::string spare = has_choice ? absl::StrCat(usual, "#t", run.token) : "";
  if (const ModelPromise* child = graph_.Find(spare); child && Suits(*child, run, action))
    return spare;
  if (const ModelPromise* child = graph_.Find(usual); !child || Suits(*child, run, action))
    return usual;
  return graph_.Find(spare) == nullptr ? spare : "";
}

absl::Status Model::AdmitActions(const ModelPromise& run, const v1::RecordRequest& request) {
  for (const v1::Action& action : request.actions()) {
    const std::string id = ChildIdFor(run, action);
    if (id.empty()) return absl::InvalidArgumentError("");
    const ModelPromise* child = graph_.Find(id);
    if (child == nullptr || child->parent != nullptr) continue;
    if (absl::Status ring = CheckRing(child, run.id); !ring.ok()) return ring;
  }
  if (run.run->undo != nullptr || std::ranges::none_of(request.actions(), HasUndo)) {
    return absl::OkStatus();
  }
  if (run.run->undoes != nullptr) return absl::InvalidArgumentError("");
  return graph_.Find(run.id + "/#undo") == nullptr ? absl::OkStatus()
                                                   : absl::FailedPreconditionError("");
}

ModelPromise& Model::MakeChild(ModelPromise& run, const std::string& id) {
  changed_ = true;
  ModelPromise& child = graph_.FindOrMake(id);
  if (std::exchange(child.parent, &run) == nullptr) ++run.child_count;
  return child;
}

void Model::MakeUndo(ModelPromise& run) {
  ModelPromise& undo = MakeChild(run, run.id + "/#undo");
  run.run->undo = &undo;
  undo.run = ModelRun{.undoes = &run};
  undo.kind = v1::KIND_FINALLY;
  undo.implicit = false;
  undo.has_begun = true;
  undo.version = run.version;
  undo.stage = v1::STAGE_AWAITING_SOURCE;
  undo.inputs = run.inputs;
  undo.step.set_queue(run.task_queue);
  undo.step.set_group(run.step.group());
  undo.step.set_priority(run.step.priority());
  undo.step.set_hold(true);
  undo.step.set_max_attempts(std::max(run.step.max_attempts(), kAttemptsOfAnUndo));
  *undo.step.mutable_lease() = run.step.lease();
}

void Model::MakeOperation(ModelPromise& run, const v1::Action& action, const std::string& id,
                          const std::string& space) {
  journal_.Note("made " + v1::OperationType_Name(TypeOf(action)), id);
  if (id != UsualIdOf(run, action)) journal_.Note("operation's id was taken", id);
  if (graph_.Find(id) != nullptr) journal_.Note("operation was named before it began", id);
  if (action.redo() > 0) journal_.Note("operation made in a later redo", id);
  v1::Operation inner;
  const auto fill = [&](auto& request, const auto& given) {
    request = given;
    request.set_id(id);
    request.set_parent(run.id);
  };
  if (action.has_sleep()) fill(*inner.mutable_timer(), action.sleep());
  if (action.has_promise()) fill(*inner.mutable_create(), action.promise());
  if (action.has_call()) fill(*inner.mutable_step(), action.call());
  if (std::string named; inner.request_case() != v1::Operation::REQUEST_NOT_SET) {
    journal_.Require(Apply(inner, named).ok(), id, " was admitted but cannot be made");
  }
  const bool is_new = graph_.Find(id) == nullptr;
  ModelPromise& child = MakeChild(run, id);
  if (is_new) child.made -= ToMicros(action.step().elapsed());
  child.operation = ModelOperation{action.name(), TypeOf(action), action.redo(), run.run->restarts};
  if (run.run->restarts > 0) journal_.Note("operation made in a later round", id);
  if (action.has_take()) return BeginTake(child, action.take());
  if (action.has_send() || action.has_reply()) {
    if (action.has_reply()) Reply(run, action.reply());
    if (action.has_send()) {
      graph_.AddItem(run, {.topic = action.send().topic()}, Show(action.send().value()));
    }
    return graph_.Settle(child, {});
  }
  if (action.has_start()) return StartRun(child, action.start());
  if (!action.has_wait()) return;
  const std::string& target = action.wait().id();
  if (target == run.id) journal_.Note("run waits for itself", id);
  if (!action.wait().must_exist() || graph_.Find(target) != nullptr) {
    return graph_.Adopt(child, graph_.FindOrMake(target));
  }
  graph_.Reject(child, v1::CAUSE_REJECTED,
                absl::StrCat("no promise \"", target, "\" in namespace \"", space, "\""));
}

void Model::TakeReport(ModelPromise& step, const v1::StepReport& report, std::uint64_t token,
                       const std::string& worker) {
  ModelOperation& operation = *step.operation;
  if (!step.pending() || step.adopted != nullptr || report.attempt() <= operation.failures) {
    return journal_.Note("report came too late", step.id);
  }
  changed_ = true;
  operation.has_undo |= report.undo();
  operation.may_have_acted |= report.timed_out();
  if (operation.running_under != token) {
    const Micros start = graph_.now - ToMicros(report.elapsed());
    if (operation.running_under != 0) {
      journal_.Note("attempt cut short", step.id);
      operation.may_have_acted = true;
      operation.history.back().end = start;
      operation.history.back().failure = "it was cut short";
    }
    operation.history.push_back({start, worker});
    operation.running_under = token;
    operation.retry_time.reset();
  }
  if (report.end_case() == v1::StepReport::END_NOT_SET) return;
  operation.running_under = 0;
  operation.history.back().end = graph_.now;
  if (report.has_value()) return graph_.Settle(step, {.value = Show(report.value())});
  if (report.has_reason()) {
    operation.history.back().failure = report.reason().text();
    operation.error_name = report.error().name();
    return graph_.Reject(step, v1::CAUSE_REJECTED, Show(report.reason()));
  }
  operation.history.back().failure = report.retry().failure();
  operation.failures = report.attempt();
  if (!step.parent->pending()) return;
  step.parent->progressed = true;
  graph_.EndSenders(*step.parent, "a body's failure", operation.name);
  if (const Micros rest = ToMicros(report.retry().after()); rest > Micros::zero())
    Pause(step, rest);
}

// A back-off is a timer among the run's children, whose id the server picks.
void Model::Pause(ModelPromise& step, Micros rest) {
  std::string chosen;
  for (const auto& [id, time] : turn_->create_times) {
    if (!id.starts_with(step.id + "#pause") || graph_.Find(id) != nullptr) continue;
    if (chosen.empty() || id.size() < chosen.size()) chosen = id;
  }
  journal_.Require(!chosen.empty(), step.id, " has no timer for its back-off");
  ModelPromise& pause = MakeChild(*step.parent, chosen);
  pause.kind = v1::KIND_TIMER;
  pause.implicit = false;
  pause.pause_of = &step;
  pause.alarm = graph_.now + rest;
  BeginDuration(pause);
  step.operation->retry_time = pause.alarm;
}

ModelPromise* Model::UndoAwaiting(const ModelPromise& run, std::uint64_t token) {
  ModelPromise* undo = run.pending() ? nullptr : run.pending_undo();
  return undo != nullptr && run.token == token && undo->token == token ? undo : nullptr;
}

void Model::KeepLateOutcomes(const ModelPromise& run, const v1::RecordRequest& request) {
  if (UndoAwaiting(run, request.lease_token()) == nullptr) return;
  for (const v1::Action& action : request.actions()) {
    ModelPromise* step = graph_.Find(UsualIdOf(run, action));
    if (action.step().end_case() == v1::StepReport::END_NOT_SET || step == nullptr ||
        !step->pending() || !step->operation || !Suits(*step, run, action)) {
      continue;
    }
    journal_.Note("late outcome kept", step->id);
    TakeReport(*step, action.step(), request.lease_token(), "");
  }
  graph_.RunReactions();
}

std::vector<const ModelPromise*> Model::ApplyActions(ModelPromise& run,
                                                     const v1::RecordRequest& request) {
  if (run.run->undo == nullptr && std::ranges::any_of(request.actions(), HasUndo)) MakeUndo(run);
  const std::string worker = run.history.empty() ? "" : run.history.back().worker;
  std::vector<const ModelPromise*> children;
  for (const v1::Action& action : request.actions()) {
    if (!run.pending()) {
      KeepLateOutcomes(run, request);
      break;
    }
    const std::string id = ChildIdFor(run, action);
    if (id.empty()) continue;
    if (graph_.Find(id) == nullptr || !graph_.Find(id)->operation) {
      MakeOperation(run, action, id, request.namespace_());
    }
    children.push_back(graph_.Find(id));
    if (action.has_step()) TakeReport(*graph_.Find(id), action.step(), run.token, worker);
  }
  graph_.RunReactions();
  return children;
}

void Model::AppendEvents(ModelPromise& step, const v1::RecordRequest& request) {
  ModelRun& run = *step.run;
  const int known = static_cast<int>(run.events.size() - request.position());
  if (known > 0 && request.events_size() > 0) journal_.Note("events passed over", step.id);
  for (int i = known; i < request.events_size(); ++i) {
    run.events.push_back({request.events(i).name(), request.events(i).begins(), run.epoch});
    if (run.events.back().begins == v1::OPERATION_TYPE_UNSPECIFIED) {
      graph_.HandOver(step, run.events.back().name);
    }
    run.last_turn_ran = step.progressed = changed_ = true;
    run.unordered = run.just_replayed = false;
  }
}

void Model::HandOverAtOnce(ModelRun& run, const v1::RecordRequest& request, std::uint64_t before,
                           std::vector<const ModelPromise*> children) {
  std::erase_if(children, [](const ModelPromise* child) { return child->pending(); });
  const bool settled_one_step = children.size() == 1 && children[0]->revision > before &&
                                children[0]->revision == run.revision &&
                                children[0]->operation->type == v1::OPERATION_TYPE_STEP;
  if (!request.has_hand_over_after() || !settled_one_step || request.has_replay()) return;
  const bool is_up_to_date = request.hand_over_after() >= before &&
                             run.events.size() == request.position() + request.events_size();
  journal_.Note(is_up_to_date ? "handed over at once" : "too far behind to be handed over");
  if (!is_up_to_date) return;
  run.events.push_back({children[0]->operation->name, v1::OPERATION_TYPE_UNSPECIFIED, run.epoch});
  run.last_turn_ran = true;
  run.just_replayed = false;
}

absl::StatusOr<v1::Answer> Model::Record(const v1::RecordRequest& request) {
  ModelPromise* step = graph_.Find(request.id());
  if (step == nullptr) return absl::NotFoundError("");
  if (!step->is_step()) return absl::InvalidArgumentError("");
  v1::Answer answer;
  answer.set_result(v1::WRITE_RESULT_CONFLICT);
  if (!IsLatestLease(*step, request.lease_token())) {
    journal_.Note("record fenced off", step->id);
    KeepLateOutcomes(*step, request);
    return answer;
  }
  if (!step->run || request.position() > step->run->events.size() ||
      request.restarts() != step->run->restarts) {
    return absl::InvalidArgumentError("");
  }
  ModelRun& run = *step->run;
  const std::uint64_t before = run.revision;
  v1::Journal journal;
  const auto is_same = [](const ModelRun::Event& old, const v1::Event& event) {
    return old.name == event.name() && old.begins == event.begins();
  };
  if (request.has_replay() && !std::ranges::equal(run.events, request.events(), is_same)) {
    journal_.Note("run diverged", step->id);
    journal.set_verdict(v1::VERDICT_DIVERGED);
    Revoke(*step);
    step->stage = v1::STAGE_HELD;
    step->alarm = kNoTime;
    run.diverged = changed_ = true;
  } else {
    if (absl::Status admitted = AdmitActions(*step, request); !admitted.ok()) return admitted;
    if (request.has_replay()) {
      journal_.Note(run.unordered ? "unordered run replayed" : "run replayed", step->id);
      journal.set_verdict(v1::VERDICT_SAME);
      run.last_turn_ran = run.just_replayed = changed_ = true;
      run.unordered = false;
    } else {
      AppendEvents(*step, request);
    }
    const std::vector<const ModelPromise*> children = ApplyActions(*step, request);
    if (!step->pending()) {
      journal_.Note("action settled its run", step->id);
      return answer;
    }
    step->progressed |= run.revision != before;
    HandOverAtOnce(run, request, before, children);
    for (const ModelPromise* child : children) *journal.add_entries() = BriefEntryOf(*child);
    answer.set_result(v1::WRITE_RESULT_APPLIED);
  }
  *journal.mutable_run() = DetailOf(*step);
  journal.set_revision(run.revision);
  journal.set_previous_revision(before);
  *answer.mutable_journal() = std::move(journal);
  return answer;
}

void Model::HoldForFailures(ModelPromise& step, const v1::CompleteRequest& request) {
  ModelRun& run = *step.run;
  run.failed.insert(request.failed().begin(), request.failed().end());
  // A retry also repeats the sends that followed a failure.
  bool has_failed = false;
  for (const ModelRun::Event& event : run.events) {
    has_failed |= event.begins == v1::OPERATION_TYPE_UNSPECIFIED && !step.topics.empty() &&
                  std::ranges::count(request.failed(), event.name) > 0;
    if (has_failed && event.begins == v1::OPERATION_TYPE_SEND) run.failed.insert(event.name);
  }
  // What a retry leads to has not run before.
  if (!run.just_replayed) run.last_turn_ran = false;
}

void Model::SetFailuresAside(ModelRun& run) {
  if (!run.failed.empty()) journal_.Note("failures set aside");
  for (const std::string& name : std::exchange(run.failed, {})) run.set_aside[name] = graph_.made();
  run.diverged = false;
}

Model::Result Model::RetryFrom(ModelPromise& step, const std::string& name) {
  if (!step.pending()) return v1::WRITE_RESULT_CONFLICT;
  if (!step.run || step.run->unordered) return absl::InvalidArgumentError("");
  if (step.adopted != nullptr) return v1::WRITE_RESULT_CONFLICT;
  ModelRun& run = *step.run;
  const auto from = std::ranges::find_if(run.events, [&](const ModelRun::Event& event) {
    return event.name == name && event.begins != v1::OPERATION_TYPE_UNSPECIFIED;
  });
  if (from == run.events.end()) return absl::InvalidArgumentError("");
  journal_.Note("retried from an operation in " + v1::Stage_Name(step.stage), step.id);
  if (run.undo != nullptr) {
    run.formers.push_back({run.events, run.failed, run.set_aside, graph_.made()});
  }
  std::set<std::string> afresh;
  std::set<std::string> handed;
  for (const ModelRun::Event& event : std::ranges::subrange(from, run.events.end())) {
    if (event.begins == v1::OPERATION_TYPE_UNSPECIFIED) handed.insert(event.name);
    if (RunsAfresh(event.begins)) {
      afresh.insert(event.name);
      run.set_aside[event.name] = graph_.made();
    }
  }
  std::vector<ModelRun::Event> kept(run.events.begin(), from);
  for (auto event = from + 1;
       event != run.events.end() && event->begins != v1::OPERATION_TYPE_UNSPECIFIED; ++event) {
    if (event->begins == v1::OPERATION_TYPE_PATCH) kept.push_back(*event);
  }
  run.events = std::move(kept);
  graph_.TakeBack(step, handed, afresh);
  ++run.epoch;
  run.just_replayed = false;
  run.last_turn_ran = true;
  Revoke(step);
  Requeue(step, false);
  step.stage = v1::STAGE_QUEUED;
  step.alarm = kNoTime;
  step.awaited.clear();
  step.delayed_for_duration = false;
  if (!step.has_timeout) step.began.reset();
  for (ModelPromise* child : std::vector(graph_.pending)) {
    if (child->parent != &step || !child->operation || !afresh.contains(child->operation->name))
      continue;
    journal_.Note("cancelled by a retry", child->id);
    graph_.Reject(*child, v1::CAUSE_CANCELLED);
  }
  return v1::WRITE_RESULT_APPLIED;
}

}  // namespace promised::test
