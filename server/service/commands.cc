#include "server/service/commands.h"

#include <algorithm>
#include <utility>

#include "proto/operations/table.h"
#include "proto/rules/content.h"
#include "proto/rules/random_id.h"
#include "server/service/response_builder.h"

namespace promised::server {
namespace {

using api::ToMicros;
using engine::Digest;

constexpr std::uint32_t kMostTasks = 1'000;

// Returns null if there is no value.
engine::BodyPtr BodyOf(const v1::Value& value) {
  const std::optional<api::ContentView> content = api::ContentOf(value);
  if (!content) return nullptr;
  return std::make_shared<const engine::Body>(
      engine::Content{std::string(content->type), std::string(content->data)});
}

// Fills in the fields that every request for a new promise has.
template <typename Request>
engine::Create Creation(Request& request, v1::Kind kind, const Digest& digest) {
  engine::Create create{
      .id = request.id().empty() ? api::RandomId() : std::move(*request.mutable_id()),
      .digest = digest,
      .kind = static_cast<engine::Kind>(kind)};
  if (request.has_timeout()) create.deadline = ToMicros(request.timeout());
  if (request.has_deadline()) create.deadline = ToMicros(request.deadline());
  if (request.tags().empty()) return create;
  engine::TagList tags(request.tags().begin(), request.tags().end());
  std::ranges::sort(tags);
  create.tags = engine::Tags(std::move(tags));
  return create;
}

// There is one overload of CommandFor for each row of the table of operations.

engine::Create CommandFor(v1::CreateRequest& request, const Digest& digest) {
  engine::Create create = Creation(request, v1::KIND_DEFERRED, digest);
  create.heartbeat = ToMicros(request.heartbeat());
  return create;
}

engine::Create CommandFor(v1::TimerRequest& request, const Digest& digest) {
  engine::Create create = Creation(request, v1::KIND_TIMER, digest);
  create.fire_time = request.has_at() ? engine::When(ToMicros(request.at()))
                                      : engine::When(ToMicros(request.after()));
  return create;
}

engine::Create CommandFor(v1::JoinRequest& request, const Digest& digest) {
  engine::Create create = Creation(request, request.kind(), digest);
  create.count = request.count();
  create.cancel_losers = request.cancel_losers();
  create.create_missing = request.create_missing();
  create.inputs = std::make_shared<const std::vector<std::string>>(
      std::make_move_iterator(request.mutable_inputs()->begin()),
      std::make_move_iterator(request.mutable_inputs()->end()));
  return create;
}

engine::Create CommandFor(v1::StepRequest& request, const Digest& digest) {
  using Op = api::ops::Step;
  engine::Create create = Creation(request, request.kind(), digest);
  engine::Step step{.source = request.source(),
                    .on_fulfilled = std::string(Op::OnFulfilled(request)),
                    .on_rejected = std::string(Op::OnRejected(request)),
                    .max_attempts = Op::MaxAttempts(request)};
  create.heartbeat = Op::Lease(request);
  create.create_missing = request.create_missing();
  if (const std::optional<api::ContentView> content = api::ContentOf(request.value())) {
    step.submitted_size = engine::kValueOverhead + content->type.size() + content->data.size();
    create.inputs = std::make_shared<const std::vector<std::string>>(
        std::vector{std::string(content->type), std::string(content->data)});
  }
  create.step = engine::Shared<engine::Step>(std::move(step));
  return create;
}

engine::Command CommandFor(v1::ResolveRequest& request, const Digest& digest) {
  if (request.has_adopt()) {
    return engine::Adopt{std::move(*request.mutable_id()), digest,
                         std::move(*request.mutable_adopt()), request.create_missing()};
  }
  return engine::Settle{std::move(*request.mutable_id()), digest, engine::Cause::kNone,
                        BodyOf(request.value()), request.create_missing()};
}

engine::Settle CommandFor(v1::RejectRequest& request, const Digest& digest) {
  return {std::move(*request.mutable_id()), digest, engine::Cause::kRejected,
          BodyOf(request.reason()), request.create_missing()};
}

engine::Settle CommandFor(v1::CancelRequest& request, const Digest& digest) {
  return {std::move(*request.mutable_id()), digest, engine::Cause::kCancelled,
          BodyOf(request.reason())};
}

engine::Heartbeat CommandFor(v1::HeartbeatRequest& request, const Digest& /*digest*/) {
  return {std::move(*request.mutable_id()), request.lease_token(), ToMicros(request.interval()),
          request.create_missing()};
}

engine::Complete CommandFor(v1::CompleteRequest& request, const Digest& digest) {
  engine::Complete complete{.id = std::move(*request.mutable_id()),
                            .digest = digest,
                            .token = request.lease_token(),
                            .create_missing = request.create_missing()};
  if (request.has_adopt()) {
    complete.answer = request.adopt();
  } else if (request.has_retry()) {
    engine::Complete::Retry retry{request.retry().failure()};
    if (request.retry().has_after()) retry.after = ToMicros(request.retry().after());
    complete.answer = std::move(retry);
  } else if (request.has_reason()) {
    complete.answer = engine::Complete::Outcome{engine::Cause::kRejected, BodyOf(request.reason())};
  } else {
    complete.answer = engine::Complete::Outcome{engine::Cause::kNone, BodyOf(request.value())};
  }
  return complete;
}

engine::Get CommandFor(v1::GetRequest& request, const Digest& /*digest*/) {
  return {std::move(*request.mutable_id())};
}

}  // namespace

engine::Command ToCommand(v1::Operation& operation) {
  engine::Command command;
  api::VisitMutableRequest(operation, [&](const auto& row, auto& request) {
    command = CommandFor(request, row.DigestOf(request));
  });
  return command;
}

engine::Lease ToCommand(const v1::LeaseRequest& request) {
  engine::Lease lease{.queue = request.queue(),
                      .max_tasks = std::clamp(request.max_tasks(), 1U, kMostTasks),
                      .max_bytes = ResponseBuilder::kMaxInlineBytes};
  if (request.key().empty()) return lease;
  api::DigestBuilder digest("lease", request.key());
  digest.Add(request.queue());
  lease.key = digest.Finish();
  return lease;
}

}  // namespace promised::server
