#include "server/service/session.h"

#include <chrono>
#include <utility>

#include "core/checks/status_macros.h"
#include "proto/rules/validation.h"
#include "server/access/permissions.h"
#include "server/service/redactor.h"
#include "server/service/response_builder.h"
#include "server/service/stream_limit.h"

namespace promised::server {
namespace {

// A session is not read from while it has this much unanswered or unsent.
constexpr std::size_t kSessionCalls = 20'000;
constexpr std::size_t kSessionBytes = 32 * api::kMiB;

// Responses are kept short, so that the caller reads one while the server writes the next.
constexpr int kMostReplies = 1'000;

// A response with more replies than this is built on a reader thread, to free the commit loop.
constexpr std::size_t kRepliesInPlace = 256;

// A read waits for an answer only after this many lone calls. One read in as many still goes first,
// to learn whether the caller has begun to overlap its calls.
constexpr std::size_t kLoneCalls = 8;
// However slow the store is, a ping is read within this time.
constexpr std::chrono::milliseconds kLongestReadDelay{100};

bool HasSucceeded(engine::WriteResult result) {
  return result == engine::WriteResult::kApplied || result == engine::WriteResult::kDuplicate;
}

}  // namespace

void Session::Start() {
  waits_ = std::make_shared<Waits>(context_, [weak = weak_from_this()](Delivery delivery) {
    if (const auto self = weak.lock()) self->WaitEnded(std::move(delivery));
  });
}

void Session::Receive(v1::SessionRequest&& request, Scheduler::Task ready) {
  if (const absl::Status status = api::Validate(request); !status.ok()) return Close(status);
  {
    const MutexLock lock(mutex_);
    if (end_) return;
    receiving_ = true;
  }

  const Metrics::Instant began = Metrics::Now();
  const std::shared_ptr<CommitLoop> loop = namespaces_.Find(request.namespace_());
  Operations operations(context_, *caller_, *loop, request.namespace_());
  std::vector<Call> calls;
  calls.reserve(request.calls_size());
  operations.Reserve(request.calls_size());
  std::size_t opened = 0;
  std::size_t stopped = 0;
  std::vector<std::uint64_t> pings;
  for (v1::Call& call : *request.mutable_calls()) {
    if (call.has_stop_waiting()) {
      if (waits_->Stop(call.number())) ++stopped;
      continue;
    }
    if (call.has_ping()) {
      pings.push_back(call.number());
      continue;
    }
    calls.push_back({call.number(), call.brief()});
    if (!call.has_wait() && !call.has_lease() && !call.has_read_journal() &&
        !call.has_read_topic()) {
      operations.Add(*call.mutable_operation());
      continue;
    }
    const auto open = [&](const auto& inner) { return OpenWait(call, inner, loop, operations); };
    const auto wait = call.has_wait()         ? open(call.wait())
                      : call.has_lease()      ? open(call.lease())
                      : call.has_read_topic() ? open(call.read_topic())
                                              : open(call.read_journal());
    if (wait.ok()) {
      ++opened;
      calls.back().wait = *wait;
    } else {
      operations.AddRefusal(wait.status());
    }
  }

  const std::size_t bytes = operations.bytes();
  const bool split = opened > 0 && operations.is_split();
  {
    const MutexLock lock(mutex_);
    receiving_ = false;
    PaceReads(calls.size());
    queued_calls_ += calls.size();
    queued_bytes_ += bytes;
    open_waits_ += opened - stopped;
    for (const std::uint64_t number : pings) outbox_.push_back({number, loop});
    ready_ = std::move(ready);
    if (!stream_ && !end_) end_ = absl::OkStatus();
  }
  if (!calls.empty()) {
    std::move(operations)
        .Submit(chain_, [self = shared_from_this(), calls = std::move(calls), bytes, split, began,
                         loop](const absl::StatusOr<std::span<engine::Answer>>& answers) {
          self->context_.metrics.TimeCall("Session", began);
          self->Answered(calls, bytes, split, loop, answers);
        });
  }
  Advance();
}

template <typename Request>
absl::StatusOr<Waits::Handle> Session::OpenWait(const v1::Call& call, const Request& request,
                                                const std::shared_ptr<CommitLoop>& loop,
                                                Operations& operations) {
  PROMISED_RETURN_IF_ERROR(api::Validate(request));
  PROMISED_RETURN_IF_ERROR(api::ValidateInnerNamespace(loop->name(), request.namespace_()));
  PROMISED_RETURN_IF_ERROR(Authorize(*caller_, loop->name(), request));
  if (!stream_) return TooManyStreams(context_);
  PROMISED_ASSIGN_OR_RETURN(Waits::Spec spec, absl::StatusOr<Waits::Spec>(Waits::SpecOf(request)));
  spec.is_brief = call.brief() && call.has_wait();
  engine::Command check = spec.Check();
  absl::StatusOr<Waits::Handle> wait = waits_->Open(call.number(), loop, std::move(spec));
  if (wait.ok()) operations.AddCheck(std::move(check));
  return wait;
}

void Session::Answered(const std::vector<Call>& calls, std::size_t bytes, bool was_split,
                       const std::shared_ptr<CommitLoop>& loop,
                       const absl::StatusOr<std::span<engine::Answer>>& answers) {
  if (!answers.ok()) Close(answers.status());
  for (std::size_t i = 0; answers.ok() && i < calls.size(); ++i) {
    if (!calls[i].wait) continue;
    engine::Answer& answer = (*answers)[i];
    // A settlement since an earlier commit's check has been published without this wait.
    const bool stale =
        was_split && answer.tasks.empty() && !(answer.record && answer.record->settlement);
    stale ? waits_->Check(*calls[i].wait) : waits_->OnChecked(*calls[i].wait, std::move(answer));
  }
  const MutexLock lock(mutex_);
  for (std::size_t i = 0; answers.ok() && i < calls.size(); ++i) {
    if (calls[i].wait) continue;
    engine::Answer& answer = (*answers)[i];
    const bool is_only_result = calls[i].is_brief && answer.record && HasSucceeded(answer.result);
    if (is_only_result) answer.record.reset();
    outbox_.push_back({calls[i].number, loop, std::move(answer), {}, is_only_result});
  }
  queued_calls_ -= calls.size();
  queued_bytes_ -= bytes;
  FlushAfterTurn(*loop);
}

void Session::WaitEnded(Delivery delivery) {
  // The caller sends its calls again on a new stream, perhaps to another server.
  if (absl::IsUnavailable(delivery.answer.status)) return Close(delivery.answer.status);
  const MutexLock lock(mutex_);
  --open_waits_;
  FlushAfterTurn(*delivery.loop);
  outbox_.push_back(std::move(delivery));
}

void Session::PaceReads(std::size_t calls) {
  lone_calls_ = calls == 1 && queued_calls_ == 0 ? lone_calls_ + 1 : 0;
  read_awaits_answer_ = lone_calls_ > kLoneCalls && lone_calls_ % kLoneCalls != 0;
  if (!read_awaits_answer_ || std::exchange(read_timer_set_, true)) return;
  context_.readers.PostAt(context_.readers.Now() + kLongestReadDelay, [weak = weak_from_this()] {
    const auto self = weak.lock();
    if (!self) return;
    MutexLock lock(self->mutex_);
    self->read_timer_set_ = self->read_awaits_answer_ = false;
    lock.unlock();
    self->Advance();
  });
}

void Session::FlushAfterTurn(CommitLoop& loop) {
  if (std::exchange(flush_planned_, true)) return;
  loop.AfterTurn([this, self = shared_from_this()] {
    MutexLock lock(mutex_);
    flush_planned_ = false;
    lock.unlock();
    Advance();
  });
}

void Session::HalfClose() {
  MutexLock lock(mutex_);
  if (!end_) end_ = absl::OkStatus();
  lock.unlock();
  Advance();
}

void Session::Close(const absl::Status& why) {
  MutexLock lock(mutex_);
  if (!end_ || end_->ok()) end_ = why;
  lock.unlock();
  waits_->StopAll();
  Advance();
}

void Session::NextEncoded(EncodedReply reply) {
  MutexLock lock(mutex_);
  reply_ = std::move(reply);
  lock.unlock();
  Advance();
}

void Session::Advance() {
  Scheduler::Task ready;
  EncodedReply reply;
  MutexLock lock(mutex_);
  const std::optional<absl::Status> end = end_;
  const std::size_t unsent = outbox_.size();
  const bool has_room = queued_calls_ + unsent < kSessionCalls && queued_bytes_ < kSessionBytes;
  const bool awaits_answer = read_awaits_answer_ && (queued_calls_ > 0 || flush_planned_);
  if (end || (has_room && !awaits_answer)) ready = std::exchange(ready_, nullptr);
  const bool over = end && !receiving_ && queued_calls_ == 0 && (!end->ok() || open_waits_ == 0);
  if (unsent > 0 ? !flush_planned_ : over) reply = std::exchange(reply_, nullptr);
  lock.unlock();

  if (reply) Respond(std::move(reply), unsent, end);
  if (ready && !end) ready();
}

void Session::Respond(EncodedReply reply, std::size_t unsent,
                      const std::optional<absl::Status>& end) {
  if (unsent > kRepliesInPlace) {
    context_.readers.Post([self = shared_from_this(), reply = std::move(reply)]() mutable {
      self->Send(std::move(reply));
    });
  } else if (unsent > 0) {
    Send(std::move(reply));
  } else if (end && !end->ok()) {
    reply(*end);
  } else {
    reply(std::nullopt);
  }
}

void Session::Send(EncodedReply reply) {
  MutexLock lock(mutex_);
  std::deque<Delivery> deliveries = std::exchange(outbox_, {});
  lock.unlock();

  auto response = std::make_unique<PartlyEncoded<v1::SessionResponse>>();
  ResponseBuilder builder;
  std::shared_ptr<CommitLoop> loop;
  auto next = deliveries.begin();
  for (; next != deliveries.end() && next - deliveries.begin() < kMostReplies; ++next) {
    Delivery& delivery = *next;
    // One response reads its values from one namespace, and signs its references with that
    // namespace's key.
    const bool tied = loop && (builder.needs_store() || !caller_->reads_every_id());
    if (!builder.Fits(delivery.answer) || (tied && delivery.loop != loop)) break;
    loop = std::move(delivery.loop);
    if (response->rest.replies().empty() && (delivery.answer.record || delivery.is_only_result) &&
        builder.EncodeReply(delivery.number, delivery.answer, response->prefix)) {
      continue;
    }
    v1::Reply& out = *response->rest.add_replies();
    out.set_number(delivery.number);
    builder.Add(delivery.answer, *out.mutable_answer());
    for (const engine::Task& task : delivery.answer.tasks) builder.Add(task, *out.add_tasks());
  }
  deliveries.erase(deliveries.begin(), next);
  if (!deliveries.empty()) {
    lock.lock();
    std::move(outbox_.begin(), outbox_.end(), std::back_inserter(deliveries));
    outbox_.swap(deliveries);
    lock.unlock();
  }
  ReplyWhenBuilt(context_, loop->name(), std::move(builder), std::move(response),
                 Redacting(caller_, loop, std::move(reply)));
}

}  // namespace promised::server
