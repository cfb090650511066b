#pragma once

#include <array>

#include "proto/operations/shared_fields.h"

namespace promised::api::ops {

struct Complete {
  using Request = v1::CompleteRequest;
  using Response = v1::CompleteResponse;
  static constexpr const char* kMethod = "Complete";
  static constexpr Effect kEffect = Effect::kUpdates;
  static constexpr std::array<const char*, 0> kNames = {};

  static absl::Status Validate(const Request& request) {
    PROMISED_RETURN_IF_ERROR(CheckId("id", request.id()));
    if (request.lease_token() == 0) return Invalid("lease_token is 0; pass that of the task");
    if (request.has_adopt()) return CheckId("the id to adopt", request.adopt());
    if (request.has_reason()) return CheckValue("reason", request.reason());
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
      digest.Add("retry");
      digest.Add(request.retry().failure());
      if (request.retry().has_after()) digest.Add(ToMicros(request.retry().after()).count());
    } else {
      digest.Add(request.has_reason() ? "reason" : "value");
      AddValue(request.has_reason() ? request.reason() : request.value(), digest);
    }
    return digest.Finish();
  }

  static void Require(const Request& request, Needs& needs) {
    needs.Task(request.id());
    if (request.has_adopt()) needs.Link(request.adopt(), request.create_missing());
  }
};

}  // namespace promised::api::ops
