#pragma once

#include <cstdint>
#include <string>
#include <utility>

#include "client/cpp/rpc/callback.h"
#include "client/cpp/rpc/retry.h"
#include "client/cpp/rpc/session.h"
#include "client/cpp/rpc/transport.h"
#include "client/cpp/rpc/unary_caller.h"
#include "promised/client_options.h"
#include "promised/operation.h"
#include "promised/queries.h"
#include "promised/snapshot.h"
#include "proto/rules/validation.h"

namespace promised::remote {

// The implementation that Client and BlockingClient share. Each call is validated, may be started
// from any thread, and gives its result to a callback.
class Connection {
 public:
  explicit Connection(ClientOptions options);
  ~Connection() { transport_.Stop(); }

  // A pipelined operation waits a moment for others, or for Transport::Flush, and its answer's
  // references are left for Complete to fetch.
  enum class Sending : std::uint8_t { kAlone, kPipelined };

  // The first runs the codec, on the calling thread. The answer of each is decoded lazily.
  void Apply(const Operation& operation, Callback<Answer> done, Sending sending = Sending::kAlone,
             RetryPolicy policy = RetryPolicy::kBounded);
  void ApplyEncoded(const Operation& operation, Callback<Answer> done, Sending sending,
                    RetryPolicy policy);

  // Fetches the values that an answer has by reference. If that fails, a read fails too, but a
  // write does not, because it has been applied.
  void Complete(const Answer& answer, Callback<Answer> done);

  // Gives a settled promise with its whole value, as it is stored. The number is for StopWaiting.
  std::uint64_t Wait(std::string id, const WaitOptions& options, Callback<Snapshot> done);
  void StopWaiting(std::uint64_t number) { session_.StopWaiting(number); }

  // Calls a unary method.
  template <typename Response, typename Request>
  void Read(const char* method, Request request, RetryPolicy policy, Callback<Response> done,
            UnaryCaller::Length length = UnaryCaller::Length::kShort) {
    if (const absl::Status status = Prepare(request); !status.ok()) return done(status);
    unary_.Read(method, request.SerializeAsString(), policy, length,
                [done = std::move(done)](const absl::StatusOr<std::string>& sent) mutable {
                  if (!sent.ok()) return done(sent.status());
                  Response response;
                  if (!response.ParseFromString(*sent)) return done(GarbledResponseError());
                  done(std::move(response));
                });
  }

  // Puts the namespace in a request that has a stream of its own, and checks it.
  template <typename Request>
  absl::Status Prepare(Request& request) const {
    request.set_namespace_(options_.namespace_name);
    return options_status_.ok() ? api::Validate(request) : options_status_;
  }
  absl::Status Prepare(v1::ListNamespacesRequest& /*request*/) const { return options_status_; }

  const ClientOptions& options() const { return options_; }
  const absl::Status& options_status() const { return options_status_; }
  Transport& transport() { return transport_; }
  Session& session() { return session_; }

 private:
  const ClientOptions options_;
  Credentials credentials_;
  const absl::Status options_status_;
  Transport transport_;
  Session session_;
  UnaryCaller unary_;
};

}  // namespace promised::remote
