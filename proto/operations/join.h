#pragma once

#include <array>

#include "proto/operations/shared_fields.h"
#include "proto/rules/names.h"

namespace promised::api::ops {

struct Join {
  using Request = v1::JoinRequest;
  using Response = v1::JoinResponse;
  static constexpr const char* kMethod = "Join";
  static constexpr Effect kEffect = Effect::kCreates;
  static constexpr std::array kNames = {"all", "race", "any", "all-settled", "some"};

  static void Read(std::string_view name, Members& members, Request& request) {
    ReadCreation(members, request);
    request.set_kind(*JoinNamed(name));
    members.Require("inputs");
    if (auto inputs = members.Read("inputs", AsIds)) request.mutable_inputs()->Swap(&*inputs);
    if (request.kind() == v1::KIND_SOME) {
      members.Require("count");
      request.set_count(members.Read("count", AsCount).value_or(0));
    }
    // The spelling of the command line's flag is accepted too.
    const char* losers = members.Spelling("cancel_losers", "cancel-losers");
    request.set_cancel_losers(members.Read(losers, AsBool).value_or(false));
  }

  static absl::Status Validate(const Request& request) {
    PROMISED_RETURN_IF_ERROR(CheckCreation(request));
    const v1::Kind kind = request.kind();
    if (std::ranges::count(kJoinKinds, kind) == 0) {
      return Invalid("kind ", static_cast<int>(kind),
                     " is not a join; use all, race, any, all-settled or some");
    }
    if (request.has_count() != (kind == v1::KIND_SOME)) {
      return Invalid(request.has_count() ? "only a `some` takes a count"
                                         : "a `some` needs a count");
    }
    if (kind == v1::KIND_RACE && request.inputs().empty()) {
      return Invalid("a race needs at least one input, or it could never settle");
    }
    PROMISED_RETURN_IF_ERROR(CheckIds("inputs", request.inputs(), kMaxInputs));
    if (std::ranges::find(request.inputs(), request.id()) != request.inputs().end()) {
      return Invalid("join ", Quote(request.id()), " cannot be its own input");
    }
    return absl::OkStatus();
  }

  static Digest DigestOf(const Request& request) {
    DigestBuilder digest("create", request.key());
    AddCreation(request, request.kind(), digest);
    digest.Add(request.count());
    digest.Add(request.cancel_losers() ? 1 : 0);
    digest.Add(request.inputs_size());
    for (const std::string& input : request.inputs()) digest.Add(input);
    AddParent(request, digest);
    return digest.Finish();
  }

  static void Require(const Request& request, Needs& needs) {
    RequireOwnId(request, Right::kCreate, needs);
    for (const std::string& input : request.inputs()) needs.Link(input, request.create_missing());
    if (!request.cancel_losers()) return;
    needs.Id(Right::kSettle, request.id());
    for (const std::string& input : request.inputs()) needs.Id(Right::kSettle, input);
  }
};

}  // namespace promised::api::ops
