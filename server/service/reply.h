#pragma once

// How the service answers a front. Callbacks may run on any thread, even inside
// the call that was given them, and must be quick.

#include <optional>
#include <string>
#include <utility>

#include "absl/functional/any_invocable.h"
#include "absl/status/statusor.h"
#include "core/checks/invariant.h"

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

// A response whose first items are in the wire format already. Its encoding is `prefix` and then
// that of `rest`.
template <typename Response>
struct PartlyEncoded {
  [[nodiscard]] Response Decode() && {
    if (prefix.empty()) return std::move(rest);
    Response whole;
    Invariant(whole.ParseFromString(prefix), "a response is encoded as its message would be");
    whole.MergeFrom(rest);
    return whole;
  }

  std::string prefix;
  Response rest;
};

// Responses that a front pulls one at a time, at its caller's pace.
template <typename Response>
class Source : public OpenCall {
 public:
  // An empty reply means that the stream has ended well. Call it only once the last call has had
  // its reply.
  using EncodedReply = Reply<std::optional<PartlyEncoded<Response>>>;
  virtual void NextEncoded(EncodedReply reply) = 0;
  // The same, for a front that reads the response.
  void Next(Reply<std::optional<Response>> reply) {
    NextEncoded([reply = std::move(reply)](
                    absl::StatusOr<std::optional<PartlyEncoded<Response>>> next) mutable {
      if (!next.ok()) return reply(next.status());
      reply(*next ? std::optional(std::move(**next).Decode()) : std::nullopt);
    });
  }
  // True if the latest response is known to be the last.
  [[nodiscard]] virtual bool finished() const { return false; }
};

}  // namespace promised::server
