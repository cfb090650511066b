#pragma once

// The mechanics of a call on a completion queue. Messages cross as bytes, so
// that one that cannot be parsed gets a clear error, and one class serves every
// method of a shape.

#include <cstddef>
#include <deque>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "absl/functional/any_invocable.h"
#include "absl/status/statusor.h"
#include "core/checks/mutex.h"
#include "google/protobuf/descriptor.h"
#include "google/protobuf/message.h"
#include "grpcpp/grpcpp.h"
#include "grpcpp/impl/service_type.h"
#include "grpcpp/support/async_stream.h"
#include "grpcpp/support/async_unary_call.h"
#include "server/access/grant.h"
#include "server/runtime/leader_follower_poller.h"
#include "server/service/reply.h"

namespace promised::server {

// What to do when an operation on a queue completes. It is the operation's tag.
using Continuation = absl::AnyInvocable<void(bool ok)>;
inline void* Then(Continuation continuation) { return new Continuation(std::move(continuation)); }

// Runs the continuation of the next completed operation. With `wait`, it blocks until there is one.
LeaderFollowerPoller::Polled RunContinuation(grpc::ServerCompletionQueue& queue, bool wait);

grpc::Status ToGrpc(const absl::Status& status);
absl::Status Parse(grpc::ByteBuffer& bytes, google::protobuf::Message& message);
grpc::ByteBuffer Serialize(const google::protobuf::Message& message);

// Lets the calls of a service be requested by the index of their method.
class RawService final : public grpc::Service {
 public:
  explicit RawService(const google::protobuf::ServiceDescriptor& descriptor);

  [[nodiscard]] int IndexOf(const char* method) const {
    return descriptor_.FindMethodByName(method)->index();
  }

  using Service::RequestAsyncBidiStreaming;
  using Service::RequestAsyncServerStreaming;
  using Service::RequestAsyncUnary;

 private:
  const google::protobuf::ServiceDescriptor& descriptor_;
  std::deque<std::string> paths_;
};

// Counts calls, since a queue must outlast every call that may still use it.
class LiveCalls {
 public:
  void Add();
  void Remove();
  void AwaitNone();

 private:
  Mutex mutex_;
  CondVar none_;
  std::size_t count_ ABSL_GUARDED_BY(mutex_) = 0;
};

// One method on one queue.
struct Endpoint {
  RawService& service;
  grpc::ServerCompletionQueue& queue;
  LiveCalls& live;
  int method;
};

// A call lives for as long as a continuation or a reply refers to it.
template <typename Stream>
struct Call {
  explicit Call(const Endpoint& endpoint) : live(&endpoint.live) { live->Add(); }

  struct Uncount {
    void operator()(LiveCalls* calls) const { calls->Remove(); }
  };
  // This is the first member, so that it is destroyed last.
  const std::unique_ptr<LiveCalls, Uncount> live;
  grpc::ServerContext context;
  Stream stream{&context};
  grpc::ByteBuffer request;
  Caller caller;  // Null in a call that anyone may make.
  // Closed when the call is over. Only the queue's thread touches it.
  std::shared_ptr<OpenCall> open;
};

using UnaryCall = Call<grpc::ServerAsyncResponseWriter<grpc::ByteBuffer>>;
using WritingCall = Call<grpc::ServerAsyncWriter<grpc::ByteBuffer>>;
using DuplexCall = Call<grpc::ServerAsyncReaderWriter<grpc::ByteBuffer, grpc::ByteBuffer>>;

template <typename AnyCall>
struct Handler {
  std::function<void(const std::shared_ptr<AnyCall>&)> serve;
  // Whether `serve` sets Call::open.
  bool stays_open = false;
};

// Serves the endpoint's next call, and from then on every later one.
template <typename AnyCall>
void Accept(const Endpoint& endpoint, std::shared_ptr<const Handler<AnyCall>> handler) {
  auto call = std::make_shared<AnyCall>(endpoint);
  void* over = nullptr;
  if (handler->stays_open) {
    over = Then([call](bool) {
      if (call->open) std::exchange(call->open, nullptr)->Close(absl::CancelledError());
    });
    call->context.AsyncNotifyWhenDone(over);
  }
  void* begun = Then([endpoint, handler = std::move(handler), call, over](bool ok) {
    // gRPC never returns that tag for a call that did not begin.
    if (!ok) return delete static_cast<Continuation*>(over);
    Accept(endpoint, handler);
    handler->serve(call);
  });
  auto* queue = &endpoint.queue;
  if constexpr (std::is_same_v<AnyCall, UnaryCall>) {
    endpoint.service.RequestAsyncUnary(endpoint.method, &call->context, &call->request,
                                       &call->stream, queue, queue, begun);
  } else if constexpr (std::is_same_v<AnyCall, WritingCall>) {
    endpoint.service.RequestAsyncServerStreaming(endpoint.method, &call->context, &call->request,
                                                 &call->stream, queue, queue, begun);
  } else {
    endpoint.service.RequestAsyncBidiStreaming(endpoint.method, &call->context, &call->stream,
                                               queue, queue, begun);
  }
}

// Ends a call that has no response to give.
template <typename AnyCall>
void Finish(const std::shared_ptr<AnyCall>& call, const absl::Status& status) {
  if constexpr (std::is_same_v<AnyCall, UnaryCall>) {
    call->stream.FinishWithError(ToGrpc(status), Then([call](bool) {}));
  } else {
    call->stream.Finish(ToGrpc(status), Then([call](bool) {}));
  }
}

void Respond(const std::shared_ptr<UnaryCall>& call, const google::protobuf::Message& response);

// Gives `serve` the parsed request of each call.
template <typename Request, typename AnyCall, typename Serve>
Handler<AnyCall> Parsing(Serve serve, bool stays_open = false) {
  return {[serve](const std::shared_ptr<AnyCall>& call) {
            Request request;
            const absl::Status status = Parse(call->request, request);
            status.ok() ? serve(call, std::move(request)) : Finish(call, status);
          },
          stays_open};
}

// Sends all that `source` gives, asking for each once the last has gone.
template <typename AnyCall, typename Response>
void SendAll(const std::shared_ptr<AnyCall>& call,
             const std::shared_ptr<Source<Response>>& source) {
  source->Next([call, source](const absl::StatusOr<std::optional<Response>>& next) {
    if (!next.ok() || !*next) return Finish(call, next.status());
    call->stream.Write(Serialize(**next), Then([call, source](bool ok) {
                         if (ok) SendAll(call, source);
                       }));
  });
}

}  // namespace promised::server
