#pragma once

#include <array>

#include "proto/operations/shared_fields.h"

namespace promised::api::ops {

struct Heartbeat {
  using Request = v1::HeartbeatRequest;
  using Response = v1::HeartbeatResponse;
  static constexpr const char* kMethod = "Heartbeat";
  static constexpr Effect kEffect = Effect::kUpdates;
  static constexpr std::array kNames = {"heartbeat"};

  static void Read(std::string_view /*name*/, Members& members, Request& request) {
    ReadRequiredId(members, request);
    // Every write accepts a key, so that a script can pass one to all. A heartbeat ignores it.
    members.Read("key", AsString);
    if (auto interval = members.Read("interval", AsDuration)) {
      *request.mutable_interval() = *interval;
    }
    if (auto extend = members.Read("extend", AsDuration)) *request.mutable_extend() = *extend;
    ReadCreateMissing(members, request);
    ReadLeaseToken(members, request);
  }

  static absl::Status Validate(const Request& request) {
    PROMISED_RETURN_IF_ERROR(CheckId("id", request.id()));
    if (request.has_extend()) {
      if (request.lease_token() == 0)
        return Invalid("only a lease can be extended; give its token");
      PROMISED_RETURN_IF_ERROR(CheckInterval("extend", request.extend()));
    }
    if (!request.has_interval()) {
      return request.create_missing() ? Invalid("a heartbeat that may create needs an interval")
                                      : absl::OkStatus();
    }
    if (request.lease_token() != 0) {
      return Invalid("a heartbeat with a lease token takes no interval");
    }
    return CheckInterval("interval", request.interval());
  }

  // A repeated heartbeat is simply applied again, so it has no digest.
  static Digest DigestOf(const Request& /*request*/) { return {}; }

  static void Require(const Request& request, Needs& needs) {
    if (request.lease_token() != 0) return needs.Task(request.id());
    needs.Id(Right::kSettle, request.id());
    if (request.create_missing()) needs.Id(Right::kCreate, request.id());
  }
};

}  // namespace promised::api::ops
