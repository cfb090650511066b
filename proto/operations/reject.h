#pragma once

#include <array>

#include "proto/operations/shared_fields.h"

namespace promised::api::ops {

struct Reject {
  using Request = v1::RejectRequest;
  using Response = v1::RejectResponse;
  static constexpr const char* kMethod = "Reject";
  static constexpr Effect kEffect = Effect::kUpdates;
  static constexpr std::array kNames = {"reject"};

  static void Read(std::string_view /*name*/, Members& members, Request& request) {
    if (auto reason = ReadSettlement(members, "reason", request)) {
      *request.mutable_reason() = *std::move(reason);
    }
  }

  static absl::Status Validate(const Request& request) {
    return CheckSettlement(request, "reason", request.reason());
  }

  static Digest DigestOf(const Request& request) {
    return DigestOfSettlement(request, v1::CAUSE_REJECTED, request.reason());
  }

  static void Require(const Request& request, Needs& needs) {
    RequireOwnId(request, Right::kSettle, needs);
  }
};

}  // namespace promised::api::ops
