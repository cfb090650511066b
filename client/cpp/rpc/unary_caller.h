#pragma once

#include <cstdint>
#include <deque>
#include <list>
#include <memory>
#include <string>

#include "client/cpp/rpc/callback.h"
#include "client/cpp/rpc/retry.h"
#include "client/cpp/rpc/session.h"
#include "client/cpp/rpc/transport.h"
#include "promised/client_options.h"

namespace promised::remote {

// Makes the unary calls, all of which are safe to repeat: a few at a time, and again after a
// failure. Each caller has only a few outstanding, which bounds the queue.
class UnaryCaller {
 public:
  // `session` tells a server that is slow from one that is silent.
  UnaryCaller(Transport& transport, Session& session, const ClientOptions& options)
      : transport_(transport), session_(session), options_(options) {}

  // An unlimited call is waited for as long as the server answers pings.
  enum class Length : std::uint8_t { kShort, kUnlimited };

  // Takes and gives serialized messages. Any thread.
  void Read(const char* method, std::string request, RetryPolicy policy, Length length,
            Callback<std::string> done);

 private:
  struct Call {
    const char* method;
    std::string request;
    RetryPolicy policy;
    Length length;
    Callback<std::string> done;
    RetryState retries;
    std::unique_ptr<Stream> stream;
    std::string response;
    absl::Duration sent_at;
  };
  using Place = std::list<Call>::iterator;

  void Enqueue(Place call);
  void StartQueued();
  void OnQuiet(Place call, absl::Duration quiet);
  void OnEnd(Place call, const StreamEnd& end);

  Transport& transport_;
  Session& session_;
  const ClientOptions& options_;
  std::list<Call> calls_;
  std::deque<Place> queued_;
  int running_ = 0;
};

}  // namespace promised::remote
