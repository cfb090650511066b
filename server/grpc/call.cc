#include "server/grpc/call.h"

#include <string>
#include <vector>

#include "absl/base/config.h"
#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "grpcpp/impl/codegen/proto_utils.h"
#include "proto/rules/limits.h"
#include "proto/text/text.h"
#include "server/runtime/inflate.h"

// A queue orders what comes before an operation and what comes after it, which ThreadSanitizer
// cannot see in a library that is not instrumented.
#ifdef ABSL_HAVE_THREAD_SANITIZER
#include <sanitizer/tsan_interface.h>
#endif

namespace promised::server {
namespace {

// Status text may triple in size on the wire, where about 8 KB is allowed.
constexpr std::size_t kMaxStatusBytes = 2'000;

using Codec = grpc::SerializationTraits<google::protobuf::Message>;

// No request that anyone may make is longer.
constexpr std::size_t kMaxOpenRequestBytes = std::size_t{64} * 1024;

grpc::Status ToGrpc(const absl::Status& status) {
  const std::string message(status.message());
  return {static_cast<grpc::StatusCode>(status.code()),
          std::string(api::CutAtCharacter(message, kMaxStatusBytes))};
}

grpc::ByteBuffer Serialize(const google::protobuf::Message& message, std::string_view prefix = {}) {
  grpc::Slice slice(prefix.size() + message.ByteSizeLong());
  auto* const bytes = const_cast<std::uint8_t*>(slice.begin());
  prefix.copy(reinterpret_cast<char*>(bytes), prefix.size());
  std::ignore = message.SerializeWithCachedSizesToArray(bytes + prefix.size());
  return {&slice, 1};
}

absl::StatusOr<std::string> Decompress(const grpc::ByteBuffer& bytes, std::size_t limit) {
  std::vector<grpc::Slice> slices;
  std::string compressed;
  if (bytes.Dump(&slices).ok()) {
    for (const grpc::Slice& slice : slices) compressed.append(slice.begin(), slice.end());
  }
  absl::StatusOr<std::string> inflated = Inflate(compressed, limit);
  if (inflated.ok()) return inflated;
  return absl::Status(inflated.status().code(),
                      absl::StrCat("the request cannot be read: ", inflated.status().message()));
}

}  // namespace

void* Then(Continuation continuation) {
  void* tag = new Continuation(std::move(continuation));
#ifdef ABSL_HAVE_THREAD_SANITIZER
  __tsan_release(tag);
#endif
  return tag;
}

LeaderFollowerPoller::Polled RunContinuation(grpc::ServerCompletionQueue& queue, bool wait) {
  void* tag = nullptr;
  bool ok = false;
  const auto status = queue.AsyncNext(
      &tag, &ok, wait ? gpr_inf_future(GPR_CLOCK_MONOTONIC) : gpr_inf_past(GPR_CLOCK_MONOTONIC));
  if (status == grpc::CompletionQueue::SHUTDOWN) return LeaderFollowerPoller::Polled::kShutDown;
  if (status == grpc::CompletionQueue::TIMEOUT) return LeaderFollowerPoller::Polled::kNothing;
#ifdef ABSL_HAVE_THREAD_SANITIZER
  __tsan_acquire(tag);
#endif
  const std::unique_ptr<Continuation> continuation(static_cast<Continuation*>(tag));
  (*continuation)(ok);
  return LeaderFollowerPoller::Polled::kEvent;
}

RawService::RawService(const google::protobuf::ServiceDescriptor& descriptor)
    : descriptor_(descriptor) {
  using grpc::internal::RpcMethod;
  for (int i = 0; i < descriptor.method_count(); ++i) {
    paths_.push_back(absl::StrCat("/", descriptor.full_name(), "/", descriptor.method(i)->name()));
    AddMethod(new grpc::internal::RpcServiceMethod(paths_.back().c_str(), RpcMethod::BIDI_STREAMING,
                                                   nullptr));
    MarkMethodRaw(i);
  }
}

void LiveCalls::Add(Call& call) {
  const MutexLock lock(mutex_);
  calls_.insert(&call);
}

void LiveCalls::Remove(Call& call) {
  const MutexLock lock(mutex_);
  calls_.erase(&call);
  if (calls_.empty()) none_.NotifyAll();
}

void LiveCalls::AwaitNone() {
  const MutexLock lock(mutex_);
  while (!calls_.empty()) none_.Wait(mutex_);
}

void LiveCalls::Abort(const absl::Status& why) {
  std::vector<std::weak_ptr<Call>> calls;
  MutexLock lock(mutex_);
  calls.reserve(calls_.size());
  for (Call* call : calls_) calls.push_back(call->weak_from_this());
  lock.unlock();
  for (const std::weak_ptr<Call>& weak : calls) {
    if (const CallPtr call = weak.lock()) call->Abort(why);
  }
}

void Call::Accept(const Endpoint& endpoint, std::shared_ptr<const Handler> handler) {
  auto call = std::make_shared<Call>(endpoint.live);
  endpoint.live.Add(*call);
  void* over = nullptr;
  if (handler->stays_open) {
    over = Then([call](bool) {
      call->over_ = true;
      call->Hold(std::move(call->open_));
    });
    call->context_.AsyncNotifyWhenDone(over);
  }
  void* begun = Then([endpoint, handler = std::move(handler), call, over](bool ok) {
    // gRPC never returns that tag for a call that did not begin.
    if (!ok) return delete static_cast<Continuation*>(over);
    Accept(endpoint, handler);
    call->unread_ = endpoint.live.unread.TryTake(1);
    if (call->unread_) return handler->serve(call);
    call->Finish(absl::ResourceExhaustedError("too many calls have yet to send their requests"));
  });
  endpoint.service.RequestAsyncBidiStreaming(endpoint.method, &call->context_, &call->stream_,
                                             &endpoint.queue, &endpoint.queue, begun);
}

std::string_view Call::authorization() const {
  const auto& metadata = context_.client_metadata();
  const auto found = metadata.find("authorization");
  if (found == metadata.end()) return {};
  return {found->second.data(), found->second.size()};
}

void Call::Admit(Caller caller) {
  caller_ = std::move(caller);
  admitted_ = true;
}

void Call::Hold(std::shared_ptr<OpenCall> open) {
  open_ = std::move(open);
  if (over_ && open_) std::exchange(open_, nullptr)->Close(absl::CancelledError());
}

void Call::Read(Continuation then) { stream_.Read(&request_, Then(std::move(then))); }

absl::Status Call::Parse(google::protobuf::Message& message) {
  unread_.reset();
  if (!caller_ && request_.bytes.Length() > kMaxOpenRequestBytes) {
    request_.bytes.Clear();
    return absl::ResourceExhaustedError("the request is far too long for its method");
  }
  bool parsed = false;
  if (request_.compressed) {
    PROMISED_ASSIGN_OR_RETURN(
        const std::string bytes,
        Decompress(request_.bytes, caller_ ? api::kMaxRequestBytes : kMaxOpenRequestBytes));
    parsed = message.ParseFromString(bytes);
  } else {
    parsed = Codec::Deserialize(&request_.bytes, &message).ok();
  }
  request_.bytes.Clear();
  if (parsed) return absl::OkStatus();
  return absl::InvalidArgumentError(absl::StrCat("the request cannot be read as a ",
                                                 message.GetTypeName(),
                                                 "; check that every string field holds UTF-8"));
}

bool Call::Enter(State state) {
  State idle = State::kIdle;
  return state_.compare_exchange_strong(idle, state);
}

void Call::Write(const google::protobuf::Message& message, Continuation then,
                 std::string_view prefix) {
  if (!Enter(State::kWriting)) return;
  stream_.Write(Serialize(message, prefix),
                Then([self = shared_from_this(), then = std::move(then)](bool ok) mutable {
                  self->state_ = State::kIdle;
                  then(ok);
                }));
}

void Call::Respond(const google::protobuf::Message& message) {
  if (!Enter(State::kEnded)) return;
  stream_.WriteAndFinish(Serialize(message), {}, grpc::Status::OK,
                         Then([self = shared_from_this()](bool) {}));
}

void Call::Finish(const absl::Status& status) {
  if (Enter(State::kEnded))
    stream_.Finish(ToGrpc(status), Then([self = shared_from_this()](bool) {}));
}

void Call::Abort(const absl::Status& why) {
  if (admitted_) Finish(why);
}

}  // namespace promised::server
