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
    if (auto rate = members.Read("rate", AsWord(ParseRate))) *request.mutable_rate() = *rate;
    if (auto limit =
            members.Read(members.Spelling("group_concurrency", "group-concurrency"), as_limit)) {
      request.set_group_concurrency(*limit);
    }
    if (auto rate = members.Read(members.Spelling("group_rate", "group-rate"), AsWord(ParseRate))) {
      *request.mutable_group_rate() = *rate;
    }
    if (auto limit = members.Read(members.Spelling("group_runs", "group-runs"), as_limit)) {
      request.set_group_runs(*limit);
    }
  }

  static absl::Status Validate(const Request& request) {
    PROMISED_RETURN_IF_ERROR(CheckName("queue", request.queue()));
    if (!request.has_paused() && !request.has_concurrency() && !request.has_rate() &&
        !request.has_group_concurrency() && !request.has_group_rate() &&
        !request.has_group_runs()) {
      return Invalid(
          "there is nothing to change; give paused, concurrency or rate, or a limit for each "
          "group");
    }
    PROMISED_RETURN_IF_ERROR(ValidateRate("the rate's period", request.rate()));
    return ValidateRate("the group rate's period", request.group_rate());
  }

  static absl::Status ValidateRate(const char* period, const v1::Rate& rate) {
    if (rate.count() == 0) return absl::OkStatus();
    PROMISED_RETURN_IF_ERROR(CheckDuration(period, rate.period()));
    if (ToMicros(rate.period()) >= std::chrono::milliseconds(1)) return absl::OkStatus();
    return Invalid(period, " must be at least 1ms");
  }

  // A repeat finds the same settings, so it needs no digest.
  static Digest DigestOf(const Request& /*request*/) { return {}; }

  static void Require(const Request& request, Needs& needs) {
    needs.Queue(Right::kAdmin, request.queue());
  }
};

}  // namespace promised::api::ops
