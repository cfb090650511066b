#pragma once

#include <deque>
#include <list>
#include <memory>
#include <string>

#include "client/cpp/rpc/callback.h"
#include "client/cpp/rpc/retry.h"
#include "client/cpp/rpc/transport.h"
#include "promised/client_options.h"

namespace promised::remote {

// Makes the unary calls, all of which are reads: a few at a time, and again after a failure. Each
// caller has only a few outstanding, which bounds the queue.
class UnaryCaller {
 public:
  UnaryCaller(Transport& transport, const ClientOptions& options)
      : transport_(transport), options_(options) {}

  // Takes and gives serialized messages. Any thread.
  void Read(const char* method, std::string request, RetryPolicy policy,
            Callback<std::string> done);

 private:
  struct Call {
    const char* method;
    std::string request;
    RetryPolicy policy;
    Callback<std::string> done;
    RetryState retries;
    std::unique_ptr<Stream> stream;
    std::string response;
  };
  using Place = std::list<Call>::iterator;

  void Enqueue(Place call);
  void StartQueued();
  void OnEnd(Place call, const StreamEnd& end);

  Transport& transport_;
  const ClientOptions& options_;
  std::list<Call> calls_;
  std::deque<Place> queued_;
  int running_ = 0;
};

}  // namespace promised::remote
