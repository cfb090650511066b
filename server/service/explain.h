#pragma once

// The two halves of an Explain call, whose request is valid and allowed.

#include "absl/status/status.h"
#include "core/engine/engine.h"
#include "promised/v1/promised.pb.h"
#include "server/access/grant.h"
#include "server/commit/commit_loop.h"

namespace promised::server {

// On the commit loop, after a Get of the promise: the pending promises that it waits for.
engine::Explanation BeginExplanation(const v1::ExplainRequest& request, const Grant& grant,
                                     const TurnResult& turn, v1::ExplainResponse& out);

// An explanation that begins at a settled promise has only that so far, and is followed back
// through the promises that decided it.
absl::Status FinishExplanation(const v1::ExplainRequest& request, const Grant& grant,
                               engine::Explanation explanation, StoreSnapshot& snapshot,
                               v1::ExplainResponse& out);

}  // namespace promised::server
