#pragma once

// What a client has heard from its servers. That decides what a proxy's own answer means: a wrong
// address at first, and an outage once a server has been heard.

#include <optional>
#include <string_view>

#include "client/cpp/rpc/transport.h"

namespace promised::remote {

// Not thread-safe.
class Contact {
 public:
  void OnMessage();

  // Rewrites how a call of `method` ended, if that was not a server's doing.
  void Interpret(std::string_view method, StreamEnd& end);

  // Whether a server has ever sent a message.
  [[nodiscard]] bool heard_a_server() const { return heard_; }
  // Whether a stream has ever been taken by a server, or by a proxy that said its server was down.
  [[nodiscard]] bool reached_a_server() const { return heard_ || reached_; }

 private:
  // Gives the error for an answer that cannot have been a server's.
  std::optional<absl::Status> ForeignAnswer(std::string_view method, const absl::Status& status);

  // It stands in for a later answer of which gRPC shows only the end.
  std::optional<absl::Status> last_http_answer_;
  bool heard_ = false;
  bool reached_ = false;
  int turned_away_ = 0;  // Since the last message.
};

}  // namespace promised::remote
