#pragma once

#include <array>

#include "proto/operations/record.h"

namespace promised::api::ops {

struct Complete {
  using Request = v1::CompleteRequest;
  using Response = v1::CompleteResponse;
  static constexpr const char* kMethod = "Complete";
  static constexpr Effect kEffect = Effect::kUpdates;
  static constexpr std::array kNames = {"complete"};

  static void Read(std::string_view /*name*/, Members& members, Request& request) {
    ReadRequiredId(members, request);
    members.Require(members.Spelling("lease_token", "lease-token"));
    ReadLeaseToken(members, request);
    constexpr std::array kAnswers = {"value",    "reject",  "from",   "retry",
                                     "postpone", "suspend", "restart"};
    for (std::size_t i = 0; i < kAnswers.size(); ++i) {
      for (std::size_t j = 0; j < i; ++j) members.AtMostOne(kAnswers[j], kAnswers[i]);
    }
    if (members.Has("reject")) {
      *request.mutable_reason() = ReadTypedValue(members, "reject").value_or(v1::Value());
    } else if (members.Has("restart")) {
      *request.mutable_restart() = ReadTypedValue(members, "restart").value_or(v1::Value());
    } else if (auto value = ReadTypedValue(members, "value")) {
      *request.mutable_value() = *std::move(value);
    }
    members.Allow(members.Has("reject") ? "value" : "reject");
    members.Allow(members.Has("restart") ? "value" : "restart");
    if (auto from = members.Read("from", AsId)) request.set_adopt(*from);
    if (auto failure = members.Read("retry", AsString))
      request.mutable_retry()->set_failure(*failure);
    if (auto after = members.Read("after", AsDuration)) {
      members.Require("retry");
      *request.mutable_retry()->mutable_after() = *after;
    }
    request.set_diverged(members.Read("diverged", AsBool).value_or(false));
    if (auto delay = members.Read("postpone", AsDuration)) *request.mutable_postpone() = *delay;
    if (auto ids = members.Read("suspend", AsIds))
      request.mutable_suspend()->mutable_ids()->Swap(&*ids);
    if (auto after = members.Read("after_revision", AsRevision)) {
      for (const char* answer : kAnswers) members.AtMostOne(answer, "after_revision");
      request.mutable_suspend()->set_after_revision(*after);
    }
    if (auto names = members.Read("failed", AsIds)) request.mutable_failed()->Swap(&*names);
    ReadErrorKind(members, request);
    ReadCreateMissing(members, request);
  }

  static absl::Status Validate(const Request& request) {
    PROMISED_RETURN_IF_ERROR(CheckId("id", request.id()));
    if (request.lease_token() == 0) return Invalid("lease_token is 0; pass that of the task");
    if (!request.failed().empty() && !request.has_reason())
      return Invalid("`failed` needs a reason");
    if (request.diverged() && request.retry().failure().empty())
      return Invalid("`diverged` needs a retry that says what went wrong");
    PROMISED_RETURN_IF_ERROR(CheckIds("failed", request.failed(), kMaxAwaitedIds));
    PROMISED_RETURN_IF_ERROR(CheckErrorKind(request.error()));
    if (const v1::RecordRequest& last = request.record(); request.has_record()) {
      if (last.id() != request.id() || last.lease_token() != request.lease_token() ||
          last.has_replay()) {
        return Invalid("`record` must have the same id and lease token, and be no replay");
      }
      PROMISED_RETURN_IF_ERROR(Record::Validate(last));
    }
    if (request.has_restart()) return CheckValue("the next round's input", request.restart());
    if (request.has_adopt()) return CheckId("the id to adopt", request.adopt());
    if (request.has_reason()) return CheckValue("reason", request.reason());
    if (request.has_postpone()) return CheckDuration("postpone", request.postpone());
    if (request.has_suspend()) {
      const Ids& ids = request.suspend().ids();
      if (request.suspend().has_after_revision()) {
        return ids.empty() ? absl::OkStatus()
                           : Invalid("a suspend takes ids or after_revision, but not both");
      }
      if (ids.empty()) return Invalid("a suspend needs an id, or the step would never go on");
      if (std::ranges::count(ids, request.id()) > 0) {
        return Invalid("step ", Quote(request.id()), " cannot wait for itself");
      }
      return CheckIds("ids", ids, kMaxAwaitedIds);
    }
    if (!request.has_retry()) return CheckValue("value", request.value());
    PROMISED_RETURN_IF_ERROR(CheckText("failure", request.retry().failure(), kMaxFailureBytes));
    return CheckDuration("after", request.retry().after());
  }

  static Digest DigestOf(const Request& request) {
    DigestBuilder digest("complete", "");
    digest.Add(request.lease_token());
    if (request.has_adopt()) {
      digest.Add("adopt");
      digest.Add(request.adopt());
    } else if (request.has_retry()) {
      digest.Add(request.diverged() ? "diverged" : "retry");
      digest.Add(request.retry().failure());
      if (request.retry().has_after()) digest.Add(ToMicros(request.retry().after()).count());
    } else if (request.has_postpone()) {
      digest.Add("postpone");
      AddDelay(request.postpone(), digest);
    } else if (request.has_restart()) {
      digest.Add("restart");
      AddValue(request.restart(), digest);
    } else if (request.has_suspend()) {
      digest.Add("suspend");
      for (const std::string& id : request.suspend().ids()) digest.Add(id);
    } else {
      digest.Add(request.has_reason() ? "reason" : "value");
      AddValue(request.has_reason() ? request.reason() : request.value(), digest);
    }
    return digest.Finish();
  }

  static void Require(const Request& request, Needs& needs) {
    needs.Task(request.id());
    if (request.has_record()) Record::Require(request.record(), needs);
    if (request.has_adopt()) needs.Link(request.adopt(), request.create_missing());
    for (const std::string& id : request.suspend().ids()) {
      needs.UnderLease(request.id(), Right::kRead, id);
      if (request.create_missing()) needs.UnderLease(request.id(), Right::kCreate, id);
    }
  }
};

}  // namespace promised::api::ops
