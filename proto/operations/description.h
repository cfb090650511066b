#pragma once

#include <concepts>
#include <cstdint>
#include <span>
#include <string_view>

#include "absl/status/status.h"
#include "proto/json/members.h"
#include "proto/operations/needs.h"
#include "proto/operations/operations.h"
#include "proto/rules/digest.h"

namespace promised::api {

// The parts that describe an operation. A row of table.h does not compile if one is missing.
template <typename Op>
concept Description = requires(typename Op::Request& request, Members& members, Needs& needs) {
  // Its unary gRPC method, and that method's response.
  { Op::kMethod } -> std::convertible_to<const char*>;
  typename Op::Response;
  { Op::kEffect } -> std::convertible_to<Effect>;

  // Its names as the "op" of an `apply` file and, unless it only reads, as a POST route under /v1/;
  // and the reader of its JSON fields. An operation on a selection may share its name with one on a
  // single promise, and is then meant unless the JSON has an "id" and is no dry run.
  { Op::kNames } -> std::convertible_to<std::span<const char* const>>;
  Op::Read(std::string_view(), members, request);

  // Checks every field but the namespace. The two functions below are given valid requests only.
  { Op::Validate(request) } -> std::same_as<absl::Status>;
  // Returns the hash by which a retry is told from a rival write. It can never change.
  { Op::DigestOf(request) } -> std::same_as<Digest>;
  // States every id and queue that the request touches, with the right that each needs.
  Op::Require(request, needs);
};

}  // namespace promised::api
