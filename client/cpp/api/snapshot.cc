#include "promised/snapshot.h"

#include "client/cpp/api/access.h"
#include "client/cpp/api/conversions.h"
#include "client/cpp/api/document.h"
#include "promised/remote_error.h"
#include "promised/schedule.h"
#include "proto/json/writer.h"
#include "proto/rules/duration.h"
#include "proto/rules/names.h"

namespace promised {
namespace {

static_assert(static_cast<int>(Kind::kSchedule) == v1::Kind_MAX);
static_assert(static_cast<int>(Cause::kAbandoned) == v1::Cause_MAX);
static_assert(static_cast<int>(StepStage::kSuspended) == v1::Stage_MAX);
static_assert(static_cast<int>(WriteResult::kConflict) == v1::WriteResult_MAX);
static_assert(static_cast<int>(SkipReason::kFinally) == v1::SkipReason_MAX);

std::optional<absl::Time> TimeIf(bool present, const google::protobuf::Timestamp& time) {
  return present ? std::optional(api::FromMessage(time)) : std::nullopt;
}

std::optional<absl::Duration> DurationIf(bool present, const google::protobuf::Duration& duration) {
  return present ? std::optional(api::FromMessage(duration)) : std::nullopt;
}

StepDetail StepDetailOf(const v1::StepDetail& sent, const Value& input) {
  return {.source = sent.source(),
          .queue = sent.queue(),
          .catch_queue = sent.catch_queue(),
          .max_attempts = sent.max_attempts(),
          .lease = api::FromMessage(sent.lease()),
          .stage = static_cast<StepStage>(sent.stage()),
          .task_queue = sent.task_queue(),
          .attempts = sent.attempts(),
          .last_failure = sent.last_failure(),
          .stage_end_time = TimeIf(sent.has_stage_end_time(), sent.stage_end_time()),
          .hold = sent.hold(),
          .attempt_timeout = DurationIf(sent.has_attempt_timeout(), sent.attempt_timeout()),
          .backoff = DurationIf(sent.has_backoff(), sent.backoff()),
          .max_backoff = DurationIf(sent.has_max_backoff(), sent.max_backoff()),
          .history = remote::FromMessage(sent.history()),
          .input = input,
          .awaited_count = sent.awaited_count(),
          .min_version = sent.min_version(),
          .version = sent.has_run() ? std::optional(sent.run().version()) : std::nullopt,
          .divergence = sent.run().divergence(),
          .restarts = sent.run().restarts(),
          .group = sent.group(),
          .priority = sent.priority(),
          .schedule = sent.schedule(),
          .scheduled_time = TimeIf(sent.has_scheduled_time(), sent.scheduled_time())};
}

}  // namespace

std::vector<StepAttempt> remote::FromMessage(
    const google::protobuf::RepeatedPtrField<v1::Attempt>& attempts) {
  std::vector<StepAttempt> history;
  for (const v1::Attempt& sent : attempts) {
    history.push_back({api::FromMessage(sent.start_time()),
                       TimeIf(sent.has_end_time(), sent.end_time()), sent.worker(),
                       sent.failure()});
  }
  return history;
}

std::string_view Name(Kind kind) { return api::Name(static_cast<v1::Kind>(kind)); }
std::string_view Name(PromiseState state) { return api::Name(remote::ToMessage(state)); }
std::string_view Name(Cause cause) {
  return cause == Cause::kNone ? "none" : api::Name(static_cast<v1::Cause>(cause));
}

std::string_view Name(StepStage stage) { return api::Name(static_cast<v1::Stage>(stage)); }

const std::string& Snapshot::id() const { return document_->promise().id(); }
Kind Snapshot::kind() const { return static_cast<Kind>(document_->promise().kind()); }

PromiseState Snapshot::state() const { return remote::FromMessage(document_->promise().state()); }

std::uint64_t Snapshot::revision() const { return document_->promise().revision(); }

Value Snapshot::value() const {
  const auto plain = remote::Access::PlainDocumentOf(*this);
  return remote::Access::MakeValue(plain, plain->promise().value());
}

Value Snapshot::reason() const {
  const auto plain = remote::Access::PlainDocumentOf(*this);
  return remote::Access::MakeValue(plain, plain->promise().reason());
}

Cause Snapshot::cause() const { return static_cast<Cause>(document_->promise().cause()); }
const std::string& Snapshot::origin() const { return document_->promise().origin(); }

std::optional<Outcome<Value>> Snapshot::outcome() const {
  if (state() == PromiseState::kPending) return std::nullopt;
  if (state() == PromiseState::kFulfilled) return Outcome<Value>::Fulfilled(value());
  return Outcome<Value>::Rejected(RemoteError(reason(), cause(), origin()));
}

Tags Snapshot::tags() const {
  return {document_->promise().tags().begin(), document_->promise().tags().end()};
}

std::optional<JoinDetail> Snapshot::join() const {
  if (!document_->promise().has_join()) return std::nullopt;
  const v1::JoinDetail& sent = document_->promise().join();
  return JoinDetail{sent.input_count(),
                    sent.has_settled_count() ? std::optional(sent.settled_count()) : std::nullopt,
                    sent.count(), sent.cancel_losers()};
}

std::optional<StepDetail> Snapshot::step() const {
  if (!document_->promise().has_step()) return std::nullopt;
  const v1::StepDetail& sent = document_->promise().step();
  const auto plain = sent.has_input() ? remote::Access::PlainDocumentOf(*this) : document_;
  return StepDetailOf(sent, remote::Access::MakeValue(plain, plain->promise().step().input()));
}

std::optional<ScheduleDetail> Snapshot::schedule() const {
  if (!document_->promise().has_schedule()) return std::nullopt;
  const v1::ScheduleDetail& sent = document_->promise().schedule();
  const auto plain = sent.submit().has_input() ? remote::Access::PlainDocumentOf(*this) : document_;
  const Value input =
      remote::Access::MakeValue(plain, plain->promise().schedule().submit().input());
  std::vector<absl::Time> next_times;
  for (const auto& time : sent.next_times()) next_times.push_back(api::FromMessage(time));
  std::vector<ScheduleSkip> skips;
  for (const v1::Skip& skip : sent.skips()) {
    skips.push_back({api::FromMessage(skip.first()), api::FromMessage(skip.last()), skip.count(),
                     static_cast<SkipCause>(skip.cause())});
  }
  return ScheduleDetail{.cron = sent.cron(),
                        .zone = sent.zone(),
                        .every = DurationIf(sent.has_every(), sent.every()),
                        .overlap = static_cast<Overlap>(sent.overlap()),
                        .catch_up = static_cast<CatchUp>(sent.catch_up()),
                        .jitter = DurationIf(sent.has_jitter(), sent.jitter()),
                        .submit = StepDetailOf(sent.submit(), input),
                        .run_timeout = DurationIf(sent.has_run_timeout(), sent.run_timeout()),
                        .paused = sent.paused(),
                        .next_times = std::move(next_times),
                        .runs = sent.runs(),
                        .last_run = sent.last_run(),
                        .waiting = sent.waiting(),
                        .skipped = sent.skipped(),
                        .skips = std::move(skips),
                        .manual_run = sent.manual_run(),
                        .backfilled = sent.backfilled(),
                        .problem = sent.problem()};
}

std::vector<Topic> Snapshot::topics() const {
  std::vector<Topic> topics;
  for (const v1::Topic& sent : document_->promise().topics()) {
    topics.push_back({sent.name(), sent.count(), sent.unread()});
  }
  return topics;
}

const std::string& Snapshot::parent() const { return document_->promise().parent(); }
std::uint32_t Snapshot::child_count() const { return document_->promise().child_count(); }

std::optional<absl::Duration> Snapshot::heartbeat() const {
  return DurationIf(document_->promise().has_heartbeat(), document_->promise().heartbeat());
}

const std::string& Snapshot::adopted() const { return document_->promise().adopted(); }
const std::string& Snapshot::decided_by() const { return document_->promise().decided_by(); }
bool Snapshot::abridged() const { return document_->promise().abridged(); }
bool Snapshot::implicit() const { return document_->promise().implicit(); }

absl::Time Snapshot::create_time() const {
  return api::FromMessage(document_->promise().create_time());
}

std::optional<absl::Time> Snapshot::settle_time() const {
  return TimeIf(document_->promise().has_settle_time(), document_->promise().settle_time());
}

std::optional<absl::Time> Snapshot::deadline() const {
  return TimeIf(document_->promise().has_deadline(), document_->promise().deadline());
}

std::optional<absl::Time> Snapshot::fire_time() const {
  return TimeIf(document_->promise().has_fire_time(), document_->promise().fire_time());
}

std::string Snapshot::ToJson() const {
  const auto plain = remote::Access::PlainDocumentOf(*this);
  return api::PromiseJson(plain->promise(), [&](std::uint64_t at) { return plain->Find(at); });
}

std::optional<Affected> Answer::affected() const {
  const v1::Answer* sent = remote::Access::DocumentOf(promise).answer.get();
  if (sent == nullptr || !sent->has_affected()) return std::nullopt;
  Affected affected{sent->affected().count(), sent->affected().skipped_count()};
  for (const v1::Skipped& skipped : sent->affected().skipped()) {
    affected.skipped.push_back({skipped.id(), static_cast<SkipReason>(skipped.reason())});
  }
  return affected;
}

std::optional<Item> Answer::item() const {
  const std::shared_ptr<const v1::Answer>& sent = remote::Access::DocumentOf(promise).answer;
  if (sent == nullptr || !sent->has_item()) return std::nullopt;
  return remote::Access::MakeItem({sent, &sent->item()});
}

std::optional<QueueStatus> Answer::queue() const {
  const v1::Answer* sent = remote::Access::DocumentOf(promise).answer.get();
  if (sent == nullptr || !sent->has_queue()) return std::nullopt;
  return remote::FromMessage(sent->queue());
}

std::string Answer::ToJson() const {
  const remote::Document& document = remote::Access::DocumentOf(promise);
  if (document.answer != nullptr) return api::AnswerJson(*document.answer, api::KeepReference);
  const auto plain = remote::Access::PlainDocumentOf(promise);
  return api::AnswerJson(static_cast<v1::WriteResult>(result), plain->promise(),
                         [&](std::uint64_t at) { return plain->Find(at); });
}

}  // namespace promised
