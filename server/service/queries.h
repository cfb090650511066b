#pragma once

// The calls that read a snapshot and answer with one page. Requests are valid.

#include <cstddef>

#include "absl/status/status.h"
#include "core/engine/engine.h"
#include "promised/v1/promised.pb.h"
#include "server/store/store.h"

namespace promised::server {

absl::Status QueryList(const v1::ListRequest& request, Snapshot& snapshot, v1::ListResponse& out);

// `join` is the promise that the request names.
absl::Status QueryInputs(const v1::ListInputsRequest& request, const Record& join,
                         Snapshot& snapshot, v1::ListInputsResponse& out);

absl::Status QueryValue(const v1::ReadValueRequest& request, Snapshot& snapshot,
                        v1::ReadValueResponse& out);

std::size_t MaxNodes(const v1::ExplainRequest& request);

// Completes an explanation. One that begins at a settled promise has only that
// so far, and is followed back through the promises that decided it.
absl::Status QueryExplanation(const v1::ExplainRequest& request, engine::Explanation explanation,
                              Snapshot& snapshot, v1::ExplainResponse& out);

}  // namespace promised::server
