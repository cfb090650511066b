#include "server/grpc/call.h"

#include <string>

#include "absl/strings/str_cat.h"
#include "proto/text.h"

namespace promised::server {
namespace {

// Status text may triple in size on the wire, where about 8 KB is allowed.
constexpr std::size_t kMaxStatusBytes = 2'000;

using Codec = grpc::SerializationTraits<google::protobuf::Message>;

}  // namespace

void RunSteps(grpc::ServerCompletionQueue& queue) {
  void* tag = nullptr;
  for (bool ok = false; queue.Next(&tag, &ok);) {
    const std::unique_ptr<Step> step(static_cast<Step*>(tag));
    (*step)(ok);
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
  const std::lock_guard lock(mutex_);
  ++count_;
}

void LiveCalls::Remove() {
  const std::lock_guard lock(mutex_);
  if (--count_ == 0) none_.notify_all();
}

void LiveCalls::AwaitNone() {
  std::unique_lock lock(mutex_);
  none_.wait(lock, [this] { return count_ == 0; });
}

}  // namespace promised::server
