#pragma once

// The calls that read the store and answer with one page. Requests are valid.

#include "absl/status/status.h"
#include "promised/v1/promised.pb.h"
#include "server/access/grant.h"
#include "server/store/store.h"

namespace promised::server {

absl::Status QueryNamespaces(const v1::ListNamespacesRequest& request, const Grant& grant,
                             Store& store, v1::ListNamespacesResponse& out);

// `join` is the promise that the request names.
absl::Status QueryInputs(const v1::ListInputsRequest& request, const Record& join,
                         StoreSnapshot& snapshot, v1::ListInputsResponse& out);

absl::Status QueryValue(const v1::ReadValueRequest& request, const Grant& grant, engine::Time now,
                        std::size_t part_bytes, StoreSnapshot& snapshot,
                        v1::ReadValueResponse& out);

}  // namespace promised::server
