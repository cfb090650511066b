#pragma once

#include <array>

#include "proto/operations/selector.h"
#include "proto/rules/names.h"

namespace promised::api::ops {

struct Delete {
  using Request = v1::DeleteRequest;
  using Response = v1::DeleteResponse;
  static constexpr const char* kMethod = "Delete";
  static constexpr Effect kEffect = Effect::kUpdates;
  static constexpr std::array kNames = {"delete"};

  static void Read(std::string_view /*name*/, Members& members, Request& request) {
    ReadSelector(members, *request.mutable_selector());
    const auto as_state = [](std::string_view json) -> absl::StatusOr<v1::State> {
      PROMISED_ASSIGN_OR_RETURN(const std::string name, AsString(json));
      return ParseState(name);
    };
    request.set_state(members.Read("state", as_state).value_or(v1::STATE_UNSPECIFIED));
    request.set_dry_run(ReadDryRun(members));
  }

  static absl::Status Validate(const Request& request) {
    if (request.state() == v1::STATE_PENDING || !v1::State_IsValid(request.state())) {
      return Invalid(
          "only settled promises can be deleted, so state must be fulfilled or rejected; "
          "cancel pending ones first");
    }
    return CheckSelector(request.selector());
  }

  // A repeat finds nothing left to delete, so it needs no digest.
  static Digest DigestOf(const Request& /*request*/) { return {}; }

  static void Require(const Request& request, Needs& needs) {
    needs.Selected(Right::kAdmin, request.selector());
  }
};

}  // namespace promised::api::ops
