#include "client/cpp/durable/run.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "absl/time/clock.h"
#include "client/cpp/api/access.h"
#include "client/cpp/api/causes.h"
#include "client/cpp/api/coding.h"
#include "client/cpp/api/conversions.h"
#include "client/cpp/durable/storable.h"
#include "promised/timer.h"
#include "proto/operations/shared_fields.h"
#include "proto/rules/duration.h"
#include "proto/rules/limits.h"
#include "proto/text/text.h"

namespace promised::remote {
namespace {

// Only a single action may make a record larger. With the run's result it is within a request.
constexpr std::size_t kMaxRecordBytes = 4 * api::kMiB;
// A body that ends sooner than this is reported once, with its end.
constexpr absl::Duration kMentionAfter = absl::Milliseconds(10);
// A function that waits for no operation for this long will never go on.
constexpr absl::Duration kLongestBlock = absl::Seconds(10);

// The run is no longer this worker's.
struct LostRun : std::exception {};

const v1::Value& ValueIn(const v1::Action& action) {
  if (action.has_call()) return action.call().value();
  if (action.has_start()) return action.start().value();
  if (action.has_send()) return action.send().value();
  return action.reply().has_reason() ? action.reply().reason() : action.reply().value();
}

// This waits until an operation is made, so that a replay neither asks the codec nor depends on it.
void EncodeRequest(const Codec* codec, RunOperation& operation) {
  Plan& plan = operation.plan;
  if (codec == nullptr || plan.is_encoded) return;
  EncodeValues(codec, *plan.request);
  plan.is_encoded = true;
  const absl::Status status = api::CheckValue("value", ValueIn(*plan.request));
  if (!status.ok()) {
    Refuse(absl::StrCat(api::Quote(operation.name), " cannot be stored: ", status.message()));
  }
}

}  // namespace

// A token, a limit or a codec is no fault of the run, which may go on in another attempt.
Completion AnswerForFailure(const Reason& reason) {
  if (absl::IsInvalidArgument(reason.status()) && reason.As<CodecError>() == nullptr) {
    return Completion::Reject(ReasonToSend(reason));
  }
  return RetryAfter(reason);
}

DurableRun::DurableRun(std::shared_ptr<Calls> calls, std::shared_ptr<HeldLease> lease,
                       Execution::Owner execution, const ServeOptions& options)
    : calls_(std::move(calls)),
      lease_(std::move(lease)),
      execution_(std::move(execution)),
      linger_(lease_->test_clock ? absl::ZeroDuration() : options.linger),
      grace_(options.grace),
      recorder_(*calls_, *lease_, *execution_) {}

Promise<Completion> DurableRun::Execute(RunFunction function) {
  execution_->lease = lease_;
  execution_->on_activity = [this] { Wake(); };
  lease_->on_withdrawn = [weak = weak_from_this()] {
    const auto self = weak.lock();
    if (self == nullptr) return;
    self->WithdrawBodies();
    self->Wake();
  };
  lease_->on_stop = [weak = weak_from_this()] {
    const auto self = weak.lock();
    if (self == nullptr) return;
    // With an infinite grace it must still count as stopping.
    self->stops_at_ = SteadyNow() + std::min(self->grace_, absl::Hours(24) * 365);
    self->Wake();
  };
  if (lease_->stopping) lease_->on_stop();
  // These handlers keep the run for its coroutines.
  const auto self = shared_from_this();
  return Drive(std::move(function))
      .Catch([self](const Reason& reason) { return self->GiveUp(reason); })
      .Then([self](const Completion& answer) {
        self->Release();
        return answer;
      });
}

Promise<Completion> DurableRun::Drive(RunFunction function) {
  Execution& execution = *execution_;
  const Promise<void> read = function ? recorder_.Load() : recorder_.CatchUp();
  co_await read;
  if (function && !lease_->withdrawn) execution.Start(function);
  for (;;) {
    if (!execution.is_still()) co_await execution.Blocked();
    is_woken_ = false;
    if (lease_->withdrawn) throw LostRun();
    if (execution.end) break;
    if (codec_failure_) codec_failure_->Throw();
    recorder_.TakeNews();
    RunOperation* next = execution.next();
    if (next != nullptr && next->is_settled() && !execution.journal.needs_verdict &&
        !execution.has_unplaced) {
      co_await execution.HandOver(*next, *calls_);
      continue;
    }
    std::optional<Batch> batch = NextBatch();
    if (batch) {
      const Promise<void> recorded = Record(*std::move(batch));
      co_await recorded;
      continue;
    }
    if (is_stopping() && (running_.empty() || grace_left() <= absl::ZeroDuration())) {
      co_return Completion::Postpone();
    }
    const bool goes_on = co_await AwaitActivity();
    if (!goes_on) {
      is_suspended_ = true;
      co_return Access::SuspendRun(execution.journal.revision);
    }
  }
  co_return Finish();
}

std::optional<DurableRun::Batch> DurableRun::NextBatch() {
  std::vector<RunOperation*> steps;
  std::vector<RunOperation*> others;
  if (!is_stopping()) {
    for (const auto& [number, operation] : execution_->unmade) {
      (operation->plan.step ? steps : others).push_back(operation);
    }
  }
  // A body may tell others of a signal, so that must be there first. An undo must know of its step.
  if (others.empty() && recorder_.allows_bodies() &&
      std::ranges::none_of(steps, &RunOperation::has_undo)) {
    for (RunOperation* step : std::exchange(steps, {})) StartBody(*step, /*is_reported=*/false);
    if (ended_.empty() && (!running_.empty() || recorder_.is_complete())) return std::nullopt;
  }
  Batch batch = BatchOf(others);
  batch.may_hand_over = batch.actions.size() == 1 && steps.empty() && others.empty();
  if (batch.leaves_unmade) return batch;
  for (RunOperation* step : steps) {
    if (std::cmp_equal(batch.actions.size(), api::kMaxActions)) break;
    v1::StepReport& report = *step->Address(*batch.actions.Add()).mutable_step();
    report.set_attempt(step->due_attempt());
    report.set_undo(step->has_undo());
    if (step->has_undo()) lease_->has_undo = true;
    batch.starting.push_back(step);
  }
  return batch;
}

DurableRun::Batch DurableRun::BatchOf(const std::vector<RunOperation*>& operations) {
  // If this throws, the ends are still there to be recorded.
  for (RunOperation* operation : operations) {
    EncodeRequest(execution_->inputs.codec.get(), *operation);
  }
  Batch batch{.leaves_unmade = is_stopping()};
  const auto admit = [&batch](std::size_t bytes) {
    const bool fits =
        batch.actions.empty() || (batch.bytes + bytes <= kMaxRecordBytes &&
                                  std::cmp_less(batch.actions.size(), api::kMaxActions));
    if (fits) batch.bytes += bytes;
    return fits;
  };
  for (; !ended_.empty() && admit(ended_.front()->bytes()); ended_.pop_front()) {
    ended_.front()->Describe(*batch.actions.Add());
  }
  for (const RunOperation* operation : operations) {
    if (!admit(operation->plan.request->ByteSizeLong())) {
      batch.leaves_unmade = true;
      break;
    }
    operation->Address(*batch.actions.Add() = *operation->plan.request);
  }
  return batch;
}

Promise<void> DurableRun::Record(Batch batch) {
  return recorder_.Record(std::move(batch.actions), batch.may_hand_over)
      .Then([this, starting = std::move(batch.starting),
             leaves_unmade = batch.leaves_unmade](bool is_ours) {
        if (!is_ours || lease_->withdrawn) throw LostRun();
        execution_->has_unplaced = execution_->has_unplaced && leaves_unmade;
        for (RunOperation* step : starting) {
          if (step->due_attempt() != 0) StartBody(*step, /*is_reported=*/true);
        }
      });
}

Promise<void> DurableRun::RecordEnds() { return Record(BatchOf({})); }

void DurableRun::StartBody(RunOperation& operation, bool is_reported) {
  const v1::RunDetail& run = execution_->journal.run;
  std::string key = operation.key;
  if (key.empty()) {
    key = absl::StrCat(lease_->id, "/", run.round_prefix(),
                       absl::StrReplaceAll(operation.name, {{"/", run.key_slash()}}),
                       run.key_suffix());
  }
  operation.started = operation.due_attempt();
  const auto attempt =
      std::make_shared<Attempt>(operation, std::move(key), lease_, execution_->inputs.codec);
  attempt->is_reported = is_reported;
  execution_->unmade.erase(operation.number);
  running_[operation.number] = attempt;
  execution_->bodies = running_.size();
  if (!is_reported && !cancel_mention_) {
    cancel_mention_ = internal::StartTimer(kMentionAfter, [weak = weak_from_this()] {
      if (const auto self = weak.lock()) self->MentionBodies();
    });
  }
  // A body may refer to the function's frames, so those last as long as it does.
  attempt->Run([self = shared_from_this(), number = operation.number] {
    std::shared_ptr<Attempt> over = std::move(self->running_.extract(number).mapped());
    self->execution_->bodies = self->running_.size();
    if (over->codec_failure()) self->codec_failure_ = over->codec_failure();
    if (over->has_outcome()) self->ended_.push_back(std::move(over));
    self->Wake();
  });
}

void DurableRun::MentionBodies() {
  cancel_mention_ = nullptr;
  std::vector<const Attempt*> unreported;
  for (const auto& [number, attempt] : running_) {
    if (!std::exchange(attempt->is_reported, true)) unreported.push_back(attempt.get());
  }
  recorder_.Mention(unreported);
}

void DurableRun::WithdrawBodies() {
  execution_->Withdraw();
  for (const auto& [number, attempt] : running_) attempt->Withdraw();
}

Promise<bool> DurableRun::AwaitActivity() {
  const std::size_t outstanding = execution_->outstanding.size();
  const bool is_idle = running_.empty();
  if (is_idle && outstanding == 0) {
    return Sleep(kLongestBlock).Then([](bool is_woken) {
      if (is_woken) return true;
      throw RetryError(
          "the function waits for something that is not one of its operations, such as a limiter "
          "or a lock that other runs share; await only the operations of its RunContext, and make "
          "limiters inside the function");
    });
  }
  if (is_idle && !is_woken_ &&
      (linger_ <= absl::ZeroDuration() || SleepsPast(absl::Now() + linger_))) {
    return Resolve(false);
  }
  if (outstanding > running_.size()) recorder_.Follow([this] { Wake(); });
  return is_idle ? Sleep(linger_) : Sleep(grace_left()).Then([] { return true; });
}

bool DurableRun::SleepsPast(absl::Time time) const {
  return std::ranges::all_of(execution_->outstanding, [time](const auto& numbered) {
    const v1::Entry* entry = numbered.second->entry.get();
    if (entry == nullptr) return false;
    if (entry->has_retry_time()) return api::FromMessage(entry->retry_time()) > time;
    // A message may come at any time before a take gives up.
    return entry->type() == v1::OPERATION_TYPE_SLEEP &&
           api::FromMessage(entry->promise().fire_time()) > time;
  });
}

Promise<bool> DurableRun::Sleep(absl::Duration longest) {
  if (std::exchange(is_woken_, false)) return Resolve(true);
  const Deferred<void>& sleep = sleep_.emplace();
  absl::AnyInvocable<void()> cancel;
  if (longest != absl::InfiniteDuration()) {
    cancel = internal::StartTimer(longest, [sleep] { sleep.Resolve(); });
  }
  return sleep.promise().Then([this, cancel = std::move(cancel)]() mutable {
    if (cancel) cancel();
    return std::exchange(is_woken_, false);
  });
}

void DurableRun::Wake() {
  is_woken_ = true;
  if (sleep_) sleep_->Resolve();
}

Promise<Completion> DurableRun::Finish() {
  const Outcome<Value>& end = *execution_->end;
  if (end.fulfilled() ? execution_->restarts : !lease_->hold) WithdrawBodies();
  for (;;) {
    std::vector<RunOperation*> due;
    for (const auto& [number, operation] : execution_->unmade) {
      if (operation->outlasts_function()) due.push_back(operation);
    }
    const std::size_t count = ended_.size() + due.size();
    const bool departed = execution_->journal.departed;
    if (!end.fulfilled() && !departed && due.empty()) co_return FinishThrown(end.reason());
    Batch batch = BatchOf(due);
    if (end.fulfilled() && !departed && std::cmp_equal(batch.actions.size(), count) &&
        batch.bytes <= kMaxRecordBytes) {
      const Value value = Storable(end.value());
      co_return Access::WithRecord(
          execution_->restarts ? Access::RestartRun(value) : Completion(value),
          recorder_.MakeLast(std::move(batch.actions)));
    }
    const Promise<void> recorded = Record(std::move(batch));
    co_await recorded;
  }
}

Promise<Completion> DurableRun::FinishThrown(Reason reason) {
  const bool hold = lease_->hold;
  for (;;) {
    if (lease_->withdrawn) throw LostRun();
    if (!ended_.empty() || (hold && !recorder_.is_complete())) {
      co_await RecordEnds();
      continue;
    }
    if (running_.empty() || !(hold || lease_->has_undo)) break;
    if (grace_left() <= absl::ZeroDuration()) co_return Completion::Postpone();
    co_await Sleep(grace_left());
  }
  if (reason.As<RetryError>() != nullptr) co_return RetryAfter(reason);
  std::vector<std::string> failed;
  if (hold) failed = execution_->FailuresBehind(reason);
  co_return Access::WithRecord(
      Access::RejectRun(ReasonToSend(reason), KindOf(reason), std::move(failed)),
      recorder_.MakeLast({}));
}

// The task keeps its place among the worker's until the bodies have stopped. If the run has been
// rejected, its undos wait until this lease ends, and need what the bodies give.
Promise<Completion> DurableRun::GiveUp(Reason reason) {
  if (reason.As<LostRun>() != nullptr) lease_->withdrawn = true;
  WithdrawBodies();
  for (;;) {
    if (!ended_.empty() && (!lease_->withdrawn || lease_->has_undo)) {
      // If this fails, the next attempt or the undos begin with what is stored.
      const Promise<void> recorded =
          lease_->withdrawn ? recorder_.RecordLate(BatchOf({}).actions) : RecordEnds();
      const Promise<void> tried = recorded.Catch([] {});
      co_await tried;
      continue;
    }
    if (!lease_->withdrawn && !lease_->has_undo) break;
    if (running_.empty() || grace_left() <= absl::ZeroDuration()) break;
    co_await Sleep(grace_left());
  }
  if (lease_->withdrawn) co_return Completion::Postpone();
  co_return AnswerForFailure(reason);
}

void DurableRun::Release() {
  execution_->on_activity = nullptr;
  execution_->lease = nullptr;
  lease_->on_withdrawn = nullptr;
  if (cancel_mention_) std::exchange(cancel_mention_, nullptr)();
  calls_->Close();
  if (!is_suspended_) WithdrawBodies();
}

}  // namespace promised::remote
