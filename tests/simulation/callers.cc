#include "tests/simulation/callers.h"

#include <algorithm>
#include <type_traits>
#include <utility>

#include "absl/strings/match.h"
#include "proto/operations/operations.h"
#include "tests/simulation/describe.h"

#include <google/protobuf/util/time_util.h>

namespace promised::test {
namespace {

bool IsDeletion(const v1::Operation* operation) {
  return operation->has_delete_() || operation->has_delete_namespace();
}

bool RevokesLeases(const v1::Operation* operation) {
  return operation->has_move() || !operation->retry().from().empty();
}

std::string DescribeWaited(v1::Promise promise) {
  v1::WaitResponse response;
  *response.mutable_promise() = std::move(promise);
  return Describe(response);
}

}  // namespace

std::vector<const v1::Operation*> Callers::Attempt::Rest() const {
  if (const auto* operation = std::get_if<v1::Operation>(&call.request)) return {operation};
  std::vector<const v1::Operation*> rest;
  if (const auto* batch = std::get_if<v1::BatchRequest>(&call.request)) {
    for (int i = answers.answers_size(); i < batch->operations_size(); ++i) {
      rest.push_back(&batch->operations(i));
    }
  }
  return rest;
}

void Callers::Attempt::Add(v1::Answer answer) {
  ran = Rest().size() == 1;
  *answers.add_answers() = std::move(answer);
  if (ran) expected = Describe(answers);
}

void Callers::Start(Request request) {
  ++calls_;
  std::visit(
      [this](auto& any) {
        if constexpr (requires { any.namespace_(); }) {
          any.set_namespace_(name_);
          if constexpr (requires { any.operations(); }) {
            for (v1::Operation& each : *any.mutable_operations())
              api::SetNamespaceField(name_, each);
          }
        } else {
          api::SetNamespaceField(name_, any);
        }
      },
      request);
  const auto text = [](const auto& any) {
    return std::string(any.GetTypeName()) + " " + any.ShortDebugString();
  };
  journal_.Note("call", calls_, " ", journal_.tracing ? std::visit(text, request) : "");
  Send({calls_, std::move(request)});
}

void Callers::RetrySome() {
  for (Call& call : std::exchange(unsent_, {})) {
    if (cluster_.faulty() && dice_.Percent(50)) {
      unsent_.push_back(std::move(call));
    } else {
      Send(std::move(call));
    }
  }
}

void Callers::Send(Call call) {
  const std::size_t index = dice_.Below(cluster_.size());
  // A commit would not show a lease that it both granted and revoked, so any lease runs first.
  const auto is_open_lease = [index](const auto& other) {
    return other->server == index && std::holds_alternative<v1::LeaseRequest>(other->call.request);
  };
  if (std::ranges::any_of(attempts_, is_open_lease) &&
      std::ranges::any_of(Attempt{.call = call}.Rest(), RevokesLeases)) {
    cluster_.WorkUntilIdle();
  }
  server::Service* service = cluster_.service(index);
  if (service == nullptr) return unsent_.push_back(std::move(call));
  journal_.Note("sent", call.number, " to ", index);
  const auto attempt = std::make_shared<Attempt>(
      Attempt{.call = std::move(call), .server = index, .sent_at = cluster_.elapsed()});
  attempt->place = ++places_;
  attempts_.push_back(attempt);

  const auto reply = [this, weak = std::weak_ptr(attempt)]<typename Response>(
                         const absl::StatusOr<Response>& response) {
    const std::shared_ptr<Attempt> answered = weak.lock();
    if (!answered) return;
    replied_ = true;
    journal_.Require(!answered->reply, "call ", answered->call.number, " has a second reply");
    if (!response.ok()) {
      answered->reply.emplace(response.status());
      return;
    }
    answered->reply.emplace(Describe(*response));
    if constexpr (std::is_same_v<Response, v1::LeaseResponse>) answered->leased = *response;
  };
  const Request& request = attempt->call.request;
  if (const auto* operation = std::get_if<v1::Operation>(&request)) {
    service->Run(server::Grant::Everything(), *operation, reply);
  } else if (const auto* batch = std::get_if<v1::BatchRequest>(&request)) {
    service->Batch(server::Grant::Everything(), *batch, reply);
  } else if (const auto* lease = std::get_if<v1::LeaseRequest>(&request)) {
    attempt->open = service->Lease(server::Grant::Everything(), *lease, reply);
  } else {
    attempt->open =
        service->Wait(server::Grant::Everything(), std::get<v1::WaitRequest>(request), reply);
  }
}

void Callers::OnWoken(std::size_t server, const std::string& stored_key) {
  const auto woken = std::ranges::find_if(attempts_, [&](const auto& attempt) {
    return attempt->server == server && attempt->is_idle_worker() && !attempt->reply &&
           Cluster::DigestOfKey(std::get<v1::LeaseRequest>(attempt->call.request)) == stored_key;
  });
  if (woken == attempts_.end()) return;
  journal_.Note("lease woken", (*woken)->call.number);
  (*woken)->ran = false;
  (*woken)->place = ++places_;
}

void Callers::OnTurn(std::size_t server, const Turn& turn) {
  model_.OnTransaction(turn);
  if (turn.sweep) return model_.Sweep(turn);
  std::vector<Attempt*> queued;
  for (const auto& attempt : attempts_) {
    if (attempt->server == server && attempt->queued()) queued.push_back(attempt.get());
  }
  std::ranges::sort(queued, {}, &Attempt::place);
  if (turn.earlier == 0) return RunTurn(turn, queued);
  const auto deletes = [](const Attempt& first) {
    return !first.Rest().empty() && IsDeletion(first.Rest().front());
  };
  if (turn.earlier > 1 || queued.empty() || !deletes(*queued.front())) {
    return journal_.Require(!turn.committed, "a commit is no turn, deletion or sweep");
  }
  Attempt& deletion = *queued.front();
  // A reader's job may be left waiting ahead of it, and this is then a sweep with nothing to do.
  if (deletion.passed_over && !turn.committed && !journal_.Guess(true)) return;
  journal_.Note("deletion ran", deletion.call.number);
  if (queued.size() > 1) journal_.Note("call behind a deletion", queued[1]->call.number);
  if (deletion.answers.answers_size() > 0) journal_.Note("deletion split a batch");
  if (auto answer = model_.RunDeletion(turn, *deletion.Rest().front(), deletion.answers)) {
    deletion.Add(*std::move(answer));
  }
}

void Callers::RunTurn(const Turn& turn, const std::vector<Attempt*>& queued) {
  if (queued.empty() && !turn.committed) return;
  Micros backlog{};
  for (const Attempt* attempt : queued) {
    if (!attempt->Rest().empty())
      backlog = std::max(backlog, cluster_.elapsed() - attempt->sent_at);
  }
  const bool runs_calls = model_.BeginTurn(turn, backlog);
  for (Attempt* attempt : queued) attempt->passed_over = !runs_calls;
  if (runs_calls) {
    for (Attempt* attempt : queued) {
      if (!Predict(*attempt)) break;
    }
  } else if (!queued.empty()) {
    journal_.Note("calls waited for a schedule");
  }
  model_.EndTurn();
}

bool Callers::Predict(Attempt& attempt) {
  journal_.Note("ran", attempt.call.number);
  for (const v1::Operation* operation : attempt.Rest()) {
    if (IsDeletion(operation)) return false;
    attempt.Add(model_.Run(*operation));
  }
  attempt.ran = true;
  attempt.revision = model_.revision();
  const Request& request = attempt.call.request;
  if (const auto* lease = std::get_if<v1::LeaseRequest>(&request)) {
    const v1::LeaseResponse response = model_.Lease(*lease, Cluster::DigestOfKey(*lease));
    if (!response.tasks().empty()) attempt.expected = Describe(response);
  } else if (const auto* wait = std::get_if<v1::WaitRequest>(&request)) {
    const ModelPromise* promise = model_.graph().Find(wait->id());
    if (promise == nullptr && !wait->allow_missing()) {
      attempt.expected = Describe(absl::StatusCode::kNotFound);
    } else if (promise != nullptr && !promise->pending()) {
      attempt.expected = DescribeWaited(promise->ToMessage());
    }
  }
  return true;
}

std::optional<std::string> Callers::Expected(const Attempt& attempt) const {
  if (!attempt.ran || attempt.expected) return attempt.expected;
  if (const auto* lease = std::get_if<v1::LeaseRequest>(&attempt.call.request)) {
    const Micros max_wait(
        google::protobuf::util::TimeUtil::DurationToMicroseconds(lease->max_wait()));
    const bool over = lease->has_max_wait() && cluster_.elapsed() >= attempt.sent_at + max_wait;
    return over ? std::optional(Describe(v1::LeaseResponse())) : std::nullopt;
  }
  const auto& wait = std::get<v1::WaitRequest>(attempt.call.request);
  const bool replied = attempt.reply && attempt.reply->ok();
  std::string got = replied ? model_.ExpandDropped(**attempt.reply) : "";
  for (std::uint64_t i = attempt.revision; i < model_.revision(); ++i) {
    const ModelPromise& promise = *model_.graph().history[i];
    if (promise.id != wait.id()) continue;
    // A create that claims it later in the same commit gives it tags, which the waiter then sees.
    if (replied && got == DescribeWaited(promise.ToMessage())) return got;
    std::string settled = DescribeWaited(promise.AsItSettled());
    // A promise may be made, settled and deleted on another server before this one has heard of it.
    if (wait.allow_missing() && promise.deleted_by != 0 && got != settled) continue;
    return settled;
  }
  return std::nullopt;
}

void Callers::CheckReplies() {
  if (!std::exchange(replied_, false)) return;
  for (auto& attempt : std::exchange(attempts_, {})) {
    if (attempt->reply) {
      Check(*attempt);
    } else {
      attempts_.push_back(std::move(attempt));
    }
  }
}

void Callers::Check(const Attempt& attempt) {
  const int number = attempt.call.number;
  const absl::StatusOr<std::string>& reply = *attempt.reply;
  if (absl::IsUnavailable(reply.status())) {
    journal_.Note("unavailable", number, " ", reply.status().message());
    if (absl::StrContains(reply.status().message(), " deleted")) {
      const bool whole = absl::StrContains(reply.status().message(), "namespace was");
      journal_.Note(whole ? "wait cut off with its namespace" : "wait cut off by a deletion",
                    number);
    }
    journal_.Require(Cluster::Explains(reply.status()), "call ", number, " failed with ",
                     reply.status().ToString());
    return unsent_.push_back(attempt.call);
  }
  const std::string got =
      reply.ok() ? model_.ExpandDropped(*reply) : Describe(reply.status().code());
  const std::optional<std::string> expected = Expected(attempt);
  const bool woken =
      !attempt.expected && std::holds_alternative<v1::WaitRequest>(attempt.call.request);
  journal_.Note(woken ? "wait woken" : "reply", number, " ", got);
  journal_.Require(got == expected, "call ", number, " was answered\n  ", got, " ",
                   reply.status().message(), "\nbut the model says\n  ",
                   expected.value_or("that nothing durable answers it"));
  if (cluster_.faulty() && dice_.Percent(5)) {
    journal_.Note("reply lost", number);
    return unsent_.push_back(attempt.call);
  }
  workload_.Take(attempt.leased);
}

void Callers::OnCrash(std::size_t server) {
  for (auto& attempt : std::exchange(attempts_, {})) {
    if (attempt->server == server) {
      unsent_.push_back(attempt->call);
    } else {
      attempts_.push_back(std::move(attempt));
    }
  }
}

void Callers::RequireAllAnswered() {
  for (const Call& call : unsent_) {
    journal_.Require(false, "call ", call.number, " still fails after the faults have ended");
  }
  for (const auto& attempt : attempts_) {
    journal_.Require(attempt->ran && !Expected(*attempt), "call ", attempt->call.number,
                     " is never answered");
    const auto* wait = std::get_if<v1::WaitRequest>(&attempt->call.request);
    journal_.Require(
        wait == nullptr || wait->allow_missing() || model_.graph().Find(wait->id()) != nullptr,
        "call ", attempt->call.number, " waits for a promise that is gone");
  }
}

void Callers::RequireNoWorkerLeftIdle(Micros now) {
  for (const auto& attempt : attempts_) {
    if (!attempt->is_idle_worker() || attempt->reply || !cluster_.reaches_store(attempt->server)) {
      continue;
    }
    journal_.Note("idle worker checked", attempt->call.number);
    const auto& lease = std::get<v1::LeaseRequest>(attempt->call.request);
    if (const ModelPromise* step = model_.Leasable(lease, now)) {
      journal_.Require(false, "call ", attempt->call.number, " waits while ", step->id,
                       " could be leased");
    }
  }
}

}  // namespace promised::test
