// What the workers of durable functions ask for, and the operators of their runs.

#include <algorithm>
#include <array>
#include <set>
#include <utility>

#include "absl/strings/str_cat.h"
#include "tests/simulation/workload.h"

namespace promised::test {
namespace {

constexpr v1::OperationType kHandedOver = v1::OPERATION_TYPE_UNSPECIFIED;
constexpr std::array kOperationTypes = {v1::OPERATION_TYPE_STEP, v1::OPERATION_TYPE_STEP,
                                        v1::OPERATION_TYPE_STEP, v1::OPERATION_TYPE_STEP,
                                        v1::OPERATION_TYPE_STEP, v1::OPERATION_TYPE_SLEEP,
                                        v1::OPERATION_TYPE_WAIT, v1::OPERATION_TYPE_PROMISE,
                                        v1::OPERATION_TYPE_CALL, v1::OPERATION_TYPE_PATCH};

void AddEvent(v1::RecordRequest& record, const std::string& name, v1::OperationType begins) {
  v1::Event& event = *record.add_events();
  event.set_name(name);
  event.set_begins(begins);
}

// Names follow from the position, so a run meets those of an earlier run with its id.
std::string NameAt(std::size_t position, v1::OperationType type) {
  return absl::StrCat("t", static_cast<int>(type), "n", position);
}

bool IsPendingRun(const ModelPromise& promise) { return promise.pending() && promise.run; }

std::vector<const ModelPromise*> OperationsOf(const ModelPromise& run, const ModelGraph& graph) {
  std::vector<const ModelPromise*> children;
  for (const auto& [id, child] : graph.kept) {
    if (child->parent == &run && child->operation && !child->IsOfEarlierRound())
      children.push_back(child);
  }
  return children;
}

// Returns false unless the journal lends itself to a replay whose verdict is certain.
bool FillReplay(const ModelRun& run, bool diverges, v1::RecordRequest& record) {
  std::set<std::pair<std::string, bool>> seen;
  for (const ModelRun::Event& event : run.events) {
    if (!seen.emplace(event.name, event.begins == kHandedOver).second) return false;
  }
  record.mutable_replay();
  record.set_restarts(run.restarts);
  // The code skips the slower of two steps, and then takes another way than it took.
  if (diverges && run.set_aside.empty() && run.events.size() >= 4 && run.events[0].name == "slow" &&
      run.events[2].name == "fast" && run.events[3].name == "then") {
    AddEvent(record, "fast", v1::OPERATION_TYPE_STEP);
    AddEvent(record, "fast", kHandedOver);
    AddEvent(record, "else", v1::OPERATION_TYPE_STEP);
  } else {
    for (const ModelRun::Event& event : run.events) AddEvent(record, event.name, event.begins);
  }
  return true;
}

}  // namespace

void Workload::Fill(v1::StepReport& report, const ModelPromise& run, const ModelPromise* step) {
  const std::uint32_t failures = step != nullptr ? step->operation->failures : 0;
  report.set_attempt(failures > 0 && dice_.Percent(15) ? failures : failures + 1);
  report.set_undo(step != nullptr ? step->operation->has_undo
                                  : dice_.Percent(run.run->undoes != nullptr ? 3 : 40));
  if (dice_.Percent(20)) *report.mutable_elapsed() = Span(0, 500);
  if (dice_.Percent(step != nullptr ? 15 : report.undo() ? 70 : 25)) return;
  const int roll = dice_.Between(0, 99);
  report.set_timed_out(roll >= 50 && dice_.Percent(20));
  if (roll < 50) {
    Fill(*report.mutable_value());
  } else if (roll < 75) {
    report.mutable_reason()->set_text(Unique("v"));
    if (dice_.Percent(50)) report.mutable_error()->set_name(Unique("e"));
  } else {
    report.mutable_retry()->set_failure(Unique("f"));
    *report.mutable_retry()->mutable_after() = Span(0, 600);
  }
}

void Workload::Fill(v1::Action& action, v1::OperationType type, const ModelPromise& run) {
  const ModelPromise* child = nullptr;
  for (const ModelPromise* each : OperationsOf(run, graph_)) {
    if (each->operation->name != action.name()) continue;
    if (IsSetAside(*each, *run.run))
      action.set_redo(std::max(action.redo(), each->operation->redo + 1));
    if (!IsSetAside(*each, *run.run)) child = each;
  }
  if (child != nullptr) action.set_redo(child->operation->redo);
  if (child != nullptr && dice_.Percent(85)) action.set_id(child->id);
  if (type == v1::OPERATION_TYPE_STEP) {
    Fill(*action.mutable_step(), run, child);
  } else if (type == v1::OPERATION_TYPE_SLEEP) {
    *action.mutable_sleep()->mutable_after() = Span(0, 800);
  } else if (type == v1::OPERATION_TYPE_PROMISE) {
    AddTags(*action.mutable_promise()->mutable_tags());
    if (dice_.Percent(40)) *action.mutable_promise()->mutable_deadline() = Moment(-1, 2);
  } else if (type == v1::OPERATION_TYPE_WAIT) {
    action.mutable_wait()->set_id(dice_.Percent(15) ? run.id : dice_.Percent(50) ? Id() : AnyId());
    action.mutable_wait()->set_must_exist(dice_.Percent(30));
  } else if (type == v1::OPERATION_TYPE_CALL) {
    FillSubmit(*action.mutable_call());
  } else {
    FillForTopics(action, type, run);
  }
}

void Workload::Fill(v1::RecordRequest& record, const ModelPromise& run) {
  const std::vector<ModelRun::Event>& events = run.run->events;
  const std::size_t repeated = dice_.Percent(15) ? dice_.Below(events.size() + 1) : 0;
  record.set_restarts(run.run->restarts);
  record.set_position(events.size() - repeated + (dice_.Percent(2) ? 1 : 0));
  for (std::size_t i = events.size() - repeated; i < events.size(); ++i) {
    AddEvent(record, events[i].name, events[i].begins);
  }
  if (events.empty() && dice_.Percent(35)) {
    for (const char* name : {"slow", "fast"}) AddEvent(record, name, v1::OPERATION_TYPE_STEP);
    AddEvent(record, "fast", kHandedOver);
    AddEvent(record, "then", v1::OPERATION_TYPE_STEP);
  }
  std::set<std::string> named;
  const auto act = [&](const std::string& name, v1::OperationType type) {
    if (type == v1::OPERATION_TYPE_PATCH || !named.insert(name).second) return;
    v1::Action& action = *record.add_actions();
    action.set_name(name);
    Fill(action, type, run);
  };
  for (const ModelPromise* child : OperationsOf(run, graph_)) {
    const ModelOperation& operation = *child->operation;
    const bool was_handed = std::ranges::any_of(events, [&](const ModelRun::Event& event) {
      return event.name == operation.name && event.begins == kHandedOver;
    });
    const bool is_running = child->pending() && operation.type == v1::OPERATION_TYPE_STEP;
    if (dice_.Percent(is_running || IsSetAside(*child, *run.run) ? 55 : 4)) {
      act(operation.name, operation.type);
    } else if (!child->pending() && !was_handed && dice_.Percent(70)) {
      AddEvent(record, operation.name, kHandedOver);
    }
  }
  for (int n = dice_.Between(named.empty() ? 1 : 0, 2); n > 0; --n) {
    const v1::OperationType type =
        has_topics_ && dice_.Percent(55) ? TopicOperationType() : dice_.Among(kOperationTypes);
    const std::string name = NameAt(record.position() + record.events_size(), type);
    AddEvent(record, name, type);
    act(name, type);
  }
  if (dice_.Percent(70)) record.set_hand_over_after(dice_.Percent(75) ? run.run->revision : 0);
}

void Workload::Fill(v1::CompleteRequest& complete, const ModelPromise& run) {
  const int roll = dice_.Between(0, 99);
  if (has_topics_ && dice_.Percent(run.run->undoes != nullptr ? 5 : 50)) {
    Fill(*complete.mutable_restart());
  } else if (roll < 35) {
    complete.mutable_suspend()->set_after_revision(dice_.Percent(80) ? run.run->revision : 0);
  } else if (roll < 48) {
    Fill(*complete.mutable_value());
  } else if (roll < 58) {
    *complete.mutable_postpone() = Span(0, 100);
  } else {
    Fill(*complete.mutable_reason());
    if (dice_.Percent(50)) complete.mutable_error()->set_name(Unique("e"));
    for (const ModelPromise* child : OperationsOf(run, graph_)) {
      if (dice_.Percent(child->outcome.rejected() ? 90 : 20))
        complete.add_failed(child->operation->name);
    }
  }
}

bool Workload::ServeRun(v1::Operation& operation) {
  std::vector<const v1::Task*> live;
  for (const v1::Task& task : tasks_) {
    const ModelPromise* run = graph_.Find(task.id());
    if (run == nullptr || !run->run) continue;
    const bool counts = run->token == task.lease_token() && (run->pending() || run->pending_undo());
    if (counts || dice_.Percent(4)) live.push_back(&task);
  }
  if (live.empty()) return false;
  const v1::Task& task = *dice_.Among(live);
  const ModelPromise& run = *graph_.Find(task.id());
  const auto under_lease = [&](auto& request) -> auto& {
    request.set_id(task.id());
    request.set_lease_token(task.lease_token());
    return request;
  };
  // No other Record shares a lease with a replay, so the journal is as it was when that was made.
  const bool is_first = !replays_.contains(task.lease_token());
  const bool may_replay = run.run->unordered || !run.run->events.empty();
  if (is_first && run.token == task.lease_token() && may_replay && dice_.Percent(30) &&
      FillReplay(*run.run, dice_.Percent(80), *operation.mutable_record())) {
    under_lease(*operation.mutable_record());
    return replays_[task.lease_token()] = true;
  }
  const int roll = dice_.Between(0, 99);
  if (roll < (run.run->events.empty() ? 88 : 58) && !replays_[task.lease_token()]) {
    Fill(under_lease(*operation.mutable_record()), run);
  } else if (dice_.Percent(run.pending() ? 10 : 45)) {
    under_lease(*operation.mutable_heartbeat());
  } else {
    v1::CompleteRequest& complete = under_lease(*operation.mutable_complete());
    Fill(complete, run);
    if (!replays_[task.lease_token()] && dice_.Percent(25)) {
      Fill(under_lease(*complete.mutable_record()), run);
    }
  }
  return true;
}

void Workload::FillSubmit(v1::StepRequest& step) {
  do {
    step.Clear();
    Fill(step);
  } while (step.kind() != v1::KIND_SUBMIT);
  if (dice_.Percent(60)) {
    step.mutable_lease()->set_seconds(3);
    step.clear_attempt_timeout();
  }
  if (has_versions_ && dice_.Percent(15)) step.set_min_version(dice_.Between(1, 2));
}

std::string Workload::AnyId() {
  return IdOf([](const ModelPromise&) { return true; });
}

// Someone names the id of an operation that a run may be about to begin.
void Workload::Anticipate(v1::Operation& operation) {
  const std::string id = IdOf(IsPendingRun);
  const ModelPromise* run = graph_.Find(id);
  const std::size_t position = run != nullptr && run->run ? run->run->events.size() : 0;
  const std::string round = RoundPrefixAfter(run != nullptr && run->run ? run->run->restarts : 0);
  const auto child = [&](v1::OperationType type) {
    return id + "/" + round + NameAt(position, type);
  };
  if (dice_.Percent(35)) {
    v1::ResolveRequest& resolve = *operation.mutable_resolve();
    resolve.set_id(child(v1::OPERATION_TYPE_PROMISE));
    resolve.set_key(Unique("k"));
    resolve.set_create_missing(true);
    if (dice_.Percent(50)) resolve.set_parent(id);
    return;
  }
  v1::JoinRequest& race = *operation.mutable_join();
  race.set_id(Unique("race"));
  race.set_key(Unique("k"));
  race.set_kind(v1::KIND_RACE);
  race.set_create_missing(true);
  race.set_cancel_losers(true);
  for (const v1::OperationType type : std::set(kOperationTypes.begin(), kOperationTypes.end())) {
    if (dice_.Percent(60)) race.add_inputs(child(type));
  }
  race.add_inputs(id);
}

void Workload::RunFunctions(v1::Operation& operation) {
  if (dice_.Percent(70) && ServeRun(operation)) return;
  const int roll = dice_.Between(0, 99);
  const bool has_runs = std::ranges::any_of(graph_.pending, [](auto* any) { return !!any->run; });
  if (roll < 15 && has_versions_) {
    v1::AnnounceRequest& announce = *operation.mutable_announce();
    announce.set_queue(Queue());
    announce.set_version(dice_.Between(1, 2));
    announce.set_worker(dice_.Percent(70) ? "w" : "x");
    announce.set_leaving(dice_.Percent(25));
  } else if (roll < 35 || !has_runs) {
    v1::StepRequest& step = *operation.mutable_step();
    FillSubmit(step);
    step.set_id(Id());
    step.set_key(Unique("k"));
  } else if (roll < 45) {
    operation.mutable_move()->set_id(
        IdOf([](const ModelPromise& step) { return step.pending() && step.is_step(); }));
    operation.mutable_move()->set_version(dice_.Between(0, has_versions_ ? 2 : 1));
  } else if (roll < 60) {
    operation.mutable_retry()->set_id(IdOf(
        [](const ModelPromise& run) { return IsPendingRun(run) && run.stage == v1::STAGE_HELD; }));
  } else if (roll < 73) {
    v1::RetryRequest& retry = *operation.mutable_retry();
    retry.set_id(IdOf(IsPendingRun));
    if (dice_.Percent(70)) retry.set_key(Unique("k"));
    const ModelPromise* run = graph_.Find(retry.id());
    const bool has_events = run != nullptr && run->run && !run->run->events.empty();
    retry.set_from(has_events ? dice_.Among(run->run->events).name : "slow");
  } else if (roll < 88) {
    operation.mutable_cancel()->set_key(Unique("k"));
    operation.mutable_cancel()->set_id(IdOf(
        [](const ModelPromise& run) { return run.pending() && run.pending_undo() != nullptr; }));
  } else {
    Anticipate(operation);
  }
}

void Workload::ChooseVersion(v1::LeaseRequest& request) {
  request.set_journal(dice_.Percent(85));
  if (!request.journal()) return;
  if (has_versions_) request.set_version(dice_.Between(0, 2));
  const ModelPromise* run = graph_.Find(IdOf([](const ModelPromise& step) {
    return IsPendingRun(step) && step.stage == v1::STAGE_QUEUED;
  }));
  if (run != nullptr && run->run) request.set_version(run->version);
}

}  // namespace promised::test
