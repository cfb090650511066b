#pragma once

// When to try a call again, and when to give up.

#include <cstddef>

#include "absl/status/status.h"
#include "absl/time/time.h"
#include "client/cpp/rpc/transport.h"
#include "promised/client_options.h"

namespace promised::remote {

enum class Patience {
  kBounded,  // For ClientOptions::retry_for.
  kEndless,  // The same until a server has been reached, and then for ever.
};

// The failures of one call, or of one stream, since it last got anywhere.
class Outage {
 public:
  void Note(const Ending& failure);

  [[nodiscard]] bool TriedEveryServer(const ClientOptions& options) const {
    return failures_ >= options.servers.size();
  }

  [[nodiscard]] bool Exceeds(Patience patience, const ClientOptions& options,
                             const Transport& transport) const;

  // How long to pause before the next try: not at all while this round has servers left.
  [[nodiscard]] absl::Duration Pause(const ClientOptions& options) const;

 private:
  absl::Duration since_;
  std::size_t failures_ = 0;
};

// The UNAVAILABLE that a caller gets when `failure` was the last try.
absl::Status GiveUp(const Ending& failure, const ClientOptions& options);

// What a stream that carried a message which cannot be parsed is cut with.
absl::Status GarbledResponseError();

}  // namespace promised::remote
