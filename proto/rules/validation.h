#pragma once

// Checks requests against the rules and limits in promised.proto. The server
// runs these on all that it receives. The client runs them before it sends, so
// that one bad call cannot break a stream that others share.
//
// Each returns OK, or INVALID_ARGUMENT with a message that names the field, the
// limit and what to do. Users' text appears in a message only through Quote().

#include <string_view>

#include "absl/status/status.h"
#include "promised/v1/promised.pb.h"

namespace promised::api {

// The namespace that a request's `namespace` field means.
inline std::string_view NamespaceOrDefault(std::string_view field) {
  return field.empty() ? "default" : field;
}

// An empty field is valid.
absl::Status ValidateNamespace(std::string_view field);

absl::Status ValidatePrefix(std::string_view prefix);

// For a request inside a batch or a session message: `inner` must be empty or
// mean the same namespace as `outer`.
absl::Status ValidateInnerNamespace(std::string_view outer, std::string_view inner);

// An Operation is validated by its description: see proto/operations/operations.h.
absl::Status Validate(const v1::WaitRequest& request);
absl::Status Validate(const v1::LeaseRequest& request);
absl::Status Validate(const v1::WatchRequest& request);
absl::Status Validate(const v1::ListRequest& request);
absl::Status Validate(const v1::ListQueuesRequest& request);
absl::Status Validate(const v1::ListInputsRequest& request);
absl::Status Validate(const v1::ReadValueRequest& request);
absl::Status Validate(const v1::ReadJournalRequest& request);
absl::Status Validate(const v1::ReadTopicRequest& request);
absl::Status Validate(const v1::StreamUrlRequest& request);
absl::Status Validate(const v1::ExplainRequest& request);
absl::Status Validate(const v1::AdvanceRequest& request);
absl::Status Validate(const v1::StatusRequest& request);
absl::Status Validate(const v1::CallbackUrlRequest& request);

// These check the namespace and the number of operations, but not the
// operations, each of which fails alone.
absl::Status Validate(const v1::BatchRequest& request);
absl::Status Validate(const v1::SessionRequest& request);

}  // namespace promised::api
