#include "server/service/commands.h"

#include <algorithm>
#include <chrono>
#include <iterator>
#include <memory>
#include <utility>

#include "proto/rules/content.h"
#include "proto/rules/random_id.h"
#include "server/service/digest.h"
#include "server/service/response_builder.h"

namespace promised::server {
namespace {

constexpr std::uint32_t kDefaultAttempts = 5;
constexpr std::chrono::seconds kDefaultLease{30};
constexpr std::uint32_t kMostTasks = 1'000;

engine::Time ToTime(const google::protobuf::Timestamp& time) {
  return engine::Time(std::chrono::seconds(time.seconds()) + engine::Duration(time.nanos() / 1000));
}

void AddWhen(const engine::When& when, DigestBuilder& digest) {
  const auto* delay = std::get_if<engine::Duration>(&when);
  digest.Add(delay != nullptr ? 1 : 0);
  digest.Add((delay != nullptr ? *delay : std::get<engine::Time>(when).time_since_epoch()).count());
}

// Null for no value.
engine::BodyPtr AddContent(const v1::Value& value, DigestBuilder& digest) {
  const std::optional<api::ContentView> content = api::ContentOf(value);
  if (!content) return nullptr;
  digest.Add(content->type);
  digest.Add(content->data);
  return std::make_shared<const engine::Body>(
      engine::Content{std::string(content->type), std::string(content->data)});
}

// The fields that every request for a new promise has.
template <typename Request>
engine::Create Creation(Request& request, engine::Kind kind, DigestBuilder& digest) {
  engine::Create create{
      .id = request.id().empty() ? api::RandomId() : std::move(*request.mutable_id()),
      .kind = kind};
  if (request.has_timeout()) create.deadline = ToDuration(request.timeout());
  if (request.has_deadline()) create.deadline = ToTime(request.deadline());
  digest.Add(static_cast<std::uint64_t>(kind));
  AddWhen(create.deadline, digest);
  digest.Add(request.tags().size());
  if (request.tags().empty()) return create;

  std::vector<std::pair<std::string, std::string>> tags(request.tags().begin(),
                                                        request.tags().end());
  std::ranges::sort(tags);
  for (const auto& [key, value] : tags) {
    digest.Add(key);
    digest.Add(value);
  }
  create.tags = engine::Tags(std::move(tags));
  return create;
}

engine::Command CommandFor(v1::CreateRequest& request) {
  DigestBuilder digest("create", request.key());
  engine::Create create = Creation(request, engine::Kind::kDeferred, digest);
  create.heartbeat = ToDuration(request.heartbeat());
  digest.Add(create.heartbeat.count());
  create.digest = digest.Finish();
  return create;
}

engine::Command CommandFor(v1::TimerRequest& request) {
  DigestBuilder digest("create", request.key());
  engine::Create create = Creation(request, engine::Kind::kTimer, digest);
  create.fire_time = request.has_at() ? engine::When(ToTime(request.at()))
                                      : engine::When(ToDuration(request.after()));
  AddWhen(create.fire_time, digest);
  create.digest = digest.Finish();
  return create;
}

engine::Command CommandFor(v1::JoinRequest& request) {
  DigestBuilder digest("create", request.key());
  engine::Create create = Creation(request, static_cast<engine::Kind>(request.kind()), digest);
  create.count = request.count();
  create.cancel_losers = request.cancel_losers();
  create.create_missing = request.create_missing();
  digest.Add(create.count);
  digest.Add(create.cancel_losers ? 1 : 0);
  digest.Add(request.inputs_size());
  for (const std::string& input : request.inputs()) digest.Add(input);
  create.inputs = std::make_shared<const std::vector<std::string>>(
      std::make_move_iterator(request.mutable_inputs()->begin()),
      std::make_move_iterator(request.mutable_inputs()->end()));
  create.digest = digest.Finish();
  return create;
}

engine::Command CommandFor(v1::StepRequest& request) {
  DigestBuilder digest("create", request.key());
  const auto kind = static_cast<engine::Kind>(request.kind());
  engine::Create create = Creation(request, kind, digest);
  const bool catches = kind == engine::Kind::kCatch || kind == engine::Kind::kFinally;
  engine::Step step{
      .source = request.source(),
      .on_fulfilled = kind == engine::Kind::kCatch ? "" : request.queue(),
      .on_rejected = catches ? request.queue() : request.catch_queue(),
      .max_attempts = request.max_attempts() == 0 ? kDefaultAttempts : request.max_attempts()};
  create.heartbeat = request.has_lease() ? ToDuration(request.lease()) : kDefaultLease;
  create.create_missing = request.create_missing();
  digest.Add(step.source);
  digest.Add(step.on_fulfilled);
  digest.Add(step.on_rejected);
  digest.Add(step.max_attempts);
  digest.Add(create.heartbeat.count());
  if (const engine::BodyPtr body = AddContent(request.value(), digest)) {
    const auto& [type, data] = std::get<engine::Content>(*body);
    step.submitted_size = engine::kValueOverhead + type.size() + data.size();
    create.inputs = std::make_shared<const std::vector<std::string>>(std::vector{type, data});
  }
  create.step = engine::Shared<engine::Step>(std::move(step));
  create.digest = digest.Finish();
  return create;
}

engine::Command CommandFor(v1::HeartbeatRequest& request) {
  return engine::Heartbeat{std::move(*request.mutable_id()), request.lease_token(),
                           ToDuration(request.interval()), request.create_missing()};
}

engine::Command CommandFor(v1::CompleteRequest& request) {
  engine::Complete complete{.id = std::move(*request.mutable_id()),
                            .token = request.lease_token(),
                            .create_missing = request.create_missing()};
  DigestBuilder digest("complete", "");
  digest.Add(request.lease_token());
  if (request.has_adopt()) {
    digest.Add("adopt");
    digest.Add(request.adopt());
    complete.answer = request.adopt();
  } else if (request.has_retry()) {
    engine::Complete::Retry retry{request.retry().failure()};
    if (request.retry().has_after()) retry.after = ToDuration(request.retry().after());
    digest.Add("retry");
    digest.Add(retry.failure);
    if (retry.after) digest.Add(retry.after->count());
    complete.answer = std::move(retry);
  } else if (request.has_reason()) {
    digest.Add("reason");
    complete.answer =
        engine::Complete::Outcome{engine::Cause::kRejected, AddContent(request.reason(), digest)};
  } else {
    digest.Add("value");
    complete.answer =
        engine::Complete::Outcome{engine::Cause::kNone, AddContent(request.value(), digest)};
  }
  complete.digest = digest.Finish();
  return complete;
}

template <typename Request>
engine::Settle Settling(Request& request, engine::Cause cause, const v1::Value& value) {
  engine::Settle settle{.id = std::move(*request.mutable_id()), .cause = cause};
  DigestBuilder digest("settle", request.key());
  digest.Add(static_cast<std::uint64_t>(cause));
  settle.content = AddContent(value, digest);
  settle.digest = digest.Finish();
  if constexpr (requires { request.create_missing(); }) {
    settle.create_missing = request.create_missing();
  }
  return settle;
}

engine::Command CommandFor(v1::ResolveRequest& request) {
  if (!request.has_adopt()) return Settling(request, engine::Cause::kNone, request.value());
  DigestBuilder digest("adopt", request.key());
  digest.Add(request.adopt());
  return engine::Adopt{std::move(*request.mutable_id()), digest.Finish(),
                       std::move(*request.mutable_adopt()), request.create_missing()};
}

}  // namespace

engine::Duration ToDuration(const google::protobuf::Duration& duration) {
  return std::chrono::seconds(duration.seconds()) +
         std::chrono::ceil<engine::Duration>(std::chrono::nanoseconds(duration.nanos()));
}

engine::Lease ToCommand(const v1::LeaseRequest& request) {
  engine::Lease lease{.queue = request.queue(),
                      .max_tasks = std::clamp(request.max_tasks(), 1U, kMostTasks),
                      .max_bytes = Page::kMaxInlineBytes};
  if (request.key().empty()) return lease;
  DigestBuilder digest("lease", request.key());
  digest.Add(request.queue());
  lease.key = digest.Finish();
  return lease;
}

engine::Command ToCommand(v1::Operation& operation) {
  switch (operation.request_case()) {
    case v1::Operation::kCreate:
      return CommandFor(*operation.mutable_create());
    case v1::Operation::kTimer:
      return CommandFor(*operation.mutable_timer());
    case v1::Operation::kJoin:
      return CommandFor(*operation.mutable_join());
    case v1::Operation::kResolve:
      return CommandFor(*operation.mutable_resolve());
    case v1::Operation::kReject:
      return Settling(*operation.mutable_reject(), engine::Cause::kRejected,
                      operation.reject().reason());
    case v1::Operation::kCancel:
      return Settling(*operation.mutable_cancel(), engine::Cause::kCancelled,
                      operation.cancel().reason());
    case v1::Operation::kStep:
      return CommandFor(*operation.mutable_step());
    case v1::Operation::kHeartbeat:
      return CommandFor(*operation.mutable_heartbeat());
    case v1::Operation::kComplete:
      return CommandFor(*operation.mutable_complete());
    case v1::Operation::kGet:
    case v1::Operation::REQUEST_NOT_SET:
      break;
  }
  return engine::Get{std::move(*operation.mutable_get()->mutable_id())};
}

}  // namespace promised::server
