#pragma once

#include <functional>
#include <memory>
#include <string>

#include "absl/time/time.h"
#include "promised/blocking_client.h"
#include "promised/client.h"

namespace promised {

// Shows, for as long as it exists, that this process will still settle a deferred. If the process
// dies, or this is destroyed first, the deferred is rejected with Cause::kAbandoned.
//
//   const Heartbeat alive(client, "report", absl::Seconds(10));
//   client.Resolve("report", Render());
//
// Beats go from the connection's thread, however busy the caller is, and outlast any outage.
class Heartbeat {
 public:
  // The deferred must exist, or its Create must have been called on this client. It takes
  // `interval` if it has none. `on_lost` is called when lost() becomes true, on the thread that
  // this client may share with others: it must not block, own the client, or destroy this object.
  //
  // Throws a StatusError if the id, the interval or the client's options are invalid.
  Heartbeat(const Client& client, std::string id, absl::Duration interval,
            std::function<void()> on_lost = nullptr);
  Heartbeat(const BlockingClient& client, std::string id, absl::Duration interval,
            std::function<void()> on_lost = nullptr);

  Heartbeat(const Heartbeat&) = delete;
  Heartbeat& operator=(const Heartbeat&) = delete;

  // `on_lost` is not called once this has returned.
  ~Heartbeat();

  // Whether the beats have ended because the deferred has settled, is locked in or is unknown, or
  // because the token does not allow them.
  [[nodiscard]] bool lost() const;

 private:
  struct State;

  Heartbeat(std::shared_ptr<remote::Connection> connection, std::string id, absl::Duration interval,
            std::function<void()> on_lost);

  std::shared_ptr<remote::Connection> connection_;
  std::shared_ptr<State> state_;
};

}  // namespace promised
