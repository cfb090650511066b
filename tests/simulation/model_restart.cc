// The model's rules for a run that ends one round and begins the next. The order of the
// settlements, and the child that marks the round's end, are as the server's code has them.

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "tests/server/messages.h"
#include "tests/simulation/model.h"

namespace promised::test {

void Model::Restart(ModelPromise& step, const v1::CompleteRequest& request) {
  const ModelRun before = *step.run;
  journal_.Note(before.restarts == 0 ? "restarted" : "restarted again", step.id);
  if (before.undo != nullptr) journal_.Note("restarted with an undo", step.id);
  EndRound(step, request.lease_token());
  step.run = ModelRun{.undo = before.undo,
                      .restarts = before.restarts + 1,
                      .made_before_round = graph_.made(),
                      .input = Show(request.restart())};
  step.stage = v1::STAGE_QUEUED;
  step.attempts = 0;
  step.lapses_in_a_row = 0;
  step.history.clear();
  step.has_begun = false;
  step.version = 0;
  std::erase(graph_.tasks, &step);
  graph_.tasks.push_back(&step);
}

void Model::EndRound(ModelPromise& run, std::uint64_t token) {
  graph_.EndSenders(run, "a restart");
  for (auto& [name, topic] : run.topics) {
    for (ModelPromise* message : topic.items) {
      message->item->is_spent = message->item->mail == ModelItem::Mail::kTaken;
      if (message->item->mail != ModelItem::Mail::kLent) continue;
      journal_.Note("message unread again", message->id);
      message->item->mail = ModelItem::Mail::kUnread;
    }
  }
  for (ModelPromise* child : std::vector(graph_.pending)) {
    if (child->parent != &run) continue;
    const bool was_handed = child->is_ask() && child->adopted == nullptr &&
                            child->its_message->item->mail == ModelItem::Mail::kTaken;
    if (child->is_ask()) {
      journal_.Note(was_handed ? "ask cancelled by a restart" : "ask outlived a restart",
                    child->id);
    }
    if (child->operation) journal_.Note("operation cancelled by a restart", child->id);
    if (was_handed || child->operation || child->pause_of != nullptr) {
      graph_.Reject(*child, v1::CAUSE_CANCELLED);
    }
  }
  const std::string id = absl::StrCat(run.id, "/#restart", token);
  if (graph_.Find(id) != nullptr) return;
  ModelPromise& mark = MakeChild(run, id);
  mark.implicit = false;
  mark.marks_restart = true;
  graph_.Settle(mark, {});
}

}  // namespace promised::test
