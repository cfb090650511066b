#pragma once

#include <deque>
#include <map>
#include <memory>
#include <optional>

#include "client/cpp/durable/attempt.h"
#include "client/cpp/durable/calls.h"
#include "client/cpp/durable/execution.h"
#include "client/cpp/durable/recorder.h"
#include "promised/completion.h"
#include "promised/durable.h"

namespace promised::remote {

// Drives an execution of a durable function under one lease, until it ends, is suspended or is
// withdrawn. It lives on its worker's loop.
class DurableRun : public std::enable_shared_from_this<DurableRun> {
 public:
  DurableRun(std::shared_ptr<Calls> calls, std::shared_ptr<HeldLease> lease,
             Execution::Owner execution, const ServeOptions& options);

  // Gives the task's answer. `function` is null for an execution that was suspended.
  Promise<Completion> Execute(RunFunction function);

  // Whether it ended by being suspended, so that its execution can go on under another lease.
  [[nodiscard]] bool is_suspended() const { return is_suspended_; }

 private:
  Promise<Completion> Drive(RunFunction function);

  // What is to be recorded, and the steps whose bodies start once it has been.
  struct Batch {
    Actions actions;
    std::size_t bytes = 0;
    std::vector<RunOperation*> starting;
    bool may_hand_over = false;
    bool leaves_unmade = false;
  };
  // Starts the bodies that need no record first. Gives nothing if there is no more to do.
  std::optional<Batch> NextBatch();
  // As many as fit of the ends, and then of `operations`, which are no steps.
  Batch BatchOf(const std::vector<RunOperation*>& operations);
  Promise<void> Record(Batch batch);
  Promise<void> RecordEnds();

  void StartBody(RunOperation& operation, bool is_reported);
  void MentionBodies();
  void WithdrawBodies();

  // Gives false if the run is to be suspended instead.
  Promise<bool> AwaitActivity();
  [[nodiscard]] bool SleepsPast(absl::Time time) const;
  // Gives whether it was woken.
  Promise<bool> Sleep(absl::Duration longest);
  void Wake();
  [[nodiscard]] bool is_stopping() const { return stops_at_ != absl::InfiniteDuration(); }
  [[nodiscard]] absl::Duration grace_left() const { return stops_at_ - SteadyNow(); }

  Promise<Completion> Finish();
  Promise<Completion> FinishThrown(Reason reason);
  Promise<Completion> GiveUp(Reason reason);
  void Release();

  const std::shared_ptr<Calls> calls_;
  const std::shared_ptr<HeldLease> lease_;
  const Execution::Owner execution_;
  const absl::Duration linger_;
  const absl::Duration grace_;
  Recorder recorder_;

  std::map<std::size_t, std::shared_ptr<Attempt>> running_;  // By RunOperation::number.
  std::deque<std::shared_ptr<Attempt>> ended_;  // Those whose ends are still to be recorded.
  std::optional<Reason> codec_failure_;         // Of a body's outcome. It fails the attempt.
  absl::AnyInvocable<void()> cancel_mention_;
  // When a worker that is being stopped gives up the bodies that are running, by SteadyNow.
  absl::Duration stops_at_ = absl::InfiniteDuration();
  std::optional<Deferred<void>> sleep_;
  bool is_woken_ = false;
  bool is_suspended_ = false;
};

// The answer to a task that could not go on for a reason other than its function's.
Completion AnswerForFailure(const Reason& reason);

}  // namespace promised::remote
