#include "server/service/commands.h"

#include <algorithm>
#include <chrono>
#include <iterator>
#include <memory>
#include <utility>

#include "proto/content.h"
#include "proto/random_id.h"
#include "server/service/digest.h"

namespace promised::server {
namespace {

engine::Time ToTime(const google::protobuf::Timestamp& time) {
  return engine::Time(std::chrono::seconds(time.seconds()) + engine::Duration(time.nanos() / 1000));
}

void AddWhen(const engine::When& when, DigestBuilder& digest) {
  const auto* delay = std::get_if<engine::Duration>(&when);
  digest.Add(delay != nullptr ? 1 : 0);
  digest.Add((delay != nullptr ? *delay : std::get<engine::Time>(when).time_since_epoch()).count());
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
  create.tags = std::make_shared<const decltype(tags)>(std::move(tags));
  return create;
}

engine::Command CommandFor(v1::CreateRequest& request) {
  DigestBuilder digest("create", request.key());
  engine::Create create = Creation(request, engine::Kind::kDeferred, digest);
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

template <typename Request>
engine::Settle Settling(Request& request, engine::Cause cause, const v1::Value& value) {
  engine::Settle settle{.id = std::move(*request.mutable_id()), .cause = cause};
  DigestBuilder digest("settle", request.key());
  digest.Add(static_cast<std::uint64_t>(cause));
  if (const std::optional<api::ContentView> content = api::ContentOf(value)) {
    digest.Add(content->type);
    digest.Add(content->data);
    settle.content = std::make_shared<const engine::Body>(
        engine::Content{std::string(content->type), std::string(content->data)});
  }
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
    case v1::Operation::kGet:
    case v1::Operation::REQUEST_NOT_SET:
      break;
  }
  return engine::Get{std::move(*operation.mutable_get()->mutable_id())};
}

}  // namespace promised::server
