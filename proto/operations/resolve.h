#pragma once

#include <array>

#include "proto/operations/shared_fields.h"

namespace promised::api::ops {

struct Resolve {
  using Request = v1::ResolveRequest;
  using Response = v1::ResolveResponse;
  static constexpr const char* kMethod = "Resolve";
  static constexpr Effect kEffect = Effect::kUpdates;
  static constexpr std::array kNames = {"resolve"};

  static void Read(std::string_view /*name*/, Members& members, Request& request) {
    members.AtMostOne("value", "from");
    if (auto value = ReadSettlement(members, "value", request)) {
      *request.mutable_value() = *std::move(value);
    }
    if (auto from = members.Read("from", AsId)) request.set_adopt(*from);
  }

  static absl::Status Validate(const Request& request) {
    PROMISED_RETURN_IF_ERROR(CheckSettlement(request, "value", request.value()));
    return request.has_adopt() ? CheckId("the id to adopt", request.adopt()) : absl::OkStatus();
  }

  static Digest DigestOf(const Request& request) {
    if (!request.has_adopt()) {
      return DigestOfSettlement(request, v1::CAUSE_UNSPECIFIED, request.value());
    }
    DigestBuilder digest("adopt", request.key());
    digest.Add(request.adopt());
    return digest.Finish();
  }

  static void Require(const Request& request, Needs& needs) {
    RequireOwnId(request, Right::kSettle, needs);
    if (request.has_adopt()) needs.Link(request.adopt(), request.create_missing());
  }
};

}  // namespace promised::api::ops
