#include "server/grpc/call.h"

#include <string>

#include "absl/strings/str_cat.h"
#include "grpcpp/impl/codegen/proto_utils.h"
#include "proto/text/text.h"

namespace promised::server {
namespace {

// Status text may triple in size on the wire, where about 8 KB is allowed.
constexpr std::size_t kMaxStatusBytes = 2'000;

using Codec = grpc::SerializationTraits<google::protobuf::Message>;

}  // namespace

LeaderFollowerPoller::Polled RunContinuation(grpc::ServerCompletionQueue& queue, bool wait) {
  void* tag = nullptr;
  bool ok = false;
  const auto status = queue.AsyncNext(
      &tag, &ok, wait ? gpr_inf_future(GPR_CLOCK_MONOTONIC) : gpr_inf_past(GPR_CLOCK_MONOTONIC));
  if (status == grpc::CompletionQueue::SHUTDOWN) return LeaderFollowerPoller::Polled::kShutDown;
  if (status == grpc::CompletionQueue::TIMEOUT) return LeaderFollowerPoller::Polled::kNothing;
  const std::unique_ptr<Continuation> continuation(static_cast<Continuation*>(tag));
  (*continuation)(ok);
  return LeaderFollowerPoller::Polled::kEvent;
}

RawService::RawService(const google::protobuf::ServiceDescriptor& descriptor)
    : descriptor_(descriptor) {
  using grpc::internal::RpcMethod;
  for (int i = 0; i < descriptor.method_count(); ++i) {
    const google::protobuf::MethodDescriptor& method = *descriptor.method(i);
    paths_.push_back(absl::StrCat("/", descriptor.full_name(), "/", method.name()));
    RpcMethod::RpcType shape = RpcMethod::NORMAL_RPC;
    if (method.server_streaming()) shape = RpcMethod::SERVER_STREAMING;
    if (method.client_streaming()) shape = RpcMethod::BIDI_STREAMING;
    AddMethod(new grpc::internal::RpcServiceMethod(paths_.back().c_str(), shape, nullptr));
    MarkMethodRaw(i);
  }
}

grpc::Status ToGrpc(const absl::Status& status) {
  const std::string message(status.message());
  return {static_cast<grpc::StatusCode>(status.code()),
          std::string(api::CutAtCharacter(message, kMaxStatusBytes))};
}

absl::Status Parse(grpc::ByteBuffer& bytes, google::protobuf::Message& message) {
  if (Codec::Deserialize(&bytes, &message).ok()) return absl::OkStatus();
  return absl::InvalidArgumentError(absl::StrCat("the request cannot be read as a ",
                                                 message.GetTypeName(),
                                                 "; check that every string field holds UTF-8"));
}

grpc::ByteBuffer Serialize(const google::protobuf::Message& message) {
  grpc::Slice slice(message.ByteSizeLong());
  message.SerializeWithCachedSizesToArray(const_cast<std::uint8_t*>(slice.begin()));
  return {&slice, 1};
}

void Respond(const std::shared_ptr<UnaryCall>& call, const google::protobuf::Message& response) {
  call->stream.Finish(Serialize(response), grpc::Status::OK, Then([call](bool) {}));
}

void LiveCalls::Add() {
  const MutexLock lock(mutex_);
  ++count_;
}

void LiveCalls::Remove() {
  const MutexLock lock(mutex_);
  if (--count_ == 0) none_.NotifyAll();
}

void LiveCalls::AwaitNone() {
  const MutexLock lock(mutex_);
  while (count_ > 0) none_.Wait(mutex_);
}

}  // namespace promised::server
