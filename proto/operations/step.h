#pragma once

#include <array>

#include "proto/operations/shared_fields.h"
#include "proto/rules/names.h"

namespace promised::api::ops {

struct Step {
  using Request = v1::StepRequest;
  using Response = v1::StepResponse;
  static constexpr const char* kMethod = "Step";
  static constexpr Effect kEffect = Effect::kCreates;
  static constexpr std::array kNames = {"then", "catch", "finally", "submit"};

  // These four return what a request means, with the defaults filled in. A queue is empty if the
  // step has no handler for that outcome of its source.
  static std::string_view OnFulfilled(const Request& request) {
    return request.kind() == v1::KIND_CATCH ? std::string_view() : request.queue();
  }
  static std::string_view OnRejected(const Request& request) {
    const bool catches = request.kind() == v1::KIND_CATCH || request.kind() == v1::KIND_FINALLY;
    return catches ? request.queue() : request.catch_queue();
  }
  static std::uint32_t MaxAttempts(const Request& request) {
    return request.max_attempts() == 0 ? 5 : request.max_attempts();
  }
  static std::chrono::microseconds Lease(const Request& request) {
    return request.has_lease() ? ToMicros(request.lease()) : std::chrono::seconds(30);
  }

  // Reads what a schedule takes for its runs too.
  static void ReadOptions(Members& members, Request& request) {
    request.set_queue(members.Read("queue", AsString).value_or(""));
    const std::optional<std::uint32_t> attempts = members.Read("attempts", AsCount);
    if (attempts == 0U) members.Fail(R"("attempts" is 0; a step needs at least 1)");
    request.set_max_attempts(attempts.value_or(0));
    if (auto lease = members.Read("lease", AsDuration)) *request.mutable_lease() = *lease;
    request.set_hold(members.Read("hold", AsBool).value_or(false));
    if (auto limit =
            members.Read(members.Spelling("attempt_timeout", "attempt-timeout"), AsDuration)) {
      *request.mutable_attempt_timeout() = *limit;
    }
    if (auto first = members.Read("backoff", AsDuration)) *request.mutable_backoff() = *first;
    if (auto longest = members.Read(members.Spelling("max_backoff", "max-backoff"), AsDuration)) {
      *request.mutable_max_backoff() = *longest;
    }
    request.set_min_version(
        members.Read(members.Spelling("min_version", "min-version"), AsCount).value_or(0));
    request.set_group(members.Read("group", AsText("the name of a group")).value_or(""));
    request.set_priority(members.Read("priority", AsPriority).value_or(0));
  }

  static void Read(std::string_view name, Members& members, Request& request) {
    ReadCreation(members, request);
    request.set_kind(*StepNamed(name));
    ReadOptions(members, request);
    if (auto parent = members.Read("traceparent", AsString)) {
      request.mutable_trace()->set_traceparent(*parent);
    }
    if (auto state = members.Read("tracestate", AsString)) {
      request.mutable_trace()->set_tracestate(*state);
    }
    if (request.kind() == v1::KIND_SUBMIT) {
      members.AtMostOne("after", "at");
      if (auto after = members.Read("after", AsDuration)) *request.mutable_after() = *after;
      if (auto at = members.Read("at", AsTime)) *request.mutable_at() = *at;
      if (auto value = ReadTypedValue(members, "value")) {
        *request.mutable_value() = *std::move(value);
      }
      return;
    }
    members.Require("source");
    request.set_source(members.Read("source", AsId).value_or(""));
    if (request.kind() == v1::KIND_THEN) {
      const char* catch_queue = members.Spelling("catch_queue", "catch-queue");
      request.set_catch_queue(members.Read(catch_queue, AsString).value_or(""));
    }
  }

  static absl::Status Validate(const Request& request) {
    PROMISED_RETURN_IF_ERROR(CheckCreation(request));
    const v1::Kind kind = request.kind();
    if (std::ranges::count(kStepKinds, kind) == 0) {
      return Invalid("kind ", static_cast<int>(kind),
                     " is not a step; use then, catch, finally or submit");
    }
    if (kind == v1::KIND_SUBMIT) {
      if (!request.source().empty()) return Invalid("a submit has no source");
    } else {
      PROMISED_RETURN_IF_ERROR(CheckId("source", request.source()));
      if (request.source() == request.id()) {
        return Invalid("step ", Quote(request.id()), " cannot be its own source");
      }
      if (request.has_value()) return Invalid("only a submit takes a value");
      if (request.has_after() || request.has_at()) return Invalid("only a submit can be delayed");
    }
    if (kind != v1::KIND_THEN) {
      if (request.queue().empty()) return Invalid("a catch, finally or submit needs a queue");
      if (!request.catch_queue().empty()) return Invalid("only a then takes a catch queue");
    }
    PROMISED_RETURN_IF_ERROR(CheckNameOrEmpty("queue", request.queue()));
    PROMISED_RETURN_IF_ERROR(CheckNameOrEmpty("catch queue", request.catch_queue()));
    PROMISED_RETURN_IF_ERROR(CheckText("group", request.group(), kMaxGroupBytes));
    PROMISED_RETURN_IF_ERROR(CheckIdOrEmpty("group", request.group()));
    if (request.has_lease()) PROMISED_RETURN_IF_ERROR(CheckInterval("lease", request.lease()));
    PROMISED_RETURN_IF_ERROR(ValidateTimes(request));
    if (request.has_trace()) PROMISED_RETURN_IF_ERROR(CheckTrace(request.trace()));
    return CheckValue("value", request.value());
  }

  static absl::Status ValidateTimes(const Request& request) {
    if (request.has_attempt_timeout()) {
      PROMISED_RETURN_IF_ERROR(CheckInterval("attempt_timeout", request.attempt_timeout()));
    }
    PROMISED_RETURN_IF_ERROR(CheckDuration("backoff", request.backoff()));
    PROMISED_RETURN_IF_ERROR(CheckDuration("max_backoff", request.max_backoff()));
    if (request.has_max_backoff() &&
        ToMicros(request.max_backoff()) < ToMicros(request.backoff())) {
      return Invalid("backoff is longer than max_backoff");
    }
    PROMISED_RETURN_IF_ERROR(CheckDuration("after", request.after()));
    return CheckTime("at", request.at());
  }

  static Digest DigestOf(const Request& request) {
    DigestBuilder digest("create", request.key());
    AddCreation(request, request.kind(), digest);
    digest.Add(request.source());
    digest.Add(OnFulfilled(request));
    digest.Add(OnRejected(request));
    digest.Add(MaxAttempts(request));
    digest.Add(Lease(request).count());
    AddValue(request.value(), digest);
    const auto add_if = [&](bool given, const char* field, const auto& duration) {
      if (!given) return;
      AddMark(field, digest);
      AddDelay(duration, digest);
    };
    if (request.hold()) AddMark("hold", digest);
    add_if(request.has_attempt_timeout(), "attempt_timeout", request.attempt_timeout());
    add_if(request.has_backoff(), "backoff", request.backoff());
    add_if(request.has_max_backoff(), "max_backoff", request.max_backoff());
    add_if(request.has_after(), "after", request.after());
    if (request.has_at()) {
      AddMark("at", digest);
      AddTime(ToMicros(request.at()), digest);
    }
    if (!request.group().empty() || request.priority() != 0) {
      AddMark("group", digest);
      digest.Add(request.group());
      digest.Add(static_cast<std::uint32_t>(request.priority()));
    }
    AddParent(request, digest);
    return digest.Finish();
  }

  static void Require(const Request& request, Needs& needs) {
    RequireOwnId(request, Right::kCreate, needs);
    const Right to_queue = request.lease_token() != 0 ? Right::kWork : Right::kCreate;
    if (!request.queue().empty()) needs.Queue(to_queue, request.queue());
    if (!request.catch_queue().empty()) needs.Queue(to_queue, request.catch_queue());
    if (!request.source().empty()) needs.Link(request.source(), request.create_missing());
  }
};

}  // namespace promised::api::ops
