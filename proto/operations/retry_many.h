#pragma once

#include <array>

#include "proto/operations/selector.h"

namespace promised::api::ops {

struct RetryMany {
  using Request = v1::RetryManyRequest;
  using Response = v1::RetryManyResponse;
  static constexpr const char* kMethod = "RetryMany";
  static constexpr Effect kEffect = Effect::kUpdates;
  static constexpr std::array kNames = {"retry"};

  static void Read(std::string_view /*name*/, Members& members, Request& request) {
    ReadSelector(members, *request.mutable_selector());
    request.set_dry_run(ReadDryRun(members));
  }

  static absl::Status Validate(const Request& request) { return CheckSelector(request.selector()); }

  // A repeat finds the tasks queued already, so it needs no digest.
  static Digest DigestOf(const Request& /*request*/) { return {}; }

  static void Require(const Request& request, Needs& needs) {
    needs.Selected(Right::kSettle, request.selector());
  }
};

}  // namespace promised::api::ops
