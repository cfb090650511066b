#pragma once

#include <array>

#include "proto/operations/shared_fields.h"

namespace promised::api::ops {

struct Get {
  using Request = v1::GetRequest;
  using Response = v1::GetResponse;
  static constexpr const char* kMethod = "Get";
  static constexpr Effect kEffect = Effect::kReads;
  static constexpr std::array kNames = {"get"};

  static void Read(std::string_view /*name*/, Members& members, Request& request) {
    ReadRequiredId(members, request);
    request.set_include_input(true);
  }

  static absl::Status Validate(const Request& request) { return CheckId("id", request.id()); }

  // A read stores nothing, so it has no digest.
  static Digest DigestOf(const Request& /*request*/) { return {}; }

  static void Require(const Request& request, Needs& needs) {
    needs.Id(Right::kRead, request.id());
  }
};

}  // namespace promised::api::ops
