#include "client/cpp/durable/attempt.h"

#include <algorithm>
#include <exception>
#include <stdexcept>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/cpp/api/causes.h"
#include "client/cpp/api/coding.h"
#include "client/cpp/api/conversions.h"
#include "client/cpp/durable/storable.h"
#include "promised/timer.h"
#include "proto/operations/shared_fields.h"
#include "proto/rules/duration.h"
#include "proto/rules/limits.h"

namespace promised {

bool StepInfo::withdrawn() const {
  if (!state_->is_due()) return false;
  return state_->is_known = true;
}

void StepInfo::OnWithdrawn(absl::AnyInvocable<void()> notice) const {
  if (state_->has_ended) return;
  if (!state_->is_given) return state_->notices.push_back(std::move(notice));
  state_->is_known = true;
  Resolve().Then(std::move(notice));
}

Promise<std::uint64_t> StepInfo::SendValue(const std::string& topic, const Value& value) const {
  if (state_->has_ended) {
    throw StatusError(absl::FailedPreconditionError(
        "the step's body has ended, so it can send no more; send before it returns"));
  }
  if (withdrawn()) return remote::WithdrawnSend();
  if (state_->outbox == nullptr) {
    state_->outbox = std::make_shared<remote::Outbox>(state_->lease, state_->name, attempt_);
  }
  return state_->outbox->Send(topic, value);
}

namespace remote {
namespace {

constexpr absl::Duration kLongestBodyPause = absl::Minutes(1);
// A step that names no number of attempts gets this many if it asks for them with a RetryError.
constexpr std::uint32_t kAttemptsOnRequest = 5;

absl::Status CheckOutcome(const v1::StepReport& report) {
  if (report.has_retry()) return api::CheckDuration("after", report.retry().after());
  if (report.has_reason()) return api::CheckValue("reason", report.reason());
  return api::CheckValue("value", report.value());
}

}  // namespace

Attempt::Attempt(const RunOperation& operation, std::string key, std::shared_ptr<HeldLease> lease,
                 std::shared_ptr<const Codec> codec)
    : operation_(operation),
      plan_(operation.plan.step),
      codec_(std::move(codec)),
      info_(std::move(key), operation.started, state_) {
  state_->lease = std::move(lease);
  state_->name = operation.name;
  state_->timeout_at = began_ + plan_->timeout;
  report_.set_attempt(operation.started);
  report_.set_undo(operation.has_undo());
}

void Attempt::Run(std::function<void()> on_over) {
  // Only the body's handlers own it, so that a loop that is destroyed frees it.
  const auto kept = std::make_shared<const std::function<void()>>(std::move(on_over));
  on_over_ = kept;
  if (plan_->timeout != absl::InfiniteDuration()) {
    cancel_timer_ = internal::StartTimer(plan_->timeout, [weak = weak_from_this()] {
      const auto self = weak.lock();
      if (self == nullptr) return;
      self->cancel_timer_ = nullptr;
      self->Withdraw();
      self->End([self] { self->TimeOut(); });
    });
  }
  const auto self = shared_from_this();
  const Deferred<Value> result;
  result.Try([&] { return plan_->body(info_); });
  result.promise().Then(
      [self, kept](const Value& value) { self->OnBodyEnded(Outcome<Value>::Fulfilled(value)); },
      [self, kept](const Reason& reason) { self->OnBodyEnded(Outcome<Value>::Rejected(reason)); });
}

void Attempt::Withdraw() {
  state_->is_given = true;
  for (auto& notice : std::exchange(state_->notices, {})) {
    state_->is_known = true;
    Resolve().Then(std::move(notice));
  }
}

void Attempt::Describe(v1::Action& action) const {
  v1::StepReport& report = *operation_.Address(action).mutable_step();
  report = report_;
  *report.mutable_elapsed() = api::ToMessage(took_.value_or(SteadyNow() - began_));
}

void Attempt::OnBodyEnded(const Outcome<Value>& outcome) {
  state_->has_ended = true;
  state_->notices.clear();
  if (took_) return;
  const bool was_told = state_->is_known || (state_->is_due() && !outcome.fulfilled() &&
                                             absl::IsCancelled(outcome.reason().status()));
  if (was_told && state_->has_timed_out()) return End([this] { TimeOut(); });
  End([this, outcome, was_told] { Conclude(outcome, was_told); });
}

void Attempt::End(absl::AnyInvocable<void()> conclude) {
  took_ = SteadyNow() - began_;
  if (cancel_timer_) std::exchange(cancel_timer_, nullptr)();
  auto finish = [self = shared_from_this(), on_over = on_over_.lock(),
                 conclude = std::move(conclude)]() mutable {
    conclude();
    self->EncodeReport();
    if (on_over != nullptr) (*on_over)();
  };
  if (state_->outbox == nullptr) return finish();
  state_->outbox->Answered().Then(std::move(finish));
}

void Attempt::Conclude(const Outcome<Value>& outcome, bool was_told) {
  const std::optional<Reason> refusal = state_->outbox ? state_->outbox->refusal() : std::nullopt;
  // A send may be the first to learn that the run is no longer this worker's.
  was_told = was_told || (refusal && state_->lease->withdrawn);
  if (refusal && refusal->As<CodecError>() != nullptr) {
    codec_failure_ = refusal;
  } else if (!outcome.fulfilled()) {
    if (!was_told) Fail(outcome.reason());
  } else if (refusal && !was_told) {
    // The body has had its effect, so its undo must be run.
    Fail(*refusal);
    report_.set_timed_out(true);
  } else if (report_.undo() || !(was_told || state_->is_given)) {
    // A body that was told to stop may have given half a result, which only its undo can use.
    *report_.mutable_value() = Writable(Storable(outcome.value()));
  }
}

void Attempt::TimeOut() {
  Withdraw();
  report_.set_timed_out(true);
  Fail(std::runtime_error(
      absl::StrCat("the attempt timed out after ", api::FormatDuration(plan_->timeout))));
  if (report_.has_reason()) report_.mutable_error()->set_name("TimeoutError");
}

void Attempt::Fail(const Reason& reason) {
  const auto* asked = reason.As<RetryError>();
  const std::uint32_t number = report_.attempt();
  const std::uint32_t attempts = plan_->attempts.value_or(asked ? kAttemptsOnRequest : 1);
  // The client's own outage is no failure of the step, so it has no limit.
  const bool is_outage = reason.As<OutageError>() != nullptr;
  if (!is_outage && (number >= attempts || reason.As<RemoteError>() != nullptr)) {
    *report_.mutable_reason() = Writable(ReasonToSend(reason));
    *report_.mutable_error() = KindOf(reason);
    return;
  }
  const absl::Duration usual = std::min(plan_->backoff * (1 << std::min(number - 1, 20U)),
                                        std::max(plan_->backoff, kLongestBodyPause));
  v1::Retry& retry = *report_.mutable_retry();
  retry.set_failure(CutToFit(MessageOf(reason), api::kMaxFailureBytes));
  *retry.mutable_after() = api::ToMessage(asked ? asked->after().value_or(usual) : usual);
}

void Attempt::EncodeReport() {
  try {
    EncodeValues(codec_.get(), report_);
    const absl::Status status = CheckOutcome(report_);
    if (status.ok()) return;
    // The body has run, so the step fails rather than runs again, and its undo must be run.
    const Value reason = ReasonToSend(absl::InvalidArgumentError(
        absl::StrCat("the step's outcome cannot be stored: ", status.message())));
    *report_.mutable_reason() = Writable(Encoded(codec_.get(), reason));
    report_.clear_error();
    report_.set_timed_out(true);
  } catch (const CodecError&) {
    report_.clear_end();
    codec_failure_ = std::current_exception();
  }
}

}  // namespace remote
}  // namespace promised
