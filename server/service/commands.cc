#include "server/service/commands.h"

#include <algorithm>
#include <utility>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "core/engine/topics.h"
#include "proto/operations/table.h"
#include "proto/rules/content.h"
#include "proto/rules/random_id.h"
#include "server/runtime/signature.h"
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

engine::TagList TagsOf(const api::Tags& tags) {
  engine::TagList list(tags.begin(), tags.end());
  std::ranges::sort(list);
  return list;
}

engine::Inputs TakeIds(api::Ids& ids) {
  return std::make_shared<const std::vector<std::string>>(std::make_move_iterator(ids.begin()),
                                                          std::make_move_iterator(ids.end()));
}

// The zero of each enum of the API means that it is not given.
template <typename Enum>
std::optional<Enum> UnlessUnspecified(int number) {
  return number == 0 ? std::nullopt : std::optional(static_cast<Enum>(number));
}

// Returns null if there is no value.
engine::Inputs InputOf(const v1::Value& value) {
  const std::optional<api::ContentView> content = api::ContentOf(value);
  if (!content) return nullptr;
  std::vector<std::string> parts;
  parts.emplace_back(content->type);
  parts.emplace_back(content->data);
  return std::make_shared<const std::vector<std::string>>(std::move(parts));
}

engine::Selector SelectorOf(v1::Selector& selector) {
  return {.ids = {std::make_move_iterator(selector.mutable_ids()->begin()),
                  std::make_move_iterator(selector.mutable_ids()->end())},
          .selection = {.prefixes = {selector.prefix()},
                        .tags = TagsOf(selector.tags()),
                        .queue = selector.queue()}};
}

// A step's history shows a rejection's reason as a short text.
std::string FailureOf(const v1::Value& reason) {
  const std::optional<api::ContentView> content = api::ContentOf(reason);
  if (!content || content->data.empty()) return "the handler rejected it, with no reason";
  const std::string_view start = api::CutAtCharacter(content->data, api::kMaxFailureBytes);
  if (api::IsUtf8(start) && !start.empty()) return std::string(start);
  return absl::StrCat("the handler rejected it, with ", content->data.size(), " bytes of ",
                      std::string(content->type));
}

// Adds the parent and the lease token of a creation or a settlement to its command.
template <typename Command>
Command WithParent(Command command, const auto& request) {
  command.parent = request.parent();
  command.token = request.lease_token();
  return command;
}

// Fills in the fields that every request for a new promise has.
template <typename Request>
engine::Create Creation(Request& request, v1::Kind kind, const Digest& digest) {
  engine::Create create{
      .id = request.id().empty() ? api::RandomId() : std::move(*request.mutable_id()),
      .digest = digest,
      .kind = static_cast<engine::Kind>(kind),
      .create_missing = request.create_missing(),
      .parent = request.parent(),
      .token = request.lease_token()};
  if (request.has_timeout()) create.deadline = ToMicros(request.timeout());
  if (request.has_deadline()) create.deadline = ToMicros(request.deadline());
  if (!request.tags().empty()) create.tags = engine::Tags(TagsOf(request.tags()));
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
  create.inputs = TakeIds(*request.mutable_inputs());
  return create;
}

engine::Create CommandFor(v1::StepRequest& request, const Digest& digest) {
  using Op = api::ops::Step;
  engine::Create create = Creation(request, request.kind(), digest);
  engine::Step step{.source = request.source(),
                    .on_fulfilled = std::string(Op::OnFulfilled(request)),
                    .on_rejected = std::string(Op::OnRejected(request)),
                    .max_attempts = Op::MaxAttempts(request),
                    .hold = request.hold(),
                    .attempt_timeout = ToMicros(request.attempt_timeout()),
                    .version = request.min_version(),
                    .priority = request.priority(),
                    .group = request.group()};
  if (request.has_trace()) {
    step.trace =
        engine::Shared(engine::Trace{request.trace().traceparent(), request.trace().tracestate()});
  }
  if (request.has_backoff()) step.back_off = ToMicros(request.backoff());
  if (request.has_max_backoff()) step.max_back_off = ToMicros(request.max_backoff());
  if (request.has_after()) create.fire_time = ToMicros(request.after());
  if (request.has_at()) create.fire_time = ToMicros(request.at());
  create.heartbeat = Op::Lease(request);
  create.inputs = InputOf(request.value());
  step.submitted_size = engine::SubmittedSizeOf(create.inputs);
  create.step = engine::Shared<engine::Step>(std::move(step));
  return create;
}

engine::Command CommandFor(v1::ResolveRequest& request, const Digest& digest) {
  if (request.has_adopt()) {
    return WithParent(engine::Adopt{std::move(*request.mutable_id()), digest,
                                    std::move(*request.mutable_adopt()), request.create_missing()},
                      request);
  }
  return WithParent(engine::Settle{std::move(*request.mutable_id()), digest, engine::Cause::kNone,
                                   BodyOf(request.value()), request.create_missing()},
                    request);
}

engine::Settle CommandFor(v1::RejectRequest& request, const Digest& digest) {
  return WithParent(
      engine::Settle{std::move(*request.mutable_id()), digest, engine::Cause::kRejected,
                     BodyOf(request.reason()), request.create_missing()},
      request);
}

engine::Settle CommandFor(v1::CancelRequest& request, const Digest& digest) {
  return WithParent(engine::Settle{std::move(*request.mutable_id()), digest,
                                   engine::Cause::kCancelled, BodyOf(request.reason())},
                    request);
}

engine::Heartbeat CommandFor(v1::HeartbeatRequest& request, const Digest& /*digest*/) {
  return {.id = std::move(*request.mutable_id()),
          .token = request.lease_token(),
          .interval = ToMicros(request.interval()),
          .create_missing = request.create_missing(),
          .extend = ToMicros(request.extend())};
}

engine::Complete::Retry RetryOf(const v1::Retry& request) {
  engine::Complete::Retry retry{request.failure()};
  if (request.has_after()) retry.after = ToMicros(request.after());
  return retry;
}

// For a request that has a value or a reason.
engine::Complete::Outcome OutcomeOf(const auto& request) {
  if (!request.has_reason()) return {engine::Cause::kNone, BodyOf(request.value())};
  engine::Complete::Outcome outcome{engine::Cause::kRejected, BodyOf(request.reason()),
                                    FailureOf(request.reason())};
  if constexpr (requires { request.error(); }) {
    const v1::ErrorKind& error = request.error();
    if (request.has_error())
      outcome.error = engine::Shared(engine::ErrorKind{error.name(), error.code()});
  }
  return outcome;
}

engine::Write CommandFor(v1::RecordRequest& request, const Digest& /*digest*/);

engine::Complete CommandFor(v1::CompleteRequest& request, const Digest& digest) {
  engine::Complete complete{.id = std::move(*request.mutable_id()),
                            .digest = digest,
                            .token = request.lease_token(),
                            .create_missing = request.create_missing()};
  if (request.has_adopt()) {
    complete.answer = request.adopt();
  } else if (request.diverged()) {
    complete.answer = engine::Complete::Diverge{request.retry().failure()};
  } else if (request.has_retry()) {
    complete.answer = RetryOf(request.retry());
  } else if (request.has_postpone()) {
    complete.answer = engine::Complete::Postpone{ToMicros(request.postpone())};
  } else if (request.has_restart()) {
    complete.answer = engine::Complete::Restart{
        InputOf(request.restart()), absl::StrCat(complete.id, "/#restart", complete.token)};
  } else if (request.suspend().has_after_revision()) {
    complete.answer = engine::Complete::Suspend{.after = request.suspend().after_revision()};
  } else if (request.has_suspend()) {
    complete.answer = engine::Complete::Suspend{TakeIds(*request.mutable_suspend()->mutable_ids())};
  } else {
    complete.answer = OutcomeOf(request);
  }
  if (!request.failed().empty()) complete.failed = TakeIds(*request.mutable_failed());
  if (request.has_record()) {
    complete.write =
        std::make_shared<const engine::Write>(CommandFor(*request.mutable_record(), {}));
  }
  return complete;
}

engine::Take TakeOf(const v1::Take& request) {
  engine::Take take{request.topic()};
  if (request.has_timeout()) take.until = ToMicros(request.timeout());
  if (request.has_until()) take.until = ToMicros(request.until());
  return take;
}

// `id` is that of the operation.
engine::Start StartOf(v1::StepRequest& request, const std::string& id, engine::Sequence token) {
  const bool has_id = !request.id().empty();
  if (!has_id) request.set_id(id + "#run");
  std::string spare_id = has_id ? "" : absl::StrCat(request.id(), token);
  return {CommandFor(request, api::ops::Step::DigestOf(request)), std::move(spare_id)};
}

engine::Action ActionOf(v1::Action& request, const engine::Write& write) {
  using Type = engine::OperationType;
  const std::string& run = write.run;
  const engine::Sequence token = write.token;
  engine::Action action{.name = request.name(), .redo = request.redo(), .id = request.id()};
  if (action.id.empty()) {
    action.id = engine::ChildIdOf(run, write.restarts, action.name, action.redo);
    // Others settle a promise by its id, so it can have no other.
    if (!request.has_promise()) action.spare_id = absl::StrCat(action.id, "#t", token);
    if (action.spare_id.size() > api::ops::Record::LongestChildId(request)) action.spare_id.clear();
  }
  const auto make = [&](Type type, auto& inner, auto digest_of) {
    inner.set_id(action.id);
    // Someone else who makes the same child then repeats this write, and meets no conflict.
    inner.set_parent(run);
    action.type = type;
    action.request = CommandFor(inner, digest_of(inner));
  };
  if (request.has_sleep()) make(Type::kSleep, *request.mutable_sleep(), api::ops::Timer::DigestOf);
  if (request.has_promise())
    make(Type::kPromise, *request.mutable_promise(), api::ops::Create::DigestOf);
  if (request.has_call()) make(Type::kCall, *request.mutable_call(), api::ops::Step::DigestOf);
  if (request.has_wait()) {
    action.type = Type::kWait;
    action.request = engine::WaitFor{request.wait().id(), request.wait().must_exist()};
  }
  if (request.has_take()) {
    action.type = request.take().ready() ? Type::kReady : Type::kTake;
    action.request = TakeOf(request.take());
  }
  if (request.has_send()) {
    action.type = Type::kSend;
    action.request = engine::Emit{request.send().topic(), BodyOf(request.send().value())};
  }
  if (request.has_reply()) {
    action.type = Type::kReply;
    action.request = engine::ReplyTo{request.reply().ask(), OutcomeOf(request.reply())};
  }
  if (request.has_start()) {
    action.type = Type::kStart;
    action.request = StartOf(*request.mutable_start(), action.id, token);
  }
  if (!request.has_step()) return action;
  const v1::StepReport& step = request.step();
  engine::StepReport report{step.attempt(), step.undo(), ToMicros(step.elapsed())};
  report.timed_out = step.timed_out();
  if (step.has_retry()) report.end = RetryOf(step.retry());
  if (step.has_value() || step.has_reason()) report.end = OutcomeOf(step);
  action.type = Type::kStep;
  action.request = std::move(report);
  return action;
}

engine::Write CommandFor(v1::RecordRequest& request, const Digest& /*digest*/) {
  using EventKind = engine::Event::Kind;
  engine::Write write{.run = std::move(*request.mutable_id()),
                      .token = request.lease_token(),
                      .restarts = request.restarts(),
                      .position = request.position()};
  write.events.reserve(request.events_size());
  for (v1::Event& event : *request.mutable_events()) {
    write.events.push_back({event.begins() == v1::OPERATION_TYPE_UNSPECIFIED ? EventKind::kHandOver
                                                                             : EventKind::kBegin,
                            std::move(*event.mutable_name()),
                            static_cast<engine::OperationType>(event.begins())});
  }
  for (v1::Action& action : *request.mutable_actions()) {
    write.actions.push_back(ActionOf(action, write));
    if (action.step().undo()) write.undo_id = engine::UndoIdOf(write.run);
  }
  if (const v1::Replay& replay = request.replay(); request.has_replay()) {
    write.replay = {replay.ended(), replay.unreached(), replay.dry_run()};
  }
  write.brief = request.brief();
  if (request.has_hand_over_after()) write.hand_over_after = request.hand_over_after();
  return write;
}

engine::Send CommandFor(v1::SendRequest& request, const Digest& digest) {
  api::DigestBuilder identity("item", request.key().empty() ? api::RandomId() : request.key());
  identity.Add(request.id());
  identity.Add(request.topic());
  // What an earlier attempt sent under the same key is void by now.
  if (request.lease_token() != 0) {
    identity.Add(request.lease_token());
    identity.Add(request.step());
    identity.Add(request.attempt());
  }
  const Digest hash = identity.Finish();
  const std::string unique =
      absl::WebSafeBase64Escape({reinterpret_cast<const char*>(hash.data()), hash.size()});
  engine::Send send{.owner = std::move(*request.mutable_id()),
                    .topic = std::move(*request.mutable_topic()),
                    .item_id = engine::ItemIdOf(unique),
                    .digest = digest,
                    .content = BodyOf(request.value()),
                    .create_missing = request.create_missing(),
                    .token = request.lease_token(),
                    .step = request.step(),
                    .attempt = request.attempt()};
  if (request.ask()) send.ask_id = absl::StrCat(send.owner, "/#ask/", unique);
  if (request.has_ask_timeout()) send.ask_deadline = ToMicros(request.ask_timeout());
  if (request.has_start()) {
    v1::StepRequest& start = *request.mutable_start();
    start.set_id(send.owner);
    send.start =
        std::make_shared<const engine::Create>(CommandFor(start, api::ops::Step::DigestOf(start)));
  }
  return send;
}

engine::Announce CommandFor(v1::AnnounceRequest& request, const Digest& /*digest*/) {
  return {request.queue(), {request.worker(), true, request.version()}, request.leaving()};
}

engine::Move CommandFor(v1::MoveRequest& request, const Digest& /*digest*/) {
  return {std::move(*request.mutable_id()), request.version()};
}

engine::Get CommandFor(v1::GetRequest& request, const Digest& /*digest*/) {
  return {std::move(*request.mutable_id()), request.include_input()};
}

engine::Retry CommandFor(v1::RetryRequest& request, const Digest& digest) {
  return {std::move(*request.mutable_id()), digest, request.from()};
}

engine::CancelMany CommandFor(v1::CancelManyRequest& request, const Digest& /*digest*/) {
  return {SelectorOf(*request.mutable_selector()), BodyOf(request.reason()), request.dry_run(),
          request.count_followers()};
}

engine::RetryMany CommandFor(v1::RetryManyRequest& request, const Digest& /*digest*/) {
  engine::RetryMany retry{SelectorOf(*request.mutable_selector()), request.dry_run()};
  retry.selector.selection.stage = UnlessUnspecified<engine::Stage>(request.stage());
  return retry;
}

engine::Delete CommandFor(v1::DeleteRequest& request, const Digest& /*digest*/) {
  engine::Delete deletion{SelectorOf(*request.mutable_selector()), request.dry_run()};
  deletion.selector.selection.state = UnlessUnspecified<engine::State>(request.state());
  return deletion;
}

engine::DeleteNamespace CommandFor(v1::DeleteNamespaceRequest& request, const Digest& /*digest*/) {
  return {request.name(), request.dry_run()};
}

engine::ConfigureQueue CommandFor(v1::ConfigureQueueRequest& request, const Digest& /*digest*/) {
  engine::ConfigureQueue configure{request.queue()};
  if (request.has_paused()) configure.paused = request.paused();
  if (request.has_concurrency()) configure.concurrency = request.concurrency();
  const auto rate_of = [](const v1::Rate& rate) {
    return rate.count() == 0 ? engine::Rate() : engine::Rate{rate.count(), ToMicros(rate.period())};
  };
  if (request.has_rate()) configure.rate = rate_of(request.rate());
  if (request.has_group_concurrency()) configure.group_concurrency = request.group_concurrency();
  if (request.has_group_rate()) configure.group_rate = rate_of(request.group_rate());
  if (request.has_group_runs()) configure.group_runs = request.group_runs();
  return configure;
}

engine::SetSchedule CommandFor(v1::SetScheduleRequest& request, const Digest& digest) {
  using Op = api::ops::SetSchedule;
  absl::StatusOr<calendar::Times> times = api::TimesOf(request);
  // The runs belong to no trace of the program that set the schedule.
  request.mutable_submit()->clear_trace();
  const engine::Create run = CommandFor(*request.mutable_submit(), {});
  return {.id = std::move(*request.mutable_id()),
          .digest = digest,
          .tags = run.tags,
          .plan = {.times = times.ok() ? engine::Shared(*times) : nullptr,
                   .overlap = static_cast<engine::Overlap>(Op::OverlapOf(request)),
                   .catch_up = static_cast<engine::CatchUp>(Op::CatchUpOf(request)),
                   .jitter = ToMicros(request.jitter()),
                   .step = run.step,
                   .lease = run.heartbeat,
                   .timeout = ToMicros(request.submit().timeout()),
                   .input = run.inputs},
          .problem = times.status()};
}

engine::ControlSchedule CommandFor(v1::ControlScheduleRequest& request, const Digest& digest) {
  engine::ControlSchedule control{std::move(*request.mutable_id()), digest, request.paused()};
  if (request.has_run()) control.action = engine::ControlSchedule::RunNow();
  if (request.has_clear()) control.action = engine::ControlSchedule::Clear();
  if (request.has_backfill()) {
    control.action = engine::ControlSchedule::Backfill{ToMicros(request.backfill().from()),
                                                       ToMicros(request.backfill().until())};
  }
  return control;
}

engine::RotateKey CommandFor(v1::RotateKeyRequest& request, const Digest& digest) {
  return {digest, NewSigningKey(), ToMicros(request.grace())};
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
                      .max_bytes = ResponseBuilder::kMaxInlineBytes,
                      .worker = {request.worker(), request.journal(), request.version()}};
  if (request.key().empty()) return lease;
  api::DigestBuilder digest("lease", request.key());
  digest.Add(request.queue());
  lease.key = digest.Finish();
  return lease;
}

engine::ReadJournal ToCommand(const v1::ReadJournalRequest& request) {
  engine::ReadJournal read{.run = request.id(),
                           .queue = request.queue(),
                           .page_token = request.page_token(),
                           .former = request.former()};
  if (request.has_after_position()) read.after_position = request.after_position();
  if (request.has_after_revision()) read.after_revision = request.after_revision();
  return read;
}

engine::Selection ToSelection(const v1::ListRequest& request, engine::Prefixes prefixes) {
  return {.prefixes = std::move(prefixes),
          .tags = TagsOf(request.tags()),
          .parent = request.parent(),
          .queue = request.queue(),
          .schedule = request.schedule(),
          .state = UnlessUnspecified<engine::State>(request.state()),
          .cause = UnlessUnspecified<engine::Cause>(request.cause()),
          .kind = UnlessUnspecified<engine::Kind>(request.kind()),
          .stage = UnlessUnspecified<engine::Stage>(request.stage()),
          .since = request.has_since() ? ToMicros(request.since()) : engine::Time::min(),
          .until = request.has_until() ? ToMicros(request.until()) : engine::kNever};
}

engine::Selection ToSelection(const v1::WatchRequest& request, engine::Prefixes prefixes) {
  return {
      .prefixes = std::move(prefixes), .tags = TagsOf(request.tags()), .parent = request.parent()};
}

}  // namespace promised::server
