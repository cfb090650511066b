#pragma once

// What each request needs of its caller; docs/security.md has this as a table. It is decided from
// the request alone, so a refusal does not tell whether a promise exists.

#include <string_view>

#include "absl/status/status.h"
#include "promised/v1/promised.pb.h"
#include "server/access/grant.h"

namespace promised::server {

// Requests are valid. `space` is the namespace that one runs in, which for a request inside another
// is not in its own field.
absl::Status Authorize(const Grant& grant, std::string_view space, const v1::Operation& operation);
absl::Status Authorize(const Grant& grant, std::string_view space, const v1::WaitRequest& request);
absl::Status Authorize(const Grant& grant, std::string_view space, const v1::LeaseRequest& request);
absl::Status Authorize(const Grant& grant, std::string_view space,
                       const v1::ReadJournalRequest& request);
absl::Status Authorize(const Grant& grant, std::string_view space,
                       const v1::ReadTopicRequest& request);
absl::Status Authorize(const Grant& grant, std::string_view space,
                       const v1::StreamUrlRequest& request);
absl::Status Authorize(const Grant& grant, std::string_view space, const v1::WatchRequest& request);
absl::Status Authorize(const Grant& grant, std::string_view space, const v1::ListRequest& request);
absl::Status Authorize(const Grant& grant, std::string_view space,
                       const v1::ListQueuesRequest& request);
absl::Status Authorize(const Grant& grant, std::string_view space,
                       const v1::ListInputsRequest& request);
absl::Status Authorize(const Grant& grant, std::string_view space,
                       const v1::ReadValueRequest& request);
absl::Status Authorize(const Grant& grant, std::string_view space,
                       const v1::ExplainRequest& request);
absl::Status Authorize(const Grant& grant, std::string_view space,
                       const v1::AdvanceRequest& request);
absl::Status Authorize(const Grant& grant, std::string_view space,
                       const v1::StatusRequest& request);
absl::Status Authorize(const Grant& grant, std::string_view space,
                       const v1::CallbackUrlRequest& request);

}  // namespace promised::server
