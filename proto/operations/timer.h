#pragma once

#include <array>

#include "proto/operations/shared_fields.h"

namespace promised::api::ops {

struct Timer {
  using Request = v1::TimerRequest;
  using Response = v1::TimerResponse;
  static constexpr const char* kMethod = "Timer";
  static constexpr Effect kEffect = Effect::kCreates;
  static constexpr std::array kNames = {"timer"};

  static void Read(std::string_view /*name*/, Members& members, Request& request) {
    ReadCreation(members, request);
    members.AtMostOne("after", "at");
    if (auto after = members.Read("after", AsDuration)) *request.mutable_after() = *after;
    if (auto at = members.Read("at", AsTime)) *request.mutable_at() = *at;
  }

  static absl::Status Validate(const Request& request) {
    PROMISED_RETURN_IF_ERROR(CheckCreation(request));
    if (request.has_after()) return CheckDuration("after", request.after());
    if (request.has_at()) return CheckTime("at", request.at());
    return Invalid("a timer needs `after` or `at`");
  }

  static Digest DigestOf(const Request& request) {
    DigestBuilder digest("create", request.key());
    AddCreation(request, v1::KIND_TIMER, digest);
    request.has_at() ? AddTime(ToMicros(request.at()), digest) : AddDelay(request.after(), digest);
    AddParent(request, digest);
    return digest.Finish();
  }

  static void Require(const Request& request, Needs& needs) {
    RequireOwnId(request, Right::kCreate, needs);
  }
};

}  // namespace promised::api::ops
