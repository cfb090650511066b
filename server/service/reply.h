#pragma once

// How the service answers a front. Callbacks may run on any thread, even inside
// the call that was given them, and must be quick.

#include <optional>

#include "absl/functional/any_invocable.h"
#include "absl/status/statusor.h"

namespace promised::server {

// Called exactly once.
template <typename Response>
using Reply = absl::AnyInvocable<void(absl::StatusOr<Response>)>;

// A call that may stay open for any length of time. Thread-safe.
class OpenCall {
 public:
  virtual ~OpenCall() = default;

  // Ends the call with `why`, unless it has ended. A front must close a call
  // whose caller has gone, since that is what releases its callbacks.
  virtual void Close(const absl::Status& why) = 0;
};

// Responses that a front pulls one at a time, at its caller's pace.
template <typename Response>
class Source : public OpenCall {
 public:
  // An empty reply means that the stream has ended well. Call it only once the last call has had
  // its reply.
  virtual void Next(Reply<std::optional<Response>> reply) = 0;
  // True if the latest response is known to be the last.
  [[nodiscard]] virtual bool finished() const { return false; }
};

}  // namespace promised::server
