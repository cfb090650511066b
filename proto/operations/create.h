#pragma once

#include <array>

#include "proto/operations/shared_fields.h"

namespace promised::api::ops {

struct Create {
  using Request = v1::CreateRequest;
  using Response = v1::CreateResponse;
  static constexpr const char* kMethod = "Create";
  static constexpr Effect kEffect = Effect::kCreates;
  static constexpr std::array kNames = {"create"};

  static void Read(std::string_view /*name*/, Members& members, Request& request) {
    ReadCreation(members, request);
    if (auto interval = members.Read("heartbeat", AsDuration)) {
      *request.mutable_heartbeat() = *interval;
    }
  }

  static absl::Status Validate(const Request& request) {
    PROMISED_RETURN_IF_ERROR(CheckCreation(request));
    if (!request.has_heartbeat()) return absl::OkStatus();
    return CheckInterval("heartbeat", request.heartbeat());
  }

  static Digest DigestOf(const Request& request) {
    DigestBuilder digest("create", request.key());
    AddCreation(request, v1::KIND_DEFERRED, digest);
    digest.Add(ToMicros(request.heartbeat()).count());
    AddParent(request, digest);
    return digest.Finish();
  }

  static void Require(const Request& request, Needs& needs) {
    RequireOwnId(request, Right::kCreate, needs);
  }
};

}  // namespace promised::api::ops
