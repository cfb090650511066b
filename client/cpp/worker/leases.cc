#include "client/cpp/worker/leases.h"

#include <unistd.h>

#include <algorithm>
#include <array>
#include <climits>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/cpp/api/access.h"
#include "client/cpp/api/causes.h"
#include "client/cpp/api/fetch.h"
#include "google/protobuf/unknown_field_set.h"
#include "promised/codec.h"
#include "promised/step_body.h"
#include "proto/rules/duration.h"
#include "proto/rules/random_id.h"
#include "proto/text/text.h"

namespace promised::remote {
namespace {

// A task that ends sooner than this needs no wait and no heartbeat. The shortest lease needs its
// first heartbeat after 33 ms.
constexpr absl::Duration kYoungTaskAge = absl::Milliseconds(30);
constexpr absl::Duration kOverloadPause = absl::Milliseconds(250);
// A timer cannot be cancelled, so a long attempt timeout is awaited in parts. Otherwise every task
// that ended in time would leave one behind for that long.
constexpr absl::Duration kLongestTimer = absl::Seconds(10);
constexpr absl::Duration kAnnouncePeriod = absl::Seconds(2);

std::string DefaultWorkerName() {
  std::array<char, HOST_NAME_MAX + 1> host{};
  gethostname(host.data(), host.size() - 1);
  return absl::StrCat(api::Printable(host.data()), ":", getpid());
}

std::shared_ptr<const v1::Operation> BeatFor(const HeldLease& lease) {
  auto beat = std::make_shared<v1::Operation>();
  beat->mutable_heartbeat()->set_id(lease.id);
  beat->mutable_heartbeat()->set_lease_token(lease.token);
  return beat;
}

// A server of the first release knows no postpone, and would fulfil the step with no value. So the
// message holds a retry, and after it the postpone. Of the two, a parser keeps the last that it
// knows.
std::shared_ptr<const v1::Operation> WithRetryForOldServers(const v1::Operation& postpone) {
  auto message = std::make_shared<v1::Operation>(postpone);
  const google::protobuf::Duration& delay = postpone.complete().postpone();
  v1::CompleteRequest& request = *message->mutable_complete();
  request.mutable_retry()->set_failure("the worker handed the task back");
  *request.mutable_retry()->mutable_after() = delay;
  v1::CompleteRequest::GetReflection()->MutableUnknownFields(&request)->AddLengthDelimited(
      v1::CompleteRequest::kPostponeFieldNumber, delay.SerializeAsString());
  return message;
}

}  // namespace

Snapshot TakeSource(v1::Task& task) {
  v1::Outcome& input = *task.mutable_input();
  v1::Promise source;
  source.set_id(task.source());
  source.set_state(input.state());
  if (input.has_value()) source.mutable_value()->Swap(input.mutable_value());
  if (input.has_reason()) source.mutable_reason()->Swap(input.mutable_reason());
  source.set_cause(input.cause());
  source.set_origin(input.origin());
  return Access::MakeSnapshot(std::move(source));
}

Completion RetryAfter(const Reason& failure, std::string_view preface) {
  if (failure.As<UnfitPast>() != nullptr) return Access::DivergeRun(MessageOf(failure));
  const auto* of_codec = failure.As<CodecError>();
  const auto* asked = (of_codec != nullptr ? of_codec->thrown() : failure).As<RetryError>();
  return Completion::Retry(std::string(preface) + MessageOf(failure),
                           asked != nullptr ? asked->after() : std::nullopt);
}

Leases::Leases(Connection& connection, std::string queue, const WorkerOptions& options,
               Handlers handlers)
    : connection_(connection),
      concurrency_(options.concurrency),
      tasks_left_(options.task_count == 0 ? UINT64_MAX : options.task_count),
      handlers_(std::move(handlers)) {
  request_.set_queue(std::move(queue));
  request_.set_worker(options.name.empty() ? DefaultWorkerName() : options.name);
}

void Leases::ServeVersion(std::uint32_t version) {
  request_.set_journal(true);
  request_.set_version(version);
  if (version == 0) return;
  // Start reports what is wrong with the request.
  if (connection_.Prepare(request_).ok()) Announce(/*leaving=*/false);
}

void Leases::Start() {
  absl::Status status = connection_.Prepare(request_);
  if (concurrency_ == 0)
    status.Update(absl::InvalidArgumentError("a worker's concurrency must be at least 1"));
  connection_.transport().Post([self = shared_from_this(), status] {
    if (!status.ok()) return self->StopLeasing(status);
    if (self->request_.version() != 0) self->KeepAnnouncing();
    self->Advance();
  });
}

void Leases::Finish(std::uint64_t token, Completion completion) {
  connection_.transport().Post(
      [self = shared_from_this(), token, completion = std::move(completion)] {
        self->Release(token, completion);
      });
}

void Leases::Drain() {
  connection_.transport().Post(
      [self = shared_from_this()] { self->StopLeasing(absl::OkStatus()); });
}

void Leases::Stop() {
  connection_.transport().Post([self = shared_from_this()] {
    self->stopped_ = true;
    self->StopLeasing(absl::OkStatus());
    while (!self->held_.empty()) self->HandBack(self->held_.begin()->first);
  });
}

void Leases::KeepAnnouncing() {
  announced_ = true;
  connection_.transport().After(kAnnouncePeriod, [weak = weak_from_this()] {
    const std::shared_ptr<Leases> self = weak.lock();
    if (self == nullptr || self->draining_) return;
    if (!self->announcing_) self->Announce(/*leaving=*/false);
    self->KeepAnnouncing();
  });
}

// A worker that may not announce may not lease either, and its Lease call reports that.
void Leases::Announce(bool leaving) {
  auto operation = std::make_shared<v1::Operation>();
  v1::AnnounceRequest& request = *operation->mutable_announce();
  request.set_queue(request_.queue());
  request.set_version(request_.version());
  request.set_worker(request_.worker());
  request.set_leaving(leaving);
  announcing_ = true;
  // The worker is not done until the server knows that it has left, or cannot be told.
  if (leaving) ++delivering_;
  connection_.session().Apply(std::move(operation), RetryPolicy::kBounded,
                              [self = shared_from_this(), leaving](const auto& /*reply*/) {
                                self->announcing_ = false;
                                if (!leaving) return;
                                --self->delivering_;
                                self->AdvanceSoon();
                              });
}

// Posting lets the tasks that end together be replaced by one Lease call, and not by one call each.
void Leases::AdvanceSoon() {
  if (std::exchange(advancing_, true)) return;
  connection_.transport().Post([self = shared_from_this()] {
    self->advancing_ = false;
    self->Advance();
  });
}

void Leases::Advance() {
  if (leasing_) return;
  if (draining_) {
    if (held_.empty() && delivering_ == 0 && handlers_.on_drained) {
      std::exchange(handlers_.on_drained, nullptr)(status_);
    }
    return;
  }
  // The Lease call is sent along with the answers before it, unless too many of those are
  // unacknowledged.
  if (held_.size() >= concurrency_ || delivering_ > concurrency_) return;
  leasing_ = true;
  request_.set_max_tasks(std::min<std::uint64_t>(concurrency_ - held_.size(), tasks_left_));
  if (request_.key().empty()) request_.set_key(api::RandomId());
  lease_call_ = connection_.session().Lease(
      request_, [self = shared_from_this()](const absl::StatusOr<SessionReply>& reply) {
        self->OnLeased(reply);
      });
}

void Leases::OnLeased(const absl::StatusOr<SessionReply>& reply) {
  if (absl::IsResourceExhausted(reply.status())) {
    return connection_.transport().After(kOverloadPause, [self = shared_from_this()] {
      self->leasing_ = false;
      self->Advance();
    });
  }
  leasing_ = false;
  request_.clear_key();
  AdvanceSoon();
  if (!reply.ok() && !draining_) return StopLeasing(reply.status());
  if (!reply.ok()) return;

  std::vector<std::uint64_t> tokens;
  for (v1::Task& task : *reply->message->mutable_tasks()) {
    tokens.push_back(task.lease_token());
    Hold(task);
  }
  tasks_left_ -= std::min<std::uint64_t>(tasks_left_, tokens.size());
  if (tasks_left_ == 0) StopLeasing(absl::OkStatus());
  connection_.transport().After(
      kYoungTaskAge, [self = shared_from_this(), tokens = std::move(tokens)] {
        for (const std::uint64_t token : tokens) {
          if (const auto at = self->held_.find(token); at != self->held_.end())
            self->Guard(at->second);
        }
      });
}

void Leases::Hold(v1::Task& task) {
  const auto lease = std::make_shared<HeldLease>();
  lease->id = task.id();
  lease->source = task.source();
  lease->decided_by = task.decided_by();
  lease->parent = task.parent();
  lease->tags.insert(task.tags().begin(), task.tags().end());
  lease->group = task.group();
  lease->schedule = task.schedule();
  if (task.has_scheduled_time()) lease->scheduled_time = api::FromMessage(task.scheduled_time());
  lease->traceparent = task.trace().traceparent();
  lease->tracestate = task.trace().tracestate();
  lease->token = task.lease_token();
  lease->attempt = task.attempt();
  lease->child_count = task.child_count();
  lease->hold = task.hold();
  lease->test_clock = task.test_clock();
  if (task.has_run()) lease->run = std::move(*task.mutable_run());
  lease->has_undo = lease->run && !lease->run->undo().empty();
  lease->lease = api::FromMessage(task.lease());
  if (task.has_time_left()) lease->timeout_at = SteadyNow() + api::FromMessage(task.time_left());
  held_[task.lease_token()] = {lease};
  if (stopped_) return HandBack(lease->token);
  Fetch(connection_, TakeSource(task), RetryPolicy::kEndless,
        [self = shared_from_this(), lease](const absl::StatusOr<Snapshot>& source) {
          if (!source.ok()) {
            return self->Release(lease->token,
                                 Completion::Retry(absl::StrCat("cannot read the input: ",
                                                                source.status().message())));
          }
          lease->stored_input = *source;
          self->handlers_.on_task(lease);
        });
}

void Leases::Guard(Held& held) {
  const HeldLease& lease = *held.lease;
  held.sender = std::make_shared<HeartbeatSender>(
      connection_, BeatFor(lease), lease.lease,
      [self = shared_from_this(), token = lease.token] { self->Lose(token); });
  held.sender->Start(HeartbeatSender::Period(lease.lease) - kYoungTaskAge);
  if (lease.timeout_at != absl::InfiniteDuration()) WithdrawAtTimeout(lease.token);
}

void Leases::WithdrawAtTimeout(std::uint64_t token) {
  const auto at = held_.find(token);
  if (at == held_.end()) return;
  const absl::Duration left = at->second.lease->timeout_at - SteadyNow();
  if (left <= absl::ZeroDuration()) return Lose(token);
  connection_.transport().After(std::min(left, kLongestTimer), [self = shared_from_this(), token] {
    self->WithdrawAtTimeout(token);
  });
}

void Leases::Lose(std::uint64_t token) {
  Held& held = held_.at(token);
  if (std::exchange(held.lost, true)) return;
  held.sender->Stop();
  held.lease->withdrawn = true;
  handlers_.on_withdrawn(held.lease);
  if (held.lease->has_undo) RenewForUndo(token);
}

// Each of these heartbeats is a conflict, but makes the undos wait.
void Leases::RenewForUndo(std::uint64_t token) {
  const auto at = held_.find(token);
  if (at == held_.end()) return;
  const HeldLease& lease = *at->second.lease;
  connection_.session().Apply(BeatFor(lease), RetryPolicy::kBounded, [](const auto&) {});
  connection_.transport().After(std::min(HeartbeatSender::Period(lease.lease), kLongestTimer),
                                [self = shared_from_this(), token] { self->RenewForUndo(token); });
}

void Leases::HandBack(std::uint64_t token) {
  held_.at(token).lease->withdrawn = true;
  Release(token, Completion::Postpone());
}

void Leases::Release(std::uint64_t token, const Completion& completion) {
  const auto released = held_.extract(token);
  if (released.empty()) return;
  const Held& held = released.mapped();
  if (held.sender != nullptr) held.sender->Stop();
  if (held.lost ? held.lease->has_undo.load() : !Access::IsAlreadySent(completion)) {
    ++delivering_;
    Deliver(held.lease, held.lost ? Completion::Postpone() : completion, /*is_refusal=*/false);
  }
  AdvanceSoon();
}

// A conflict needs nothing more: the step has settled, or is another worker's.
void Leases::Deliver(const std::shared_ptr<HeldLease>& lease, const Completion& completion,
                     bool is_refusal) {
  auto done = [self = shared_from_this(), lease, completion,
               is_refusal](const absl::StatusOr<SessionReply>& reply) {
    const absl::Status& status = reply.status();
    if (absl::IsResourceExhausted(status)) {
      // The server may have room for a small heartbeat, which keeps the lease until the answer
      // fits.
      self->connection_.session().Apply(BeatFor(*lease), RetryPolicy::kBounded, [](const auto&) {});
      return self->connection_.transport().After(
          std::min(kOverloadPause, HeartbeatSender::Period(lease->lease)),
          [=] { self->Deliver(lease, completion, is_refusal); });
    }
    const bool refused = absl::IsInvalidArgument(status) || absl::IsNotFound(status) ||
                         absl::IsPermissionDenied(status);
    const auto& record = Access::RecordOf(completion);
    if (refused && (!is_refusal || record != nullptr)) {
      // Another attempt would only give the same answer. A run's last record is kept, unless that
      // turns out to be what is refused.
      const Completion rejection =
          Completion::Reject(absl::StrCat("the handler's answer was refused: ", status.message()));
      return self->Deliver(lease, Access::WithRecord(rejection, is_refusal ? nullptr : record),
                           /*is_refusal=*/true);
    }
    if (!status.ok() && !refused) self->StopLeasing(status);
    --self->delivering_;
    self->AdvanceSoon();
  };
  const Operation answer = Operation::Complete({lease->id, lease->token}, completion);
  if (!answer.status().ok()) return done(answer.status());
  std::shared_ptr<const v1::Operation> message = *Access::MessageOf(answer);
  if (message->complete().has_postpone()) message = WithRetryForOldServers(*message);
  connection_.session().Apply(std::move(message), RetryPolicy::kEndless, std::move(done),
                              {.takes_plain_reply = true});
}

void Leases::StopLeasing(const absl::Status& status) {
  status_.Update(status);
  if (!std::exchange(draining_, true) && leasing_) connection_.StopWaiting(lease_call_);
  if (std::exchange(announced_, false)) Announce(/*leaving=*/true);
  AdvanceSoon();
}

}  // namespace promised::remote
