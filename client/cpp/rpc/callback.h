#pragma once

#include "absl/functional/any_invocable.h"
#include "absl/status/statusor.h"

namespace promised::remote {

// Takes the result of a call, at most once. It runs on the connection's thread, or inside the call
// if that needs no server. So it must not block, nor own the connection. If the connection is
// destroyed first, it is dropped.
template <typename T>
using Callback = absl::AnyInvocable<void(absl::StatusOr<T>)>;

}  // namespace promised::remote
