#pragma once

#include <array>

#include "proto/operations/selector.h"

namespace promised::api::ops {

struct Cancel {
  using Request = v1::CancelRequest;
  using Response = v1::CancelResponse;
  static constexpr const char* kMethod = "Cancel";
  static constexpr Effect kEffect = Effect::kUpdates;
  static constexpr std::array kNames = {"cancel"};

  static void Read(std::string_view /*name*/, Members& members, Request& request) {
    if (auto reason = ReadSettlement(members, "reason", request)) {
      *request.mutable_reason() = *std::move(reason);
    }
    // It is false, or CancelMany would be meant.
    ReadDryRun(members);
  }

  static absl::Status Validate(const Request& request) {
    return CheckSettlement(request, "reason", request.reason());
  }

  static Digest DigestOf(const Request& request) {
    return DigestOfSettlement(request, v1::CAUSE_CANCELLED, request.reason());
  }

  static void Require(const Request& request, Needs& needs) {
    RequireOwnId(request, Right::kSettle, needs);
  }
};

}  // namespace promised::api::ops
