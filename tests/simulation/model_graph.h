#pragma once

// The model's promises, and how one settlement leads to others. It is written
// to be plainly right: it recurses, scans, copies values and frees nothing.

#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "promised/v1/promised.pb.h"
#include "tests/simulation/journal.h"
#include "tests/simulation/model_promise.h"

namespace promised::test {

class ModelGraph {
 public:
  explicit ModelGraph(Journal& journal) : journal_(journal) {}

  // Null if the id is unknown.
  [[nodiscard]] ModelPromise* Find(const std::string& id) const;
  ModelPromise& FindOrMake(const std::string& id);
  [[nodiscard]] std::size_t made() const { return promises_.size(); }
  // Whether a promise's parent is gone, and another has that id now.
  [[nodiscard]] bool ParentIsReplaced(const ModelPromise& promise) const {
    return promise.parent != nullptr && !promise.parent->kept &&
           Find(promise.parent->id) != nullptr;
  }

  void Settle(ModelPromise& promise, ModelOutcome outcome);
  void Reject(ModelPromise& promise, v1::Cause cause, std::string reason = "-");
  // `set` is in the order made. All of it is rejected before anything follows from that.
  void CancelTogether(const std::vector<std::pair<ModelPromise*, ModelOutcome>>& set);
  void Adopt(ModelPromise& promise, ModelPromise& target);
  // These two start a promise that has its inputs.
  void StartJoin(ModelPromise& join);
  void StartStep(ModelPromise& step);
  // For a run that has thrown, and has an undo.
  void UndoAndReject(ModelPromise& run, const std::string& reason);
  void RunReactions();
  void Drop(ModelPromise& promise);
  // Every promise that has had this id, oldest first.
  [[nodiscard]] std::vector<const ModelPromise*> Namesakes(const std::string& id) const;
  // From the code: the runs of an earlier schedule with the id count too.
  [[nodiscard]] std::vector<ModelPromise*> PendingRunsOf(const std::string& schedule) const;

  // model_items.cc
  ModelPromise& AddItem(ModelPromise& owner, ModelItem item, const std::string& value);
  // Makes an item a message, and offers it to the takes that wait.
  void Post(ModelPromise& owner, ModelPromise& message);
  void Deliver(ModelPromise& take, ModelPromise& message);
  void Reset(ModelPromise& owner, const std::string& topic, const ModelTopic::Sender& sender,
             const std::string& why);
  // For a retry that has cut the handing over of these takes, and set these steps aside.
  void TakeBack(ModelPromise& run, const std::set<std::string>& takes,
                const std::set<std::string>& steps);
  void HandOver(ModelPromise& run, const std::string& name);
  // Ends the attempts that have sent items, or only those of one step. `given_up` says why they are
  // reset, and is null if their items stand.
  void EndSenders(ModelPromise& owner, const char* given_up,
                  const std::optional<std::string>& step = std::nullopt);

  Micros now{};
  ClockFacts facts;
  // Retention has passed every revision up to this one.
  std::uint64_t swept = 0;
  // Those that are not gone.
  std::map<std::string, ModelPromise*> kept;
  std::vector<ModelPromise*> items;
  // These are in the order of creation, of revisions, and of first being queued.
  std::vector<ModelPromise*> pending;
  std::vector<const ModelPromise*> history;
  std::vector<ModelPromise*> tasks;

 private:
  void Record(ModelPromise& promise, ModelOutcome outcome);
  void TellSchedule(const ModelPromise& settled_run);
  void CancelLosers(const ModelPromise& join);
  void CancelDescendants(const ModelPromise& ancestor);
  // Reacts once `source` has settled, unless `owner` has by then.
  void Link(ModelPromise& owner, ModelPromise& source, std::function<void()> reaction);
  void Arrive(ModelPromise& join, std::size_t index);
  void Enqueue(ModelPromise& step, const std::string& queue, const ModelOutcome& input);

  // model_undos.cc
  void TellRuns(ModelPromise& settled);
  // For a settled run that has an undo, or the settled step that ran those.
  void EndRun(ModelPromise& run);
  void StartUndo(const ModelPromise& run);
  void CancelStepsWithUndos(const ModelPromise& run);

  Journal& journal_;
  std::deque<ModelPromise> promises_;
  std::map<std::string, std::vector<ModelPromise*>> by_id_;  // Kept or not.
  std::deque<std::function<void()>> reactions_;
};

}  // namespace promised::test
