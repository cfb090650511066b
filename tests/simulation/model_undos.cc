// What a settlement means to the model's runs: it wakes one, or starts its undos.

#include <algorithm>
#include <utility>

#include "google/protobuf/util/time_util.h"
#include "tests/simulation/model_graph.h"

namespace promised::test {

void ModelGraph::TellRuns(ModelPromise& settled) {
  if (ModelPromise* step = settled.pause_of; step != nullptr && step->parent->pending()) {
    if (step->pending()) journal_.Note("a local step's back-off ended", step->id);
    step->operation->retry_time.reset();
  }
  if (ModelPromise* run = settled.parent; run != nullptr && run->pending() && run->run &&
                                          !settled.is_ask() && !settled.IsOfEarlierRound()) {
    run->run->revision = settled.revision;
    if (settled.operation && settled.operation->type == v1::OPERATION_TYPE_STEP) {
      EndSenders(*run, settled.outcome.rejected() ? "a step's failure" : nullptr,
                 settled.operation->name);
    }
    if (run->stage == v1::STAGE_SUSPENDED && run->awaited.empty()) {
      journal_.Note("run woken by a child", run->id);
      run->stage = v1::STAGE_QUEUED;
    }
  }
  if (settled.run && (settled.run->undo != nullptr || settled.run->undoes != nullptr)) {
    reactions_.emplace_back([this, &settled] { EndRun(settled); });
  }
}

void ModelGraph::EndRun(ModelPromise& run) {
  if (const ModelPromise* undone = run.run->undoes) {
    if (!undone->pending()) CancelStepsWithUndos(*undone);
    return;
  }
  ModelPromise* undo = run.pending_undo();
  if (undo == nullptr) return CancelStepsWithUndos(run);
  if (!run.outcome.rejected()) {
    journal_.Note("nothing to undo", run.id);
    return Settle(*undo, {});
  }
  undo->run->keeps_its_run = true;
  if (undo->stage == v1::STAGE_AWAITING_SOURCE) StartUndo(run);
}

void ModelGraph::CancelStepsWithUndos(const ModelPromise& run) {
  for (ModelPromise* step : std::vector(pending)) {
    if (step->parent != &run || !step->operation || !step->operation->has_undo) continue;
    journal_.Note("step cancelled after the undos", step->id);
    Settle(*step, {.cause = v1::CAUSE_CANCELLED, .origin = run.id});
  }
}

void ModelGraph::StartUndo(const ModelPromise& run) {
  ModelPromise& undo = *run.run->undo;
  undo.version = run.version;
  undo.has_begun = run.has_begun;
  undo.counts_as_run = true;
  if (!run.has_begun) journal_.Note("undo of a round that never began", undo.id);
  Enqueue(undo, run.task_queue, run.Input());
  if (run.stage != v1::STAGE_LEASED || run.token == 0 || run.alarm == kNoTime) {
    return journal_.Note("undo queued", undo.id);
  }
  journal_.Note("undo waits for a lease", undo.id);
  const Micros lease(google::protobuf::util::TimeUtil::DurationToMicroseconds(run.step.lease()));
  undo.stage = v1::STAGE_LEASED;
  undo.token = run.token;
  undo.alarm = std::max(run.alarm, now + lease / 2);
}

void ModelGraph::UndoAndReject(ModelPromise& run, const std::string& reason) {
  journal_.Note("run threw with an undo", run.id);
  run.stage = v1::STAGE_ADOPTING;
  run.run->threw = true;
  run.adopted = run.run->undo;
  StartUndo(run);
  Link(run, *run.adopted, [this, &run, reason] {
    journal_.Note("run rejected after its undos", run.id);
    Reject(run, v1::CAUSE_REJECTED, reason);
  });
  CancelDescendants(run);
}

}  // namespace promised::test
