#include "proto/operations/record.h"

#include <set>
#include <string>
#include <vector>

#include "proto/operations/create.h"
#include "proto/operations/step.h"
#include "proto/operations/timer.h"
#include "proto/rules/names.h"

namespace promised::api::ops {
namespace {

constexpr std::string_view kUndoSuffix = "/#undo";

template <typename Message, typename Reader>
auto AsObjects(const char* what, Reader read) {
  using List = google::protobuf::RepeatedPtrField<Message>;
  return [what, read](std::string_view json) -> absl::StatusOr<List> {
    PROMISED_ASSIGN_OR_RETURN(const std::vector<std::string_view> items, ReadJsonArray(json));
    List list;
    for (const std::string_view item : items) {
      PROMISED_ASSIGN_OR_RETURN(*list.Add(), AsObject<Message>(what, read)(item));
    }
    return list;
  };
}

void ReadEvent(Members& members, v1::Event& event) {
  members.Require("name");
  event.set_name(members.Read("name", AsString).value_or(""));
  const auto as_type = [](std::string_view json) -> absl::StatusOr<v1::OperationType> {
    PROMISED_ASSIGN_OR_RETURN(const std::string word, AsString(json));
    return ParseOperationType(word);
  };
  event.set_begins(members.Read("begins", as_type).value_or(v1::OPERATION_TYPE_UNSPECIFIED));
}

void ReadReport(Members& members, v1::StepReport& report) {
  report.set_attempt(members.Read("attempt", AsCount).value_or(1));
  report.set_undo(members.Read("undo", AsBool).value_or(false));
  report.set_timed_out(members.Read("timed_out", AsBool).value_or(false));
  if (auto elapsed = members.Read("elapsed", AsDuration)) *report.mutable_elapsed() = *elapsed;
  ReadErrorKind(members, report);
  members.AtMostOne("value", "reject");
  members.AtMostOne("value", "retry");
  members.AtMostOne("reject", "retry");
  const bool rejects = members.Has("reject");
  if (auto value = ReadTypedValue(members, rejects ? "reject" : "value")) {
    *(rejects ? report.mutable_reason() : report.mutable_value()) = *std::move(value);
  }
  members.Allow(rejects ? "value" : "reject");
  if (auto failure = members.Read("retry", AsString)) report.mutable_retry()->set_failure(*failure);
  if (auto after = members.Read("after", AsDuration)) {
    members.Require("retry");
    *report.mutable_retry()->mutable_after() = *after;
  }
}

void ReadTopic(Members& members, auto& request) {
  members.Require("topic");
  request.set_topic(members.Read("topic", AsString).value_or(""));
}

void ReadTake(Members& members, v1::Take& take) {
  ReadTopic(members, take);
  take.set_ready(members.Read("ready", AsBool).value_or(false));
  members.AtMostOne("timeout", "until");
  if (auto timeout = members.Read("timeout", AsDuration)) *take.mutable_timeout() = *timeout;
  if (auto until = members.Read("until", AsTime)) *take.mutable_until() = *until;
}

void ReadEmit(Members& members, v1::Emit& emit) {
  ReadTopic(members, emit);
  if (auto value = ReadTypedValue(members, "value")) *emit.mutable_value() = *std::move(value);
}

void ReadReply(Members& members, v1::ReplyTo& reply) {
  reply.set_ask(members.Read("ask", AsId).value_or(""));
  members.AtMostOne("value", "reject");
  const bool rejects = members.Has("reject");
  if (auto value = ReadTypedValue(members, rejects ? "reject" : "value")) {
    *(rejects ? reply.mutable_reason() : reply.mutable_value()) = *std::move(value);
  }
  members.Allow(rejects ? "value" : "reject");
}

void ReadAction(Members& members, v1::Action& action) {
  members.Require("name");
  action.set_name(members.Read("name", AsString).value_or(""));
  action.set_redo(members.Read("redo", AsCount).value_or(0));
  action.set_id(members.Read("id", AsId).value_or(""));
  constexpr std::array kRequests = {"step", "sleep", "promise", "wait", "call",
                                    "take", "send",  "reply",   "start"};
  for (std::size_t i = 0; i < kRequests.size(); ++i) {
    for (std::size_t j = 0; j < i; ++j) members.AtMostOne(kRequests[j], kRequests[i]);
  }
  const auto as_wait = AsObject<v1::WaitFor>("a wait", [](Members& inner, v1::WaitFor& wait) {
    ReadRequiredId(inner, wait);
    wait.set_must_exist(inner.Read("must_exist", AsBool).value_or(false));
  });
  if (auto step = members.Read("step", AsObject<v1::StepReport>("a step", ReadReport))) {
    *action.mutable_step() = *std::move(step);
  }
  if (auto sleep = members.Read("sleep", AsInner<Timer>("a sleep", "timer"))) {
    *action.mutable_sleep() = *std::move(sleep);
  }
  if (auto promise = members.Read("promise", AsInner<Create>("a promise", "create"))) {
    *action.mutable_promise() = *std::move(promise);
  }
  if (auto wait = members.Read("wait", as_wait)) *action.mutable_wait() = *std::move(wait);
  if (auto call = members.Read("call", AsInner<Step>("a call", "submit"))) {
    *action.mutable_call() = *std::move(call);
  }
  if (auto take = members.Read("take", AsObject<v1::Take>("a take", ReadTake))) {
    *action.mutable_take() = *std::move(take);
  }
  if (auto send = members.Read("send", AsObject<v1::Emit>("a send", ReadEmit))) {
    *action.mutable_send() = *std::move(send);
  }
  if (auto reply = members.Read("reply", AsObject<v1::ReplyTo>("a reply", ReadReply))) {
    *action.mutable_reply() = *std::move(reply);
  }
  if (auto start = members.Read("start", AsInner<Step>("a start", "submit"))) {
    *action.mutable_start() = *std::move(start);
  }
}

void ReadReplay(Members& members, v1::Replay& replay) {
  replay.set_ended(members.Read("ended", AsBool).value_or(false));
  replay.set_unreached(members.Read("unreached", AsString).value_or(""));
  replay.set_dry_run(members.Read("dry_run", AsBool).value_or(false));
}

absl::Status CheckReport(const v1::StepReport& report) {
  if (report.attempt() == 0) return Invalid("a step's attempt is 0; they count from 1");
  PROMISED_RETURN_IF_ERROR(CheckDuration("elapsed", report.elapsed()));
  PROMISED_RETURN_IF_ERROR(CheckErrorKind(report.error()));
  if (report.has_reason()) return CheckValue("reason", report.reason());
  if (!report.has_retry()) return CheckValue("value", report.value());
  PROMISED_RETURN_IF_ERROR(CheckText("failure", report.retry().failure(), kMaxFailureBytes));
  return CheckDuration("after", report.retry().after());
}

template <typename Op>
absl::Status CheckInner(const typename Op::Request& request) {
  if (!request.id().empty() || !request.parent().empty() || request.create_missing()) {
    return Invalid("an action's request takes no id or parent, since the run gives it those");
  }
  return Op::Validate(request);
}

absl::Status CheckStart(const v1::StepRequest& start) {
  if (start.kind() != v1::KIND_SUBMIT || !start.parent().empty() || start.create_missing()) {
    return Invalid("a start must be a submit with no parent");
  }
  return Step::Validate(start);
}

// `prefix` is what the ids of the round's operations start with.
absl::Status CheckChildId(const std::string& prefix, const v1::Action& action) {
  std::string id = prefix + action.name();
  PROMISED_RETURN_IF_ERROR(CheckId("the id of the run with the operation's name", id));
  if (!action.id().empty()) {
    if (!action.id().starts_with(id)) {
      return Invalid(Quote(action.id()), " is not the id of an operation ", Quote(action.name()));
    }
    PROMISED_RETURN_IF_ERROR(CheckIdOrEmpty("the end of an action's id",
                                            std::string_view(action.id()).substr(id.size())));
    id = action.id();
  } else if (action.redo() > 0) {
    id += "#" + std::to_string(std::uint64_t{action.redo()} + 1);
  }
  if (id == prefix + std::string(kUndoSuffix.substr(1))) {
    return Invalid(Quote(id), " is kept for the run's undos; give the operation another name");
  }
  return CheckText("the id of the operation", id, Record::LongestChildId(action));
}

absl::Status CheckAction(const std::string& prefix, const v1::Action& action) {
  PROMISED_RETURN_IF_ERROR(CheckId("an operation's name", action.name()));
  PROMISED_RETURN_IF_ERROR(CheckChildId(prefix, action));
  switch (action.request_case()) {
    case v1::Action::kStep:
      return CheckReport(action.step());
    case v1::Action::kSleep:
      return CheckInner<Timer>(action.sleep());
    case v1::Action::kPromise:
      return CheckInner<Create>(action.promise());
    case v1::Action::kWait:
      return CheckId("the id to wait for", action.wait().id());
    case v1::Action::kCall:
      if (action.call().kind() != v1::KIND_SUBMIT) return Invalid("a call must be a submit");
      return CheckInner<Step>(action.call());
    case v1::Action::kTake:
      PROMISED_RETURN_IF_ERROR(CheckName("topic", action.take().topic()));
      PROMISED_RETURN_IF_ERROR(CheckDuration("timeout", action.take().timeout()));
      return CheckTime("until", action.take().until());
    case v1::Action::kSend:
      PROMISED_RETURN_IF_ERROR(CheckName("topic", action.send().topic()));
      return CheckValue("value", action.send().value());
    case v1::Action::kReply:
      PROMISED_RETURN_IF_ERROR(CheckIdOrEmpty("ask", action.reply().ask()));
      PROMISED_RETURN_IF_ERROR(CheckValue("reason", action.reply().reason()));
      return CheckValue("value", action.reply().value());
    case v1::Action::kStart:
      return CheckStart(action.start());
    case v1::Action::REQUEST_NOT_SET:
      break;
  }
  return Invalid("the action for ", Quote(action.name()),
                 " holds no request that this version knows");
}

}  // namespace

std::size_t Record::LongestChildId(const v1::Action& action) {
  if (action.step().undo()) return kMaxIdBytes - kUndoSuffix.size();
  // The id of what it starts has "#run" added, and perhaps a lease token.
  if (action.has_start() && action.start().id().empty()) return kMaxIdBytes - 24;
  return action.has_call() || action.has_promise() ? kMaxIdBytes : 2 * kMaxIdBytes;
}

void Record::Read(std::string_view /*name*/, Members& members, Request& request) {
  ReadRequiredId(members, request);
  ReadLeaseToken(members, request);
  request.set_restarts(members.Read("restarts", AsRevision).value_or(0));
  request.set_position(members.Read("position", AsCount).value_or(0));
  if (auto events = members.Read("events", AsObjects<v1::Event>("an event", ReadEvent))) {
    request.mutable_events()->Swap(&*events);
  }
  if (auto actions = members.Read("actions", AsObjects<v1::Action>("an action", ReadAction))) {
    request.mutable_actions()->Swap(&*actions);
  }
  if (auto replay = members.Read("replay", AsObject<v1::Replay>("a replay", ReadReplay))) {
    *request.mutable_replay() = *std::move(replay);
  }
  if (auto after = members.Read("hand_over_after", AsRevision)) request.set_hand_over_after(*after);
}

absl::Status Record::Validate(const Request& request) {
  PROMISED_RETURN_IF_ERROR(CheckId("id", request.id()));
  if (request.replay().dry_run()) {
    if (request.lease_token() != 0 || !request.actions().empty()) {
      return Invalid("a dry run takes no lease token and no actions");
    }
  } else if (request.lease_token() == 0) {
    return Invalid("lease_token is 0; pass that of the task");
  }
  if (request.has_replay() && request.position() != 0)
    return Invalid("a replay starts at position 0");
  PROMISED_RETURN_IF_ERROR(CheckIdOrEmpty("unreached", request.replay().unreached()));
  PROMISED_RETURN_IF_ERROR(CheckCount("events in the journal",
                                      std::size_t{request.position()} + request.events_size(),
                                      kMaxEvents));
  for (const v1::Event& event : request.events()) {
    PROMISED_RETURN_IF_ERROR(CheckId("an operation's name", event.name()));
    if (!v1::OperationType_IsValid(event.begins())) {
      return Invalid("the type of ", Quote(event.name()), " is unknown to this version");
    }
  }
  PROMISED_RETURN_IF_ERROR(CheckCount("actions", request.actions_size(), kMaxActions));
  std::set<std::string_view> names;
  const std::string prefix =
      request.id() +
      (request.restarts() == 0 ? "/" : absl::StrCat("/#", request.restarts() + 1, "/"));
  for (const v1::Action& action : request.actions()) {
    PROMISED_RETURN_IF_ERROR(CheckAction(prefix, action));
    if (!names.insert(action.name()).second)
      return Invalid(Quote(action.name()), " has two actions");
  }
  return absl::OkStatus();
}

void Record::Require(const Request& request, Needs& needs) {
  if (request.lease_token() != 0) needs.Task(request.id());
  // The answer shows the outcomes of the run's operations.
  needs.Id(Right::kRead, request.id());
  for (const v1::Action& action : request.actions()) {
    if (action.has_call()) needs.Queue(Right::kWork, action.call().queue());
    if (action.has_start()) needs.Queue(Right::kWork, action.start().queue());
    if (const std::string& id = action.start().id(); !id.empty()) {
      needs.UnderLease(request.id(), Right::kCreate, id);
    }
    if (action.has_wait()) needs.Link(action.wait().id(), !action.wait().must_exist());
  }
}

}  // namespace promised::api::ops
