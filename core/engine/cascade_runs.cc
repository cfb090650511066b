// What a settlement means to the runs of durable functions: an operation's outcome wakes its run,
// and a run's rejection starts its undos.

#include <algorithm>
#include <memory>
#include <utility>
#include <vector>

#include "core/engine/cascade.h"

namespace promised::engine {
namespace {

// A run's record is rewritten for each operation, and holds up to this much of its events.
constexpr std::size_t kChunkBytes = 1024;

}  // namespace

Run& Cascade::EditRun(Node& node) {
  Touch({&node, &node.record});
  return node.record.Edit().run.Own();
}

void Cascade::AppendEvent(Node& node, const Event& event) {
  if (event.kind == Event::Kind::kHandOver && node.record.topics()) NoteHandOver(node, event.name);
  Run& run = EditRun(node);
  AppendEncoded(event, run.tail);
  if (event.is_shown()) ++run.position;
  if (event.kind >= Event::Kind::kFailed && !event.is_about_topic()) run.has_marks = true;
  // Later chunks are larger, since the record lists them all.
  if (run.tail.size() < kChunkBytes + 8 * run.chunks.size()) return;
  run.chunks.push_back({++header_.sequence, run.position});
  StoreInputs(header_.sequence,
              std::make_shared<const std::vector<std::string>>(1, std::exchange(run.tail, {})));
}

void Cascade::ReplaceEvents(Node& node, const Events& events) {
  Run& run = EditRun(node);
  for (const Run::Chunk& chunk : std::exchange(run.chunks, {})) {
    changes_.dropped_inputs.push_back(chunk.list);
  }
  run.tail.clear();
  run.position = 0;
  run.edition = ++header_.sequence;
  for (const Event& event : events) AppendEvent(node, event);
}

void Cascade::DropEvents(const Run& run) {
  run.ForEachList([this](Sequence list) { DropInputs(list); });
}

Inputs Cascade::FindNewInputs(Sequence number) const {
  const auto found =
      std::ranges::find(changes_.inputs, number, &std::pair<Sequence, Inputs>::first);
  return found == changes_.inputs.end() ? nullptr : found->second;
}

Node* Cascade::UndoOf(const Record& run) const {
  if (!run.run() || !run.run()->has_undo) return nullptr;
  Node* undo = graph_.Find(UndoIdOf(run.id));
  return undo != nullptr && undo->record.is_undo() && undo->record.IsChildOf(run) ? undo : nullptr;
}

void Cascade::TellRun(const Record& child) {
  Node* parent = graph_.Find(child.family()->parent);
  if (parent == nullptr || !parent->record.run() || !child.IsChildOf(parent->record)) return;
  // The run waits for neither an ask nor what an earlier round has left.
  if (child.IsOfEarlierRound(parent->record) || child.is_ask()) return;
  EditRun(*parent).latest = child.settlement->revision;
  if (child.operation() && child.operation()->type == OperationType::kStep) {
    EndAttempts(*parent, child.state() == State::kFulfilled ? Ending::kKept : Ending::kGivenUp,
                &child.operation()->name);
  }
  if (child.operation() && child.operation()->type == OperationType::kPause) {
    Node* paused = graph_.Find(child.operation()->name);
    if (paused != nullptr && paused->record.operation()) {
      paused->record.Edit().operation.Own().retry_time = kNever;
      Touch({paused, &paused->record});
    }
  }
  if (!AwaitsChildren(parent->record)) return;
  Step step = *parent->record.step();
  step.stage = Stage::kQueued;
  SetStep(*parent, std::move(step));
}

void Cascade::StartUndo(Node& undo, const Record& run) {
  Step step = *undo.record.step();
  // A round that has not begun is on no version, and so neither are its undos.
  step.binding = run.step()->binding;
  step.version = run.step()->version;
  step.place = ++header_.sequence;
  step.stage = Stage::kQueued;
  if (run.step()->stage != Stage::kLeased || run.step()->token == 0) {
    return SetStep(undo, std::move(step));
  }
  // Bodies may be running, so the undos wait until their worker gives up this lease or loses it.
  step.stage = Stage::kLeased;
  step.token = run.step()->token;
  SetStep(undo, std::move(step), std::max(run.fire_time(), now() + run.heartbeat() / 2));
}

void Cascade::EndRun(const Record& run) {
  if (run.is_undo()) {
    const Node* parent = graph_.Find(run.family()->parent);
    if (parent == nullptr || !run.IsChildOf(parent->record)) CancelUnfinishedSteps(*run.family());
    return;
  }
  Node* undo = UndoOf(run);
  if (undo == nullptr) return CancelUnfinishedSteps({run.id.str(), run.sequence});
  if (run.settlement->state == State::kFulfilled) return Conclude(*undo, Cause::kNone);
  EditRun(*undo).undone = run.settlement->revision;
  ++changes_.references[run.settlement->revision];
  if (undo->record.step()->stage == Stage::kAwaitingSource) StartUndo(*undo, run);
}

void Cascade::CancelUnfinishedSteps(const Family& of) {
  std::vector<Node*> steps;
  for (const auto& [age, node] : graph_.index().With(ParentTerm(of.parent))) {
    const Record& child = node->record;
    if (child.operation() && child.operation()->has_undo &&
        child.family()->parent_sequence == of.parent_sequence) {
      steps.push_back(node);
    }
  }
  std::ranges::sort(steps, {}, [](const Node* step) { return step->record.sequence; });
  for (Node* step : steps) {
    Settle(*step, {.state = State::kRejected, .cause = Cause::kCancelled, .origin = of.parent},
           nullptr);
  }
}

}  // namespace promised::engine
