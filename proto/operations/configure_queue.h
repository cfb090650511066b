#pragma once

#include <array>

#include "proto/operations/shared_fields.h"
#include "proto/rules/rate.h"

namespace promised::api::ops {

struct ConfigureQueue {
  using Request = v1::ConfigureQueueRequest;
  using Response = v1::ConfigureQueueResponse;
  static constexpr const char* kMethod = "ConfigureQueue";
  static constexpr Effect kEffect = Effect::kUpdates;
  static constexpr std::array kNames = {"queue"};

  static void Read(std::string_view /*name*/, Members& members, Request& request) {
    members.Require("queue");
    request.set_queue(members.Read("queue", AsString).value_or(""));
    if (auto paused = members.Read("paused", AsBool)) request.set_paused(*paused);
    const auto as_limit = [](std::string_view json) -> absl::StatusOr<std::uint32_t> {
      if (json == R"("none")") return 0;
      if (absl::StatusOr<std::uint32_t> count = AsCount(json); count.value_or(0) > 0) return count;
      return Expected(R"(a whole number from 1, or "none")", json);
    };
    if (auto limit = members.Read("concurrency", as_limit)) request.set_concurrency(*limit);
    const auto as_rate = [](std::string_view json) -> absl::StatusOr<v1::Rate> {
      PROMISED_ASSIGN_OR_RETURN(const std::string text, AsString(json));
      return ParseRate(text);
    };
    if (auto rate = members.Read("rate", as_rate)) *request.mutable_rate() = *rate;
  }

  static absl::Status Validate(const Request& request) {
    PROMISED_RETURN_IF_ERROR(CheckName("queue", request.queue()));
    if (!request.has_paused() && !request.has_concurrency() && !request.has_rate()) {
      return Invalid("there is nothing to change; give paused, concurrency or rate");
    }
    if (request.rate().count() == 0) return absl::OkStatus();
    PROMISED_RETURN_IF_ERROR(CheckDuration("the rate's period", request.rate().period()));
    if (ToMicros(request.rate().period()) >= std::chrono::milliseconds(1)) return absl::OkStatus();
    return Invalid("the rate's period must be at least 1ms");
  }

  // A repeat finds the same settings, so it needs no digest.
  static Digest DigestOf(const Request& /*request*/) { return {}; }

  static void Require(const Request& request, Needs& needs) {
    needs.Queue(Right::kAdmin, request.queue());
  }
};

}  // namespace promised::api::ops
