#pragma once

// What one server that never fails would answer, given the calls in the order
// of their transactions. It shares no code with the engine.
//
// It covers the requests that Workload makes: they are valid, and every join has an input.

#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "promised/v1/promised.pb.h"
#include "tests/simulation/journal.h"
#include "tests/simulation/model_graph.h"
#include "tests/simulation/model_queue.h"
#include "tests/simulation/turn.h"

namespace promised::test {

class Model {
 public:
  // How long the servers choose to put off one time of a schedule. A commit may not show that.
  using Jitter = Micros (*)(const v1::SetScheduleRequest& settings, Micros time);

  Model(Journal& journal, Micros retention, std::size_t max_deleted, std::size_t max_unread,
        Jitter jitter)
      : journal_(journal),
        retention_(retention),
        max_deleted_(max_deleted),
        max_unread_(max_unread),
        jitter_(jitter),
        graph_(journal) {}

  // Call it first for every transaction, even one that does nothing.
  void OnTransaction(const Turn& turn);
  // Calls go between these two. `turn` must last until the end. `backlog` is how long its oldest
  // operation has waited. A turn that a schedule stops early runs no calls, and gives false.
  [[nodiscard]] bool BeginTurn(const Turn& turn, Micros backlog);
  void EndTurn();
  // Any operation but a deletion.
  v1::Answer Run(const v1::Operation& operation);
  // `stored_key` is what Turn::Task has for the request's key.
  v1::LeaseResponse Lease(const v1::LeaseRequest& request, const std::string& stored_key);

  // Each of these two is a transaction of its own. A deletion gives nothing, and must be tried
  // again, if a time that is due has to be dealt with first. `earlier` has the answers that
  // precede it in its batch.
  std::optional<v1::Answer> RunDeletion(const Turn& turn, const v1::Operation& operation,
                                        const v1::BatchResponse& earlier);
  void Sweep(const Turn& turn);
  // Call it when retention has had time for all its work.
  void RequireNoGarbage(Micros now) const;

  // A task that a worker who asked at `now` would have to be given; null if there is none.
  [[nodiscard]] const ModelPromise* Leasable(const v1::LeaseRequest& request, Micros now) const;

  // A value that is dropped or deleted while its reply is on the way comes as a
  // reference. This writes out those in a described reply, and leaves any other.
  [[nodiscard]] std::string ExpandDropped(std::string reply) const;

  [[nodiscard]] const ModelGraph& graph() const { return graph_; }
  [[nodiscard]] std::uint64_t revision() const { return graph_.history.size(); }
  [[nodiscard]] std::uint64_t swept() const { return graph_.swept; }
  [[nodiscard]] std::uint64_t latest_token() const { return latest_token_; }
  [[nodiscard]] int commits() const { return commits_; }
  [[nodiscard]] int steps_followed() const { return steps_followed_; }
  [[nodiscard]] int deletions() const { return deletions_; }

 private:
  using Result = absl::StatusOr<v1::WriteResult>;

  static Micros ToMicros(const google::protobuf::Duration& duration);
  // What makes a write the repeat of another.
  static std::string ContentOf(v1::Operation write);
  // It leaves schedules alone.
  void Expire();

  // model_clock.cc
  void SetClock(const Turn& turn);
  void FollowStep(const Turn& turn);
  void BeginDuration(ModelPromise& promise) const;
  void CheckDrift(const ModelPromise& promise);
  void CheckExpired(const ModelPromise& promise);

  // model_silences.cc
  // When this turn's server last came back from an outage, a long stall or a step of the clock.
  [[nodiscard]] Micros EndOfOutage() const;
  // The alarm of a lease or of a deferred's heartbeats is due. Returns false, having put it off, if
  // the server has not truly heard that long a silence.
  bool SilenceIsTooLong(ModelPromise& promise, Micros allowed);

  // model_writes.cc
  // Sets `id` to that of the promise in the answer.
  Result Apply(const v1::Operation& operation, std::string& id);
  // Gives the answer to a write that its lease does not allow.
  std::optional<Result> CheckFence(const std::string& step_id, std::uint64_t token,
                                   std::string& id);
  // Whether a write names as the parent a later promise than the one that its promise has.
  bool NamesLaterParent(const std::string& id, const std::string& parent_id);
  // `start` sets up what is particular to the kind.
  Result Create(const auto& request, v1::Kind kind, const std::vector<std::string>& inputs,
                const auto& start);
  Result Settle(const auto& request, bool create_missing, const ModelOutcome& outcome);
  Result Adopt(const v1::ResolveRequest& request);
  // Makes the deferred that a resolve or a reject names, if need be, and gives it its parent.
  absl::Status MakeTarget(const std::string& id, const std::string& parent_id);
  absl::Status CheckRing(const ModelPromise* child, const std::string& parent_id);
  void CancelIfParentSettled(ModelPromise& child);
  [[nodiscard]] Result Repeat(const ModelPromise& promise) const;

  // model_leases.cc
  // A queue's queued tasks as one worker finds them, oldest first.
  struct Offer {
    std::vector<std::pair<const ModelPromise*, std::string>> withheld;  // Each with the reason.
    std::vector<const ModelPromise*> allowed;
    // Those of `allowed` that are not at the edge of a rate, and so may not be kept back.
    std::vector<const ModelPromise*> owed;
  };
  v1::Answer ConfigureQueue(const v1::ConfigureQueueRequest& request);
  [[nodiscard]] v1::Queue QueueToMessage(const std::string& name) const;
  [[nodiscard]] const ModelQueue& SettingsOf(const std::string& queue) const;
  [[nodiscard]] std::size_t Count(const std::string& queue, v1::Stage stage) const;
  // Among the tasks with the queue and the group of `step`.
  [[nodiscard]] std::size_t CountInGroup(const ModelPromise& step,
                                         bool (*counts)(const ModelPromise&)) const;
  // These two name the limit that keeps a task from a lease, and are null if none does. Only the
  // first applies to a lapsed lease that comes back.
  [[nodiscard]] const char* WhyNoRoom(const ModelPromise& step) const;
  [[nodiscard]] const char* LimitOn(const ModelPromise& step, Micros now) const;
  [[nodiscard]] Offer OfferTo(const v1::LeaseRequest& request, Micros now) const;
  // The next task that the commit gives to the lease with this key; null if there is none.
  [[nodiscard]] ModelPromise* NextGiven(const std::string& stored_key) const;
  // `taken` has what the same lease was given before.
  void CheckChoice(const ModelPromise& given, const Offer& offer,
                   const std::vector<const ModelPromise*>& taken);
  void Grant(ModelPromise& step, const v1::LeaseRequest& request);
  std::vector<const ModelPromise*> TakeTasks(const v1::LeaseRequest& request,
                                             const std::string& stored_key);

  // model_tasks.cc
  Result Heartbeat(const v1::HeartbeatRequest& request);
  Result HeartbeatOfDeferred(const v1::HeartbeatRequest& request);
  Result Complete(const v1::CompleteRequest& request);
  Result Retry(const v1::RetryRequest& request);
  [[nodiscard]] bool IsLatestLease(const ModelPromise& step, std::uint64_t token) const;
  // Whether a task is kept from a worker, since it may kill that and the worker has such a task.
  [[nodiscard]] bool IsKeptApart(const ModelPromise& step, const std::string& worker) const;
  void Renew(ModelPromise& step) const;
  void Delay(ModelPromise& step, Micros until, bool for_duration);
  void EndStage(ModelPromise& promise);
  void EndLease(ModelPromise& step);
  void EndAttempt(ModelPromise& step, const std::string& failure) const;
  void FailAttempt(ModelPromise& step, const std::string& failure, std::optional<Micros> rest);
  void HandBack(ModelPromise& step, const v1::CompleteRequest& request);
  // Does nothing, and returns false, unless the step is held or backing off.
  bool Requeue(ModelPromise& step, bool dry_run);
  void CheckStored(ModelPromise& promise);

  // model_versions.cc
  v1::Answer Announce(const v1::AnnounceRequest& request);
  Result Move(const v1::MoveRequest& request);
  void ForgetAbsentWorkers(const std::string& queue);
  void CheckAnnouncements();
  // Null if a worker of that kind and version may take the task.
  [[nodiscard]] const char* WhyNotFor(const ModelPromise& step, const v1::LeaseRequest& request,
                                      Micros now) const;
  void Bind(ModelPromise& step, bool journal, std::uint32_t version);
  // Ends the latest lease, at the cost of no attempt.
  static void Revoke(ModelPromise& step);

  // model_journal.cc
  absl::StatusOr<v1::Answer> Record(const v1::RecordRequest& request);
  void AppendEvents(ModelPromise& step, const v1::RecordRequest& request);
  // `before` is the run's revision before the request, and `children` are those of its actions.
  void HandOverAtOnce(ModelRun& run, const v1::RecordRequest& request, std::uint64_t before,
                      std::vector<const ModelPromise*> children);
  // Empty if other promises have each id that the action's child may have.
  [[nodiscard]] std::string ChildIdFor(const ModelPromise& run, const v1::Action& action) const;
  absl::Status AdmitActions(const ModelPromise& run, const v1::RecordRequest& request);
  std::vector<const ModelPromise*> ApplyActions(ModelPromise& run,
                                                const v1::RecordRequest& request);
  ModelPromise& MakeChild(ModelPromise& run, const std::string& id);
  void MakeUndo(ModelPromise& run);
  void MakeOperation(ModelPromise& run, const v1::Action& action, const std::string& id,
                     const std::string& space);
  void TakeReport(ModelPromise& step, const v1::StepReport& report, std::uint64_t token,
                  const std::string& worker);
  void Pause(ModelPromise& step, Micros rest);
  // The undo of a settled run, if it has waited for this lease of that run and not begun since.
  static ModelPromise* UndoAwaiting(const ModelPromise& run, std::uint64_t token);
  void KeepLateOutcomes(const ModelPromise& run, const v1::RecordRequest& request);
  static void HoldForFailures(ModelPromise& step, const v1::CompleteRequest& request);
  void SetFailuresAside(ModelRun& run);
  Result RetryFrom(ModelPromise& step, const std::string& name);

  // model_topics.cc
  absl::StatusOr<v1::Answer> Send(const v1::SendRequest& request);
  // The item that has the request's key; null if none has.
  const ModelPromise* SentBefore(const v1::SendRequest& request);
  ModelPromise& MakeOwner(const v1::SendRequest& request);
  Result Submit(const v1::StepRequest& request, std::string id);
  const ModelPromise& AddSent(ModelPromise& owner, const v1::SendRequest& request);
  // Gives the attempt that a fenced send belongs to.
  std::uint32_t JoinSenders(ModelPromise& owner, const v1::SendRequest& request);
  void MakeAsk(ModelPromise& owner, ModelPromise& message, const v1::SendRequest& request);
  void BeginTake(ModelPromise& take, const v1::Take& request);
  void Reply(const ModelPromise& run, const v1::ReplyTo& request);
  void StartRun(ModelPromise& operation, const v1::StepRequest& request);

  // model_restart.cc
  void Restart(ModelPromise& step, const v1::CompleteRequest& request);
  void EndRound(ModelPromise& run, std::uint64_t token);

  // model_schedules.cc
  Result SetSchedule(const v1::SetScheduleRequest& request);
  v1::Answer ControlSchedule(const v1::ControlScheduleRequest& request);
  // Returns false if the turn ends with that.
  bool FireSchedules();
  void CheckSchedules();
  // The rest take a pending schedule.
  v1::WriteResult SetPaused(ModelPromise& promise, bool paused);
  v1::WriteResult Clear(ModelPromise& promise);
  v1::WriteResult RunNow(ModelPromise& promise);
  v1::WriteResult Backfill(ModelPromise& promise, const v1::Backfill& request);
  // The clock has stepped back to `now`, so the times after that come again.
  void Rewind(ModelPromise& promise, Micros now);
  void Fire(ModelPromise& promise);
  // Skips each time that has come, or has it wait for its run.
  void DecideDueTimes(ModelPromise& promise);
  void Skip(ModelPromise& promise, Micros time, v1::SkipCause cause);
  // Whether the commit shows that the server went on to a time that may have its run.
  [[nodiscard]] bool WentOnTo(const ModelPromise& promise, Micros time) const;
  void MakeRun(ModelPromise& promise, Micros time);
  void ReplaceRuns(const ModelPromise& promise);
  [[nodiscard]] bool MayStartRun(const ModelPromise& promise) const;
  void SetNext(ModelPromise& promise, Micros time);
  void SetAlarm(ModelPromise& promise) const;

  // model_retention.cc
  // Null unless retention must leave something that it has passed, whoever needs its value.
  [[nodiscard]] const char* WhyKept(const ModelPromise& promise) const;
  // Null if no promise that is kept needs it.
  [[nodiscard]] const ModelPromise* WhoNeeds(const ModelPromise& promise) const;

  // model_selections.cc
  v1::Answer CancelMany(const v1::CancelManyRequest& request);
  v1::Answer RetryMany(const v1::RetryManyRequest& request);
  v1::Answer Delete(const v1::DeleteRequest& request, const Turn& turn,
                    const v1::BatchResponse& earlier);
  bool IsBeingRead(const ModelPromise& promise, const v1::BatchResponse& earlier);
  v1::Answer DeleteNamespace(const v1::DeleteNamespaceRequest& request, const Turn& turn);
  // The settled promises that a deletion takes unless they are needed.
  std::vector<ModelPromise*> Gather(const v1::DeleteRequest& request, v1::Affected& affected);
  // The items that are kept, of any of these.
  [[nodiscard]] std::vector<ModelPromise*> ItemsOf(const std::vector<ModelPromise*>& owners) const;
  void Skip(const ModelPromise& promise, v1::SkipReason reason, v1::Affected& affected);

  Journal& journal_;
  const Micros retention_;
  const std::size_t max_deleted_;
  const std::size_t max_unread_;
  const Jitter jitter_;
  ModelGraph graph_;
  std::map<std::string, ModelQueue> queues_;
  std::map<std::string, std::vector<Turn::Announcement>> announced_;
  // It has had no write since it was last deleted, or ever.
  bool vacant_ = true;
  std::string fenced_by_;  // The step whose lease the current operation has passed, if any.
  int commits_ = 0;
  int steps_followed_ = 0;
  int deletions_ = 0;
  std::set<std::string> deleted_ids_;
  Micros committed_clock_{};
  // For each revision, the earliest time that retention may take it to have settled at.
  std::map<std::uint64_t, Micros> settled_by_;
  // For each key, with its scope: the latest item that had it, and the latest that had an ask.
  struct Sent {
    const ModelPromise* item = nullptr;
    const ModelPromise* asking = nullptr;
  };
  std::map<std::string, Sent> sent_;
  std::uint64_t latest_token_ = 0;
  // For each server, the namespace's clock when it last loaded it or followed a step.
  std::map<std::size_t, Micros> resumed_at_;
  // For each server, at least how many turns in a row it has given to schedules alone.
  std::map<std::size_t, int> turns_for_schedules_;

  const Turn* turn_ = nullptr;
  Micros backlog_{};
  std::uint64_t taken_in_turn_ = 0;  // How many times it has skipped as taken.
  bool hides_parent_ = false;        // From the answer to the current operation.
  std::uint64_t revision_before_turn_ = 0;
  bool changed_ = false;
  // The operation being run, serialized.
  std::string write_;
};

}  // namespace promised::test
