#pragma once

// What each command means: when it is refused, when it is a repeat, and what it
// sets in motion. A command that fails or repeats changes nothing. Tasks and heartbeats are in
// interpreter_leases.cc, parents in interpreter_parents.cc, and the commands that act on a queue or
// on many promises in interpreter_selections.cc. The runs of durable functions are in
// interpreter_journal.cc, interpreter_operations.cc, interpreter_restart.cc and
// interpreter_versions.cc. Items and messages are in interpreter_topics.cc, schedules in
// interpreter_schedules.cc, and the test clock in interpreter_advance.cc.

#include <cstddef>
#include <deque>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "core/engine/bounds.h"
#include "core/engine/cascade.h"
#include "core/engine/command.h"
#include "core/engine/graph.h"
#include "core/engine/replay.h"

namespace promised::engine {

// The ids under which a schedule that is due is likely to submit runs.
std::vector<std::string> RunIdsWantedBy(const Record& record, Time now);

class Interpreter {
 public:
  Interpreter(const std::string& name, Graph& graph, Header& header, Cascade& cascade,
              const Bounds& bounds)
      : name_(name), graph_(graph), header_(header), cascade_(cascade), bounds_(bounds) {}

  // Runs one command and all that it causes.
  Answer Run(const Command& command);

  // Fires the time of a node that is due, and runs all that this causes.
  void Expire(Node& node);
  // Does a bounded part of what a schedule that is due has to do. It may then still be due.
  void FireSchedule(Node& node);

 private:
  using Result = absl::StatusOr<WriteResult>;

  // A run with few attempts must still be undone if a worker dies meanwhile.
  static constexpr std::uint32_t kLeastUndoAttempts = 5;

  Result Apply(const Get& get);
  Result Apply(const Create& create);
  Result Apply(const Settle& settle);
  Result Apply(const Adopt& adopt);
  Result Apply(const Heartbeat& heartbeat);
  Result Apply(const Complete& complete);
  Result Apply(const Retry& retry);
  Result Apply(const Move& move);
  Result Apply(const SetSchedule& set);

  // These commands are not about one promise, so each makes its own answer.
  Answer Serve(const Lease& lease);
  Answer Serve(const ConfigureQueue& configure);
  Answer Serve(const RotateKey& rotate);
  Answer Serve(const CancelMany& cancel);
  Answer Serve(const RetryMany& retry);
  Answer Serve(const Write& write);
  Answer Serve(const ReadJournal& read);
  Answer Serve(const Announce& announce);
  Answer Serve(const Send& send);
  Answer Serve(const ReadTopic& read);
  Answer Serve(const ControlSchedule& control);
  Answer Serve(const Advance& advance);

  [[nodiscard]] Answer AnswerAbout(const std::string& id, WriteResult result) const;
  // Notes that a write which the step's lease fenced has been applied.
  void NoteProgress(const std::string& step_id);
  // Returns the answer to a fenced write that must not be applied, and otherwise nothing.
  [[nodiscard]] std::optional<Answer> CheckFence(const std::string& step_id, Sequence token,
                                                 const QueueScope& queues) const;

  // The answer to a write that comes too late.
  static WriteResult Repeat(const Record& record, const Digest& digest);
  [[nodiscard]] Time At(const When& when) const;
  void LockIn(Node& node, const std::string& target_id, const Digest& digest);
  // Starts the silence of a deferred or a lease afresh. It may last the usual time, or `at_least`.
  void Renew(Node& node, Duration at_least = {});
  // The fire time of a deferred or a step has come.
  void Lapse(Node& node);
  [[nodiscard]] bool IsLatestLease(const Node* node, Sequence token) const;
  [[nodiscard]] Task TaskFor(const Node& node) const;
  void FailAttempt(Node& node, Step step, std::string failure, std::optional<Duration> back_off);
  void TakeOutcome(Node& node, Step step, const Complete& complete);
  void Postpone(Node& node, Step step, Duration delay);
  void Suspend(Node& node, Step step, const Inputs& ids);
  // Queues the task of a step that is held or backing off.
  void Requeue(Node& node, const Digest& digest);
  // Ends a step's latest lease, at the cost of no attempt. The caller gives it its next stage.
  static Step Revoked(Step step);

  // Counts a lease against the rate of its task's group.
  void CountGroupLease(const Step& step);

  Result Control(const Node& node, const ControlSchedule& control, engine::Schedule& schedule);
  // Submits the runs of the times that wait, as far as it can. Returns when to try again.
  Time SubmitWaiting(const Node& node, engine::Schedule& schedule);
  // The present, if a time that waits may have its run; otherwise kNever.
  [[nodiscard]] Time WakeTimeOf(const Node& node, const engine::Schedule& schedule) const;
  // Stores a schedule, to fire at its next time or at `wake`.
  void Keep(Node& node, engine::Schedule schedule, Time wake);
  [[nodiscard]] bool HasPendingRun(const Node& schedule) const;
  void CancelPendingRuns(const Node& schedule);
  void MoveClock(Duration by);

  // What a step starts with when it becomes a run.
  [[nodiscard]] engine::Run NewRunOf(const Record& record) const;
  // Keeps a task for the workers that are like this one.
  void Bind(Node& node, Step& step, const Taker& worker);
  void ForgetAbsentWorkers(const std::string& queue);
  // Whether one more queue may have settings, once those that only absent workers gave are gone.
  bool MakeRoomForSettings();
  // A run has lost its worker, whose first bodies may have started with nothing on record.
  void SuspectUnrecordedSteps(Node& node);

  [[nodiscard]] absl::StatusOr<Events> EventsOf(const Record& record) const;
  void AppendEvents(Node& node, const Write& write);
  void Amend(Node& node, Judgement judgement);
  // See RecordRequest.hand_over_after.
  void HandOverAtOnce(Node& node, const Write& write, JournalView& view);
  void HoldAsDiverged(Node& node, Step step, const std::string& how);
  void MarkFailures(Node& node, const Inputs& names);
  void MarkRetry(Node& node);
  Result RetryFrom(Node& node, const Retry& retry);

  void Restart(Node& node, Step step, const Complete::Restart& next);
  // Cancels what a round leaves pending, and gives back the messages that it was not handed.
  void EndRound(Node& node, const std::string& mark_id);

  // The answer to a send whose key has been used; nothing if it has not.
  [[nodiscard]] std::optional<Answer> RepeatOf(const Send& send, const Record* owner) const;
  // `owner` is null if it is still to be made.
  [[nodiscard]] absl::Status AdmitSend(const Send& send, const Record* owner) const;
  // `actions` are those that would make an operation.
  [[nodiscard]] absl::Status AdmitTopicActions(const Record& run,
                                               std::span<const Action* const> actions) const;
  void OpenAttempt(Node& owner, const Item& item);
  void MakeAsk(const Send& send, const Record& message);
  // Gives a new message to the takes that wait for one, or else leaves it unread.
  void Post(Node& owner, const Record& message);
  // The unread messages of a topic that this commit knows of, oldest first.
  struct Mailbox {
    std::deque<Record> first;
    bool is_whole = false;
  };
  Mailbox& MailboxOf(const Record& owner, std::string_view topic) const;
  void MakeTake(Node& run, const Take& take, const std::string& id, Operation operation);
  void ReplyToAsk(const Record& run, const ReplyTo& reply);
  // Gives the outcome of the operation.
  Complete::Outcome StartRun(const Start& start);

  // Checks that all the actions of a write can be applied.
  [[nodiscard]] absl::Status AdmitActions(const Node& run, const Write& write) const;
  // Gives the child of each action.
  std::vector<Record> ApplyActions(Node& run, const Write& write);
  void MakeOperation(Node& run, const Action& action, const std::string& id);
  void TakeReport(Node& node, const StepReport& report, Sequence token, const std::string& worker);
  void MakeUndo(Node& run, const std::string& id);
  // The step that is to undo a settled run, if it waits for this lease of that run; otherwise null.
  [[nodiscard]] Node* UndoAwaiting(const Record& run, Sequence token) const;
  // Stores what the bodies of a cancelled run have given, for their undos.
  void KeepLateOutcomes(const Record& run, const Write& write);
  // Makes a run that has thrown wait for its undos. Returns false if it has none.
  bool UndoBeforeRejecting(Node& node, const Complete::Outcome& outcome, const Digest& digest);

  Result Claim(Found promise, const Create& create);
  // Checks that `parent_id`, which may be empty or unknown, can take `child`, which is null if it
  // is still to be made.
  [[nodiscard]] absl::Status AdmitChild(const std::string& parent_id, const Record* child) const;
  // Returns the answer to a write that names a parent, if its promise is a child of an earlier
  // promise with that parent's id, and otherwise nothing.
  [[nodiscard]] std::optional<Answer> CheckParentsLife(const std::string& id,
                                                       const std::string& parent_id) const;
  // Counts a new child of a promise, and returns the family that the child is to have.
  Shared<Family> Enrol(const std::string& parent_id, std::uint32_t grandchildren);
  void CancelIfParentSettled(Node& node);
  // Finds or makes the promise that a resolve, reject or cancel is for, with any parent.
  // `named` are its id, and then any that it adopts.
  template <typename Settling>
  absl::StatusOr<Found> FindTarget(const Settling& command, std::span<const std::string> named);

  [[nodiscard]] std::vector<Node*> Select(const Selector& selector) const;

  void LinkInputs(Node& node, const Create& create);
  void StartStep(Node& node, const Create& create);
  // Puts a node on the agenda, or fires it if its time has already come.
  void Schedule(Node& node);

  // Checks that each of `ids`, and any `parent`, exists or may be made, and that there is room for
  // those and for `more` besides.
  absl::Status Admit(std::span<const std::string> ids, bool create_missing, std::size_t more,
                     const std::string& parent = "") const;
  [[nodiscard]] absl::Status AdmitLinks(std::size_t count) const;
  [[nodiscard]] absl::Status AdmitTagBytes(std::size_t bytes) const;
  Found FindOrMake(const std::string& id);

  const std::string& name_;
  Graph& graph_;
  Header& header_;
  Cascade& cascade_;
  const Bounds& bounds_;
  mutable absl::flat_hash_map<Term, Mailbox> mailboxes_;
  std::uint64_t backfilled_times_ = 0;
};

}  // namespace promised::engine
