#pragma once

// Settles promises, and carries each settlement through the graph in the order
// that JavaScript would. It lasts for one commit, and collects that commit's
// changes.
//
//   Settle ──► one reaction for each dependent link, oldest link first
//      ▲                            │  first in, first out
//      └── the link decides its ◄───┘  (Drain)
//          owner, or is counted
//
// After those of its links, a promise that has children queues one more reaction, which cancels
// its pending descendants. Nothing here recurses, so chains and nests may be of any depth.

#include <deque>
#include <memory>
#include <optional>
#include <string_view>
#include <vector>

#include "absl/container/btree_map.h"
#include "absl/container/btree_set.h"
#include "absl/container/flat_hash_map.h"
#include "core/engine/changes.h"
#include "core/engine/graph.h"
#include "core/engine/id_hash.h"
#include "core/engine/journal.h"
#include "core/engine/record.h"

namespace promised::engine {

// A promise found by id: pending, settled, or (with neither set) unknown.
struct Found {
  Node* node = nullptr;
  Record* record = nullptr;
  explicit operator bool() const { return record != nullptr; }
};

// A member of a set that is cancelled together.
struct Cancellation {
  Node* node;
  // The id of the promise that it is cancelled for.
  Id origin;
};

class Cascade {
 public:
  // `known` are settled promises that this commit's commands may name.
  Cascade(Graph& graph, Header& header, std::vector<Record> known);

  [[nodiscard]] Found Find(std::string_view id) const;
  [[nodiscard]] Time now() const { return header_.clock; }
  // Whether there is anything to commit so far.
  [[nodiscard]] bool has_changes() const;

  // Adds a pending promise, stamped with the next sequence number and the time, less its `age`.
  Node& Add(Record record, Duration age = {});
  // Notes that a promise's record was changed, so that it is stored.
  void Touch(Found promise);
  // After either of these the header is stored, even if no promise changes.
  void TouchHeader() { header_touched_ = true; }
  void NoteClockStep(Duration by) { changes_.clock_step = by; }
  void StoreInputs(Sequence number, Inputs inputs);
  void ConfigureQueue(const std::string& name, QueueSettings settings);
  void SetUsage(GroupUsage usage);
  // After this, other servers read every group's usage again.
  void ResetUsages() { header_.groups_reset_by = header_.commits + 1; }
  [[nodiscard]] ScheduleCounts& schedule_counts() { return changes_.schedule_counts; }
  // Moves the end of a silence or a back-off, and of the attempt that is running.
  void MoveStageEnd(Node& node, Duration by);
  // Replaces a node's step, and the time at which its stage ends.
  void SetStep(Node& node, Step step, Time stage_end = kNever);
  // Makes a step's task, which is delayed if `start` is still to come.
  void Enqueue(Node& node, bool source_rejected, Time start = kNever);
  // Queues the task of a step that is suspended on ids.
  void EndSuspension(Node& node);

  // Links to a pending source, or queues the reaction to a settled one.
  void Connect(Link& link, Found source);

  // Settles a promise with an outcome that begins at it: kNone fulfils. Like the
  // next, this only queues the reactions.
  void Conclude(Node& node, Cause cause, BodyPtr content = nullptr, const Digest& digest = {});
  // Cancels all of a set, in the order made, and only then the losers of its joins. It must have
  // every descendant that is to be cancelled. Those that are their own origin get `reason`.
  void CancelTogether(std::vector<Cancellation> set, const BodyPtr& reason = nullptr);

  // Cancels a promise that has just been given a settled parent.
  void CancelLateChild(Node& node, const Record& parent);

  // Settles a step as its source did.
  void PassOn(Node& node, const Digest& digest = {});
  // Settles a join if the verdict says so. `input` is what was just counted.
  void Decide(Node& node, internal::Verdict verdict, const Record* input);

  // Cancels the descendants of a promise that has settled, or of a run that has thrown.
  void CancelDescendants(const Record& settled);
  // Counts one more pending promise that needs a settled one.
  void Reference(Revision revision) { ++changes_.references[revision]; }

  // These are for runs, and are in cascade_runs.cc. The result of the first is good only until the
  // record is next copied.
  Run& EditRun(Node& node);
  void AppendEvent(Node& node, const Event& event);
  void ReplaceEvents(Node& node, const Events& events);
  // Null unless this commit has stored inputs under the number.
  [[nodiscard]] Inputs FindNewInputs(Sequence number) const;
  // The step that runs a run's undos; null unless there is one and it is pending.
  [[nodiscard]] Node* UndoOf(const Record& run) const;
  void StartUndo(Node& undo, const Record& run);

  // Removes a run's events, and its former ones.
  void DropEvents(const Run& run);
  void DropInputs(Sequence number) { changes_.dropped_inputs.push_back(number); }

  // These are for topics, and are in cascade_topics.cc. The first makes the topic if need be, and
  // its result is good only until the record is next copied or gains a topic.
  Topic& EditTopic(Node& owner, std::string_view name);
  // Fills in where the item belongs, but for its topic. With no id, it gets one.
  const Record& AddItem(Node& owner, Item item, BodyPtr content, std::string_view id = {},
                        const Digest& digest = {});
  // Fulfils a take with a message, or a ready because of one.
  void Deliver(Node& take, Node& owner, const Record& message);
  // Ends the open attempts of one local step, or with no `step` all of them. Those that are given
  // up get resets.
  enum class Ending : std::uint8_t { kKept, kGivenUp };
  void EndAttempts(Node& owner, Ending ending, const std::string* step = nullptr);
  // Lends the message of a note about a topic again, or resets its items.
  void TakeBack(Node& run, const Event& note);

  // Runs reactions until there are none.
  void Drain();

  // The changes so far; nothing if there were none.
  [[nodiscard]] std::optional<Changes> Finish() &&;

 private:
  struct Reaction {
    Link* link;  // Null for the reaction that cancels the source's descendants.
    const Record* source;
    bool repeated = false;
    bool ends_run = false;  // With no link: this reaction is EndRun instead.
  };

  void React(const Reaction& reaction);
  // Tells a child's parent of its settlement, if that is a pending run.
  void TellRun(const Record& child);
  // Makes a schedule due if a time of its may have waited for this run.
  void TellSchedule(const Occasion& of_run);
  // The journal has handed over an operation, which may be a take.
  void NoteHandOver(Node& run, const std::string& name);
  // Gives a settlement its revision, its time and its body.
  void Stamp(Settlement& settlement, BodyPtr body);
  // For a settled run that has undos, or the settled step that ran them.
  void EndRun(const Record& run);
  // Cancels the steps that were left pending for the sake of their undos.
  void CancelUnfinishedSteps(const Family& of);
  void Follow(Node& node, std::string_view id, const Settlement& source, const Digest& digest = {});
  // Settles `node`, then the losers that it cancels, and theirs.
  void Settle(Node& node, Settlement settlement, BodyPtr body);
  const Record& SettleOne(Node& node, Settlement settlement, BodyPtr body);

  Graph& graph_;
  Header& header_;
  const Revision stored_revision_;
  Changes changes_;
  std::vector<Record> known_;
  std::deque<Record> settled_;
  IdMap<Record*> settled_by_id_;
  std::vector<Node*> touched_;
  absl::btree_map<Revision, const Record*> amended_;
  absl::btree_set<std::string> touched_queues_;
  absl::btree_map<std::pair<std::string, std::string>, Bursts> touched_groups_;
  // By their own parents' numbers, the settled promises whose descendants are still to be
  // cancelled. An ancestor's reaction comes first, and finds those descendants through this.
  absl::flat_hash_map<Sequence, std::vector<const Record*>> settled_parents_;
  std::deque<Reaction> reactions_;
  bool header_touched_ = false;
  // Settled nodes outlive the reactions and lists that still point at them.
  std::vector<std::unique_ptr<Node>> removed_;
};

}  // namespace promised::engine
