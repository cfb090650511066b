#pragma once

// Edits a response for a caller who cannot read the whole namespace. Each promise that the caller
// may not read is abridged, and each reference that is left gets the proof that ReadValue will ask
// for.

#include <memory>
#include <optional>
#include <utility>

#include "promised/v1/promised.pb.h"
#include "server/access/grant.h"
#include "server/commit/commit_loop.h"
#include "server/runtime/signature.h"
#include "server/service/reply.h"

namespace promised::server {

class Redactor {
 public:
  Redactor(const Grant& grant, const SigningKey& key) : grant_(grant), key_(key) {}

  // Visits each field through which a response can carry a promise, a task or a value.
  template <typename Message>
  void Apply(Message& message) const {
    if constexpr (requires { message.promise(); }) {
      if (message.has_promise()) Apply(*message.mutable_promise());
    }
    if constexpr (requires { message.answer(); }) Apply(*message.mutable_answer());
    if constexpr (requires { message.value(); }) {
      if (message.has_value()) Apply(*message.mutable_value());
    }
    if constexpr (requires { message.input(); }) Apply(*message.mutable_input());
    if constexpr (requires { message.has_journal(); }) {
      if (message.has_journal()) Apply(*message.mutable_journal());
    }
    if constexpr (requires { message.has_task(); }) {
      if (message.has_task()) Apply(*message.mutable_task());
    }
    if constexpr (requires { message.has_page(); }) {
      if (message.has_page()) Apply(*message.mutable_page());
    }
    if constexpr (requires { message.items(); }) ApplyToEach(*message.mutable_items());
    if constexpr (requires { message.entries(); }) ApplyToEach(*message.mutable_entries());
    if constexpr (requires { message.promises(); }) ApplyToEach(*message.mutable_promises());
    if constexpr (requires { message.answers(); }) ApplyToEach(*message.mutable_answers());
    if constexpr (requires { message.replies(); }) ApplyToEach(*message.mutable_replies());
    if constexpr (requires { message.tasks(); }) ApplyToEach(*message.mutable_tasks());
    if constexpr (requires { message.nodes(); }) ApplyToEach(*message.mutable_nodes());
  }
  template <typename Message>
  void Apply(std::optional<Message>& message) const {
    if (message) Apply(*message);
  }
  template <typename Message>
  void Apply(PartlyEncoded<Message>& message) const {
    message = {.rest = std::exchange(message, {}).Decode()};
    Apply(message.rest);
  }
  void Apply(v1::Promise& promise) const;
  void Apply(v1::Outcome& outcome) const;
  void Apply(v1::Value& value) const;

 private:
  void ApplyToEach(auto& messages) const {
    for (auto& message : messages) Apply(message);
  }

  const Grant& grant_;
  const SigningKey key_;
};

// Wraps `reply` so that its response is redacted, if the caller's scope requires that.
template <typename Result>
Reply<Result> Redacting(const Caller& caller, const std::shared_ptr<CommitLoop>& loop,
                        Reply<Result> reply) {
  if (caller->reads_every_id()) return reply;
  return [caller, loop, reply = std::move(reply)](absl::StatusOr<Result> result) mutable {
    if (result.ok()) Redactor(*caller, loop->state().secret()).Apply(*result);
    reply(std::move(result));
  };
}

}  // namespace promised::server
