#pragma once

// Puts together the results that the server gives by reference.

#include "client/cpp/api/connection.h"
#include "client/cpp/rpc/callback.h"
#include "client/cpp/rpc/retry.h"
#include "promised/client_options.h"
#include "promised/snapshot.h"

namespace promised::remote {

// Whether `promise`, as the server sent it, has no references.
bool IsWhole(const Snapshot& promise);

// Whether `promise`, as the server sent it, has references and is within max_result_bytes.
bool CanFetch(const Snapshot& promise, const ClientOptions& options);

// Gives `promise` with the value behind each reference, in its input too, at once if it has none.
// Past max_result_bytes it fails with RESOURCE_EXHAUSTED, before anything is fetched. Any thread.
void Fetch(Connection& connection, const Snapshot& promise, RetryPolicy policy,
           Callback<Snapshot> done);

}  // namespace promised::remote
