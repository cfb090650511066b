#pragma once

#include <array>

#include "proto/operations/selector.h"

namespace promised::api::ops {

struct DeleteNamespace {
  using Request = v1::DeleteNamespaceRequest;
  using Response = v1::DeleteNamespaceResponse;
  static constexpr const char* kMethod = "DeleteNamespace";
  static constexpr Effect kEffect = Effect::kUpdates;
  static constexpr std::array kNames = {"delete-namespace"};

  static void Read(std::string_view /*name*/, Members& members, Request& request) {
    members.Require("name");
    request.set_name(members.Read("name", AsString).value_or(""));
    request.set_dry_run(ReadDryRun(members));
  }

  static absl::Status Validate(const Request& request) { return CheckName("name", request.name()); }

  // A repeat finds nothing left to delete, so it needs no digest.
  static Digest DigestOf(const Request& /*request*/) { return {}; }

  static void Require(const Request& /*request*/, Needs& needs) {
    needs.WholeNamespace(Right::kAdmin);
  }
};

}  // namespace promised::api::ops
