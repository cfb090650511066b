#include "client/cpp/worker/leases.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/cpp/api/access.h"
#include "client/cpp/api/conversions.h"
#include "client/cpp/api/fetch.h"
#include "proto/rules/duration.h"
#include "proto/rules/limits.h"
#include "proto/rules/random_id.h"
#include "proto/rules/validation.h"
#include "proto/text/text.h"

namespace promised::remote {
namespace {

// A task that ends sooner costs no wait and no heartbeat. The shortest lease needs one at 33 ms.
constexpr absl::Duration kYoungTaskAge = absl::Milliseconds(30);
constexpr absl::Duration kOverloadPause = absl::Milliseconds(250);

// The source as far as the task tells of it, which is the form that Fetch takes.
Snapshot SourceOf(v1::Task& task) {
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

std::shared_ptr<const v1::Operation> BeatFor(const Tenure& tenure) {
  auto beat = std::make_shared<v1::Operation>();
  beat->mutable_heartbeat()->set_id(tenure.id);
  beat->mutable_heartbeat()->set_lease_token(tenure.token);
  return beat;
}

}  // namespace

Leases::Leases(Connection& connection, std::string queue, std::uint32_t concurrency,
               Handlers handlers)
    : connection_(connection), concurrency_(concurrency), handlers_(std::move(handlers)) {
  request_.set_queue(std::move(queue));
}

void Leases::Start() {
  absl::Status status = connection_.Prepare(request_);
  if (concurrency_ == 0)
    status.Update(absl::InvalidArgumentError("a worker's concurrency must be at least 1"));
  connection_.transport().Post([self = shared_from_this(), status] {
    if (!status.ok()) return self->StopLeasing(status);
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

void Leases::Abandon() {
  connection_.transport().Post([self = shared_from_this()] {
    self->abandoned_ = true;
    for (const auto& [token, held] : std::exchange(self->held_, {})) {
      if (held.pulse != nullptr) held.pulse->Stop();
    }
    self->StopLeasing(absl::OkStatus());
  });
}

// Tasks that end together then make room for one call, and not for one each.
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
  // The call travels with the answers before it, unless they are piling up.
  if (held_.size() >= concurrency_ || delivering_ > concurrency_) return;
  leasing_ = true;
  request_.set_max_tasks(concurrency_ - held_.size());
  if (request_.key().empty()) request_.set_key(api::RandomId());
  lease_call_ = connection_.session().Lease(
      request_, [self = shared_from_this()](const absl::StatusOr<v1::Reply*>& reply) {
        self->OnLeased(reply);
      });
}

void Leases::OnLeased(const absl::StatusOr<v1::Reply*>& reply) {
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
  if (!reply.ok() || abandoned_) return;

  std::vector<std::uint64_t> tokens;
  for (v1::Task& task : *(*reply)->mutable_tasks()) {
    tokens.push_back(task.lease_token());
    Hold(task);
  }
  connection_.transport().After(
      kYoungTaskAge, [self = shared_from_this(), tokens = std::move(tokens)] {
        for (const std::uint64_t token : tokens) {
          if (const auto at = self->held_.find(token); at != self->held_.end())
            self->Guard(at->second);
        }
      });
}

void Leases::Hold(v1::Task& task) {
  const auto tenure = std::make_shared<Tenure>();
  tenure->id = task.id();
  tenure->source = task.source();
  tenure->token = task.lease_token();
  tenure->attempt = task.attempt();
  tenure->lease = api::FromMessage(task.lease());
  held_[task.lease_token()] = {tenure};
  Fetch(connection_, SourceOf(task), Patience::kEndless,
        [self = shared_from_this(), tenure](const absl::StatusOr<Snapshot>& source) {
          if (!source.ok()) {
            return self->Release(tenure->token,
                                 Completion::Retry(absl::StrCat("cannot read the input: ",
                                                                source.status().message())));
          }
          tenure->input = source->outcome();
          self->handlers_.on_task(tenure);
        });
}

void Leases::Guard(Held& held) {
  const Tenure& tenure = *held.tenure;
  held.pulse = std::make_shared<Pulse>(connection_, BeatFor(tenure), tenure.lease,
                                       [self = shared_from_this(), lost = held.tenure] {
                                         lost->withdrawn = true;
                                         self->handlers_.on_withdrawn(lost);
                                       });
  held.pulse->Start(Pulse::Period(tenure.lease) - kYoungTaskAge);
}

void Leases::Release(std::uint64_t token, const Completion& completion) {
  const auto released = held_.extract(token);
  if (released.empty()) return;
  const Held& held = released.mapped();
  if (held.pulse != nullptr) held.pulse->Stop();
  if (!held.tenure->withdrawn) {
    ++delivering_;
    Deliver(held.tenure, completion, /*is_refusal=*/false);
  }
  AdvanceSoon();
}

std::shared_ptr<v1::Operation> Leases::CompleteMessage(const Tenure& tenure,
                                                       const Completion& completion) {
  auto message = std::make_shared<v1::Operation>();
  v1::CompleteRequest& request = *message->mutable_complete();
  request.set_id(tenure.id);
  request.set_lease_token(tenure.token);
  const std::string& text = completion.text_;
  switch (completion.form_) {
    case Completion::Form::kFulfil:
      *request.mutable_value() = Writable(completion.value_);
      break;
    case Completion::Form::kReject:
      *request.mutable_reason() = Writable(completion.value_);
      break;
    case Completion::Form::kAdopt:
      request.set_adopt(text);
      request.set_create_missing(completion.create_missing_);
      break;
    case Completion::Form::kRetry:
      request.mutable_retry()->set_failure(std::string(api::CutAtCharacter(
          api::IsUtf8(text) ? text : api::Printable(text), api::kMaxFailureBytes)));
      if (completion.after_)
        *request.mutable_retry()->mutable_after() = api::ToMessage(*completion.after_);
      break;
  }
  return message;
}

// A conflict needs nothing more: the step has settled, or is another worker's.
void Leases::Deliver(const std::shared_ptr<Tenure>& tenure, const Completion& completion,
                     bool is_refusal) {
  auto done = [self = shared_from_this(), tenure, completion,
               is_refusal](const absl::StatusOr<v1::Reply*>& reply) {
    const absl::Status& status = reply.status();
    if (absl::IsResourceExhausted(status)) {
      // A heartbeat may fit where the answer did not.
      self->connection_.session().Apply(BeatFor(*tenure), Patience::kBounded, [](const auto&) {});
      return self->connection_.transport().After(
          std::min(kOverloadPause, Pulse::Period(tenure->lease)),
          [=] { self->Deliver(tenure, completion, is_refusal); });
    }
    const bool refused = absl::IsInvalidArgument(status) || absl::IsNotFound(status) ||
                         absl::IsPermissionDenied(status);
    if (refused && !is_refusal) {
      // Another attempt would only give the same answer.
      return self->Deliver(
          tenure,
          Completion::Reject(absl::StrCat("the handler's answer was refused: ", status.message())),
          /*is_refusal=*/true);
    }
    if (!status.ok() && !refused) self->StopLeasing(status);
    --self->delivering_;
    self->AdvanceSoon();
  };
  std::shared_ptr<v1::Operation> message = CompleteMessage(*tenure, completion);
  if (const absl::Status status = api::Validate(*message); !status.ok()) return done(status);
  connection_.session().Apply(std::move(message), Patience::kEndless, std::move(done));
}

void Leases::StopLeasing(const absl::Status& status) {
  status_.Update(status);
  if (!std::exchange(draining_, true) && leasing_) connection_.StopWaiting(lease_call_);
  AdvanceSoon();
}

}  // namespace promised::remote
