#pragma once

#include <array>

#include "proto/operations/step.h"
#include "proto/rules/content.h"
#include "proto/rules/times.h"

namespace promised::api::ops {

struct SetSchedule {
  using Request = v1::SetScheduleRequest;
  using Response = v1::SetScheduleResponse;
  static constexpr const char* kMethod = "SetSchedule";
  static constexpr Effect kEffect = Effect::kCreates;
  static constexpr std::array kNames = {"schedule"};

  static v1::Overlap OverlapOf(const Request& request) {
    return std::max(request.overlap(), v1::OVERLAP_SKIP);
  }
  static v1::CatchUp CatchUpOf(const Request& request) {
    return std::max(request.catch_up(), v1::CATCH_UP_LATEST);
  }

  static void Read(std::string_view /*name*/, Members& members, Request& request) {
    ReadRequiredId(members, request);
    members.AtMostOne("cron", "every");
    if (auto cron = members.Read("cron", AsString)) request.set_cron(*cron);
    if (auto every = members.Read("every", AsDuration)) *request.mutable_every() = *every;
    request.set_zone(members.Read("zone", AsText("the name of a zone")).value_or(""));
    if (auto overlap = members.Read("overlap", AsWord(ParseOverlap))) request.set_overlap(*overlap);
    if (auto catch_up =
            members.Read(members.Spelling("catch_up", "catch-up"), AsWord(ParseCatchUp))) {
      request.set_catch_up(*catch_up);
    }
    if (auto jitter = members.Read("jitter", AsDuration)) *request.mutable_jitter() = *jitter;

    v1::StepRequest& submit = *request.mutable_submit();
    submit.set_kind(v1::KIND_SUBMIT);
    Step::ReadOptions(members, submit);
    if (auto timeout = members.Read("timeout", AsDuration)) *submit.mutable_timeout() = *timeout;
    if (auto tags = members.Read("tags", AsTags)) submit.mutable_tags()->swap(*tags);
    if (auto value = ReadTypedValue(members, "value")) *submit.mutable_value() = *std::move(value);
  }

  static absl::Status Validate(const Request& request) {
    PROMISED_RETURN_IF_ERROR(CheckId("id", request.id()));
    PROMISED_RETURN_IF_ERROR(CheckText("the id of a schedule", request.id(), kMaxScheduleIdBytes));
    PROMISED_RETURN_IF_ERROR(CheckTimes(request));
    if (!v1::Overlap_IsValid(request.overlap()) || !v1::CatchUp_IsValid(request.catch_up())) {
      return Invalid("the overlap or the catch-up is unknown to this version");
    }
    PROMISED_RETURN_IF_ERROR(CheckDuration("jitter", request.jitter()));
    const v1::StepRequest& submit = request.submit();
    if (submit.queue().empty()) return Invalid("a schedule needs a queue");
    if (submit.kind() != v1::KIND_SUBMIT || !submit.id().empty() || !submit.key().empty() ||
        !submit.parent().empty() || submit.create_missing() || submit.has_deadline() ||
        submit.has_after() || submit.has_at()) {
      return Invalid(
          "a schedule's runs are submits with no id, key, parent, deadline or start of their own");
    }
    const std::optional<ContentView> value = ContentOf(submit.value());
    if (value && value->data.size() > kMaxScheduleValueBytes) {
      return Invalid("the value of a schedule has ", value->data.size(), " bytes; the limit is ",
                     kMaxScheduleValueBytes);
    }
    return Step::Validate(submit);
  }

  static Digest DigestOf(const Request& request) {
    DigestBuilder digest("schedule", "");
    digest.Add(request.cron());
    digest.Add(request.every().seconds());
    digest.Add(request.zone());
    digest.Add(OverlapOf(request));
    digest.Add(CatchUpOf(request));
    AddDelay(request.jitter(), digest);
    digest.Add(request.submit().min_version());
    for (const std::uint8_t byte : Step::DigestOf(request.submit())) digest.Add(byte);
    return digest.Finish();
  }

  // To change a schedule is as much as to cancel it.
  static void Require(const Request& request, Needs& needs) {
    needs.Id(Right::kCreate, request.id());
    needs.Id(Right::kSettle, request.id());
    needs.Queue(Right::kCreate, request.submit().queue());
  }
};

}  // namespace promised::api::ops
