#include "tests/simulation/callers.h"

#include <map>
#include <type_traits>
#include <utility>

#include "proto/operations/operations.h"
#include "tests/simulation/describe.h"

#include <google/protobuf/util/time_util.h>

namespace promised::test {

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
    return any.GetTypeName() + " " + any.ShortDebugString();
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
  server::Service* service = cluster_.service(index);
  if (service == nullptr) return unsent_.push_back(std::move(call));
  journal_.Note("sent", call.number, " to ", index);
  const auto attempt = std::make_shared<Attempt>(
      Attempt{.call = std::move(call), .server = index, .sent_at = cluster_.elapsed()});
  attempts_.push_back(attempt);

  const auto reply = [this, weak = std::weak_ptr(attempt)]<typename Response>(
                         const absl::StatusOr<Response>& response) {
    const std::shared_ptr<Attempt> answered = weak.lock();
    if (!answered) return;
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

void Callers::OnTurn(std::size_t server, const Turn& turn) {
  if (turn.sweep) return model_.Sweep(turn);
  std::vector<Attempt*> taken = WokenLeases(server, turn);
  for (const auto& attempt : attempts_) {
    if (attempt->server == server && !attempt->ran && !attempt->reply) {
      taken.push_back(attempt.get());
    }
  }
  if (taken.empty() && !turn.committed) return;
  model_.BeginTurn(turn);
  for (Attempt* attempt : taken) Predict(*attempt);
  model_.EndTurn();
}

std::vector<Callers::Attempt*> Callers::WokenLeases(std::size_t server, const Turn& turn) const {
  std::map<std::uint64_t, Attempt*> by_token;
  for (const auto& attempt : attempts_) {
    const auto* lease = std::get_if<v1::LeaseRequest>(&attempt->call.request);
    if (lease == nullptr || attempt->server != server || !attempt->ran || attempt->expected)
      continue;
    const std::string key = Cluster::DigestOfKey(*lease);
    const auto given = std::ranges::find_if(turn.tasks, [&](const auto& entry) {
      const ModelPromise* step = model_.graph().Find(entry.first);
      return entry.second.lease_key == key && step != nullptr && entry.second.token > step->token;
    });
    if (given == turn.tasks.end()) continue;
    journal_.Note("lease woken", attempt->call.number);
    by_token[given->second.token] = attempt.get();
  }
  std::vector<Attempt*> woken;
  woken.reserve(by_token.size());
  for (const auto& [token, attempt] : by_token) woken.push_back(attempt);
  return woken;
}

void Callers::Predict(Attempt& attempt) {
  journal_.Note("ran", attempt.call.number);
  attempt.ran = true;
  attempt.revision = model_.revision();
  const Request& request = attempt.call.request;
  if (const auto* operation = std::get_if<v1::Operation>(&request)) {
    attempt.expected = Describe(model_.Run(*operation));
  } else if (const auto* batch = std::get_if<v1::BatchRequest>(&request)) {
    v1::BatchResponse response;
    for (const v1::Operation& each : batch->operations()) {
      *response.add_answers() = model_.Run(each);
    }
    attempt.expected = Describe(response);
  } else if (const auto* lease = std::get_if<v1::LeaseRequest>(&request)) {
    const v1::LeaseResponse response = model_.Lease(*lease);
    if (!response.tasks().empty()) attempt.expected = Describe(response);
  } else {
    const auto& wait = std::get<v1::WaitRequest>(request);
    const ModelPromise* promise = model_.graph().Find(wait.id());
    if (promise == nullptr && !wait.allow_missing()) {
      attempt.expected = Describe(absl::StatusCode::kNotFound);
    } else if (promise != nullptr && !promise->pending()) {
      attempt.expected = Describe(promise->ToMessage());
    }
  }
}

std::optional<std::string> Callers::Expected(const Attempt& attempt) const {
  if (!attempt.ran || attempt.expected) return attempt.expected;
  if (const auto* lease = std::get_if<v1::LeaseRequest>(&attempt.call.request)) {
    const Micros max_wait(
        google::protobuf::util::TimeUtil::DurationToMicroseconds(lease->max_wait()));
    const bool over = lease->has_max_wait() && cluster_.elapsed() >= attempt.sent_at + max_wait;
    return over ? std::optional(Describe(v1::LeaseResponse())) : std::nullopt;
  }
  const std::string& id = std::get<v1::WaitRequest>(attempt.call.request).id();
  for (std::uint64_t i = attempt.revision; i < model_.revision(); ++i) {
    const ModelPromise& promise = *model_.graph().history[i];
    if (promise.id != id) continue;
    // A create that claims it later in the same commit gives it tags, which the waiter then sees.
    std::string claimed = Describe(promise.ToMessage());
    if (attempt.reply && attempt.reply->ok() && model_.ExpandDropped(**attempt.reply) == claimed) {
      return claimed;
    }
    return Describe(promise.AsItSettled());
  }
  return std::nullopt;
}

void Callers::CheckReplies() {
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
    const auto* lease = std::get_if<v1::LeaseRequest>(&attempt->call.request);
    for (const ModelPromise* step : model_.graph().tasks) {
      journal_.Require(
          lease == nullptr || step->stage != v1::STAGE_QUEUED || step->task_queue != lease->queue(),
          "call ", attempt->call.number, " waits while ", step->id, " is queued");
    }
  }
}

}  // namespace promised::test
