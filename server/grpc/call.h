#pragma once

// The mechanics of a call on a completion queue.
//
// Every method is served as a two-way stream of bytes, whatever its shape. So no message is read
// until its caller is known, one that cannot be parsed gets a clear error, and one class serves
// all.

#include <google/protobuf/descriptor.h>
#include <google/protobuf/message.h>
#include <grpcpp/grpcpp.h>
#include <grpcpp/support/async_stream.h>

#include <atomic>
#include <deque>
#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "absl/container/flat_hash_set.h"
#include "absl/functional/any_invocable.h"
#include "absl/status/status.h"
#include "core/checks/mutex.h"
#include "server/access/grant.h"
#include "server/runtime/leader_follower_poller.h"
#include "server/runtime/quota.h"
#include "server/service/reply.h"

namespace promised::server {

// A message as it came. gRPC's own decompression has no limit, so that is turned off.
struct Incoming {
  grpc::ByteBuffer bytes;
  bool compressed = false;
};

}  // namespace promised::server

template <>
class grpc::SerializationTraits<promised::server::Incoming> {
 public:
  // gRPC's pointer converts to both its C++ buffer and its C one.
  template <typename Pointer>
  static Status Deserialize(Pointer buffer, promised::server::Incoming* message) {
    message->compressed =
        static_cast<grpc_byte_buffer*>(buffer)->data.raw.compression != GRPC_COMPRESS_NONE;
    message->bytes.Clear();
    message->bytes.Swap(static_cast<ByteBuffer*>(buffer));
    return Status::OK;
  }
};

namespace promised::server {

// What to do when an operation on a queue completes. It is the operation's tag.
using Continuation = absl::AnyInvocable<void(bool ok)>;
void* Then(Continuation continuation);

// Runs the continuation of the next completed operation. With `wait`, it blocks until there is one.
LeaderFollowerPoller::Polled RunContinuation(grpc::ServerCompletionQueue& queue, bool wait);

// Lets the calls of a service be requested by the index of their method.
class RawService final : public grpc::Service {
 public:
  explicit RawService(const google::protobuf::ServiceDescriptor& descriptor);

  [[nodiscard]] int IndexOf(const char* method) const {
    return descriptor_.FindMethodByName(method)->index();
  }

  using Service::RequestAsyncBidiStreaming;

 private:
  const google::protobuf::ServiceDescriptor& descriptor_;
  std::deque<std::string> paths_;
};

class Call;

// All the calls of a server. A queue must outlast every call that may still use it. Thread-safe.
class LiveCalls {
 public:
  void Add(Call& call);
  void Remove(Call& call);
  void AwaitNone();
  // Ends each call that is waiting for the service.
  void Abort(const absl::Status& why);

  // For calls whose first message has yet to come. No other limit counts those.
  Quota unread{100'000};

 private:
  Mutex mutex_;
  CondVar none_;
  absl::flat_hash_set<Call*> calls_ ABSL_GUARDED_BY(mutex_);
};

// One method on one queue.
struct Endpoint {
  RawService& service;
  grpc::ServerCompletionQueue& queue;
  LiveCalls& live;
  int method;
};

using CallPtr = std::shared_ptr<Call>;

struct Handler {
  std::function<void(const CallPtr&)> serve;
  // Whether the call is given to Call::Hold.
  bool stays_open = false;
};

// A call lives for as long as a continuation or a reply refers to it. Any thread may write to it or
// end it, and once it has ended those do nothing. The rest is for the queue's thread.
class Call : public std::enable_shared_from_this<Call> {
 public:
  // Serves the endpoint's next call, and from then on every later one.
  static void Accept(const Endpoint& endpoint, std::shared_ptr<const Handler> handler);

  explicit Call(LiveCalls& live) : registration_(live, *this) {}

  [[nodiscard]] grpc::ServerContext& context() { return context_; }
  // The header's value, or empty.
  [[nodiscard]] std::string_view authorization() const;
  // Null in a call that anyone may make.
  [[nodiscard]] const Caller& caller() const { return caller_; }
  void Admit(Caller caller);
  // Keeps `open` until the call is over, and then closes it.
  void Hold(std::shared_ptr<OpenCall> open);
  [[nodiscard]] bool over() const { return over_; }

  // `then` learns whether there was another message.
  void Read(Continuation then);
  // Parses the message that was read.
  absl::Status Parse(google::protobuf::Message& message);

  // Only one write may be in progress. `prefix` has fields of the message that are encoded already.
  void Write(const google::protobuf::Message& message, Continuation then,
             std::string_view prefix = {});
  // Ends the call with a last message.
  void Respond(const google::protobuf::Message& message);
  void Finish(const absl::Status& status);
  // The same, if the call has been admitted.
  void Abort(const absl::Status& why);

 private:
  enum class State : std::uint8_t { kIdle, kWriting, kEnded };
  struct Registration {
    Registration(LiveCalls& all, Call& one) : live(all), call(one) {}
    ~Registration() { live.Remove(call); }
    LiveCalls& live;
    Call& call;
  };

  bool Enter(State state);

  // This is the first member, so that it is destroyed last.
  const Registration registration_;
  grpc::ServerContext context_;
  grpc::ServerAsyncReaderWriter<grpc::ByteBuffer, Incoming> stream_{&context_};
  std::atomic<State> state_ = State::kIdle;
  std::atomic<bool> admitted_ = false;
  Caller caller_;
  Quota::Share unread_;
  Incoming request_;
  std::shared_ptr<OpenCall> open_;
  bool over_ = false;
};

// Returns a continuation for Call::Read, which gives `serve` the call and its parsed request.
template <typename Request, typename Serve>
Continuation Parsing(CallPtr call, Serve serve) {
  return [call = std::move(call), serve = std::move(serve)](bool ok) {
    if (!ok) return call->Finish(absl::InvalidArgumentError("the call has no request"));
    Request request;
    const absl::Status status = call->Parse(request);
    status.ok() ? serve(call, std::move(request)) : call->Finish(status);
  };
}

// Sends all that `source` gives, asking for each once the last has gone.
template <typename Response>
void SendAll(const CallPtr& call, const std::shared_ptr<Source<Response>>& source) {
  using Next = absl::StatusOr<std::optional<PartlyEncoded<Response>>>;
  source->NextEncoded([call, source](const Next& next) {
    if (!next.ok() || !*next) return call->Finish(next.status());
    const auto go_on = [call, source](bool ok) {
      if (ok) SendAll(call, source);
    };
    call->Write((*next)->rest, go_on, (*next)->prefix);
  });
}

}  // namespace promised::server
