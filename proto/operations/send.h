#pragma once

#include <array>

#include "proto/operations/step.h"

namespace promised::api::ops {

struct Send {
  using Request = v1::SendRequest;
  using Response = v1::SendResponse;
  static constexpr const char* kMethod = "Send";
  static constexpr Effect kEffect = Effect::kCreates;
  static constexpr std::array kNames = {"send"};

  // The id of an ask is that of the promise with this much added.
  static constexpr std::size_t kAskSuffixBytes = 28;

  static void Read(std::string_view /*name*/, Members& members, Request& request) {
    ReadRequiredId(members, request);
    members.Require("topic");
    request.set_topic(members.Read("topic", AsString).value_or(""));
    if (auto value = ReadTypedValue(members, "value")) *request.mutable_value() = *std::move(value);
    request.set_key(members.Read("key", AsString).value_or(""));
    request.set_ask(members.Read("ask", AsBool).value_or(false));
    if (auto timeout = members.Read(members.Spelling("ask_timeout", "ask-timeout"), AsDuration)) {
      *request.mutable_ask_timeout() = *timeout;
    }
    if (auto start = members.Read("start", AsInner<Step>("a start", "submit"))) {
      *request.mutable_start() = *std::move(start);
    }
    ReadCreateMissing(members, request);
    ReadLeaseToken(members, request);
    request.set_step(members.Read("step", AsString).value_or(""));
    request.set_attempt(members.Read("attempt", AsCount).value_or(0));
  }

  static absl::Status Validate(const Request& request) {
    PROMISED_RETURN_IF_ERROR(CheckId("id", request.id()));
    PROMISED_RETURN_IF_ERROR(CheckName("topic", request.topic()));
    PROMISED_RETURN_IF_ERROR(CheckText("key", request.key(), kMaxKeyBytes));
    if (request.ask()) {
      PROMISED_RETURN_IF_ERROR(CheckText("the id of a promise that is asked", request.id(),
                                         kMaxIdBytes - kAskSuffixBytes));
    }
    if (request.has_ask_timeout()) {
      if (!request.ask()) return Invalid("only an ask can time out");
      PROMISED_RETURN_IF_ERROR(CheckDuration("the ask's timeout", request.ask_timeout()));
      if (ToMicros(request.ask_timeout()).count() == 0) {
        return Invalid("the ask's timeout must be more than zero; leave it out for none");
      }
    }
    PROMISED_RETURN_IF_ERROR(ValidateSender(request));
    if (request.has_start()) PROMISED_RETURN_IF_ERROR(ValidateStart(request));
    return CheckValue("value", request.value());
  }

  static absl::Status ValidateSender(const Request& request) {
    if (request.lease_token() != 0 && (request.has_start() || request.create_missing())) {
      return Invalid("a send with a lease token is to its own step, so it cannot make that");
    }
    if (request.step().empty() != (request.attempt() == 0) ||
        (request.attempt() != 0 && request.lease_token() == 0)) {
      return Invalid("a step and an attempt go together, and need a lease token");
    }
    return CheckIdOrEmpty("step", request.step());
  }

  static absl::Status ValidateStart(const Request& request) {
    const v1::StepRequest& start = request.start();
    if (request.create_missing()) {
      return Invalid("a send can start a task or create a deferred, but not both");
    }
    if (start.kind() != v1::KIND_SUBMIT || !start.id().empty() || start.lease_token() != 0) {
      return Invalid("a send's start must be a submit, with no id or lease token of its own");
    }
    if (start.parent() == request.id()) {
      return Invalid(Quote(request.id()), " cannot be its own parent");
    }
    return Step::Validate(start);
  }

  // The key and the topic are in the item's id. What a send starts is no part of its content.
  static Digest DigestOf(const Request& request) {
    DigestBuilder digest("send", "");
    digest.Add(request.ask() ? 1 : 0);
    AddValue(request.value(), digest);
    return digest.Finish();
  }

  static void Require(const Request& request, Needs& needs) {
    if (request.lease_token() != 0) return needs.Task(request.id());
    needs.Id(Right::kSettle, request.id());
    if (request.ask()) needs.Id(Right::kRead, request.id());
    if (request.create_missing() || request.has_start()) needs.Id(Right::kCreate, request.id());
    if (!request.has_start()) return;
    const v1::StepRequest& start = request.start();
    needs.Queue(Right::kCreate, start.queue());
    if (!start.parent().empty()) needs.Link(start.parent(), start.create_missing());
  }
};

}  // namespace promised::api::ops
