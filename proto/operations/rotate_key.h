#pragma once

#include <array>

#include "proto/operations/shared_fields.h"

namespace promised::api::ops {

struct RotateKey {
  using Request = v1::RotateKeyRequest;
  using Response = v1::RotateKeyResponse;
  static constexpr const char* kMethod = "RotateKey";
  static constexpr Effect kEffect = Effect::kUpdates;
  static constexpr std::array kNames = {"rotate-key"};

  static void Read(std::string_view /*name*/, Members& members, Request& request) {
    members.Require("grace");
    if (auto grace = members.Read("grace", AsDuration)) *request.mutable_grace() = *grace;
    request.set_key(members.Read("key", AsString).value_or(""));
  }

  static absl::Status Validate(const Request& request) {
    if (!request.has_grace()) {
      return Invalid("grace is missing; say how long the URLs made until now should still work");
    }
    PROMISED_RETURN_IF_ERROR(CheckDuration("grace", request.grace()));
    return CheckText("key", request.key(), kMaxKeyBytes);
  }

  // A key may be rotated many times, so only an idempotency key can show that two rotations are
  // one.
  static Digest DigestOf(const Request& request) {
    if (request.key().empty()) return {};
    DigestBuilder digest("rotate", request.key());
    digest.Add(ToMicros(request.grace()).count());
    return digest.Finish();
  }

  static void Require(const Request& /*request*/, Needs& needs) {
    needs.WholeNamespace(Right::kAdmin);
  }
};

}  // namespace promised::api::ops
