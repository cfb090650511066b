// How a run ends one round and begins the next. The run keeps its record, and with it its topics
// and whoever waits for it. Its earlier operations stay as its children, until retention drops
// them.

#include <algorithm>
#include <utility>
#include <vector>

#include "core/engine/interpreter.h"
#include "core/engine/topics.h"

namespace promised::engine {

void Interpreter::Restart(Node& node, Step step, const Complete::Restart& next) {
  EndRound(node, next.mark_id);
  const Shared<engine::Run> before = node.record.run();
  cascade_.DropEvents(*before);
  if (node.record.has_inputs()) cascade_.DropInputs(node.record.input_list());

  const Sequence number = ++header_.sequence;
  if (next.input) cascade_.StoreInputs(number, next.input);
  cascade_.EditRun(node) = {.edition = number,
                            .has_undo = before->has_undo,
                            .restarts = before->restarts + 1,
                            .restarted_at = number,
                            .settled_after = header_.revision,
                            .earlier_children = node.record.children(),
                            .input_list = number};
  step.submitted_size = SubmittedSizeOf(next.input);
  // The step that would run the undos stays, for those of the next round.
  if (Node* undo = cascade_.UndoOf(node.record)) {
    Step its = *undo->record.step();
    its.submitted_size = step.submitted_size;
    cascade_.SetStep(*undo, std::move(its));
    cascade_.EditRun(*undo).input_list = number;
  }
  step.stage = Stage::kQueued;
  step.place = number;
  step.attempts = 0;
  step.history.clear();
  step.last_failure.clear();
  step.binding = Binding::kRestarted;
  step.version = 0;
  cascade_.SetStep(node, std::move(step));
}

void Interpreter::EndRound(Node& node, const std::string& mark_id) {
  cascade_.EndAttempts(node, Cascade::Ending::kGivenUp);
  bool left_behind = header_.swept > node.record.run()->settled_after;
  const Topics topics = node.record.topics();
  for (const Topic& seen : topics ? std::span(*topics) : std::span<const Topic>()) {
    if (seen.taken_through == seen.kept_after) continue;
    left_behind |= header_.swept > seen.kept_after;
    Topic& topic = cascade_.EditTopic(node, seen.name);
    if (!seen.lent.empty()) {
      topic.taken_through = seen.lent.front().revision - 1;
      topic.unread += static_cast<std::uint32_t>(seen.lent.size());
      topic.lent.clear();
      mailboxes_[TopicTerm(TopicPart::kMessages, node.record.sequence, seen.name)] = {};
    }
    topic.kept_after = topic.taken_through;
  }

  std::vector<Node*> children = graph_.ChildrenOf(node.record);
  std::ranges::sort(children, {}, [](const Node* child) { return child->record.sequence; });
  for (Node* child : children) {
    const Item* asked = child->settled ? nullptr : child->record.item().get();
    const bool ends = !child->settled &&
                      (child->record.operation() ||
                       (asked != nullptr && !child->record.adoption() &&
                        asked->revision <= FindTopic(node.record, asked->topic)->taken_through));
    if (ends) cascade_.Conclude(*child, Cause::kCancelled);
  }

  if (cascade_.Find(mark_id)) return;
  Operation operation{.name = "#restart",
                      .type = OperationType::kRestart,
                      .restarts = node.record.run()->restarts,
                      .left_behind = left_behind};
  Record mark{.id = Id(mark_id)};
  mark.SetDetails(
      {.family = Enrol(node.record.id.str(), 0), .operation = Shared(std::move(operation))});
  cascade_.Conclude(cascade_.Add(std::move(mark)), Cause::kNone);
}

}  // namespace promised::engine
