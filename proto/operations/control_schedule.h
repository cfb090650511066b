#pragma once

#include <array>

#include "proto/operations/shared_fields.h"

namespace promised::api::ops {

struct ControlSchedule {
  using Request = v1::ControlScheduleRequest;
  using Response = v1::ControlScheduleResponse;
  static constexpr const char* kMethod = "ControlSchedule";
  static constexpr Effect kEffect = Effect::kUpdates;
  static constexpr std::array kNames = {"pause", "resume", "run", "backfill", "clear"};

  static void Read(std::string_view name, Members& members, Request& request) {
    ReadRequiredId(members, request);
    request.set_key(members.Read("key", AsString).value_or(""));
    if (name == "run") {
      request.mutable_run();
    } else if (name == "clear") {
      request.mutable_clear();
    } else if (name == "backfill") {
      v1::Backfill& backfill = *request.mutable_backfill();
      if (auto from = members.Read("from", AsTime)) *backfill.mutable_from() = *from;
      if (auto until = members.Read("until", AsTime)) *backfill.mutable_until() = *until;
    } else {
      request.set_paused(name == "pause");
    }
  }

  static absl::Status Validate(const Request& request) {
    PROMISED_RETURN_IF_ERROR(CheckId("id", request.id()));
    PROMISED_RETURN_IF_ERROR(CheckText("key", request.key(), kMaxKeyBytes));
    if (request.action_case() == Request::ACTION_NOT_SET) {
      return Invalid("there is nothing to do; give paused, run, backfill or clear");
    }
    if (!request.has_backfill()) return absl::OkStatus();
    const v1::Backfill& backfill = request.backfill();
    if (!backfill.has_from() || !backfill.has_until()) {
      return Invalid("a backfill needs both from and until");
    }
    PROMISED_RETURN_IF_ERROR(CheckTime("from", backfill.from()));
    PROMISED_RETURN_IF_ERROR(CheckTime("until", backfill.until()));
    if (ToMicros(backfill.from()) < ToMicros(backfill.until())) return absl::OkStatus();
    return Invalid("from must be before until, which is itself left out");
  }

  static Digest DigestOf(const Request& request) {
    if (request.key().empty()) return {};
    DigestBuilder digest("control", request.key());
    digest.Add(request.action_case());
    digest.Add(request.paused() ? 1 : 0);
    AddTime(ToMicros(request.backfill().from()), digest);
    AddTime(ToMicros(request.backfill().until()), digest);
    return digest.Finish();
  }

  static void Require(const Request& request, Needs& needs) {
    needs.Id(Right::kSettle, request.id());
    if (request.has_run() || request.has_backfill()) needs.Id(Right::kCreate, request.id());
  }
};

}  // namespace promised::api::ops
