#include "tests/benchmarks/channel.h"

#include <grpcpp/impl/codegen/proto_utils.h>

#include <chrono>

namespace promised::bench {
namespace {

using Codec = grpc::SerializationTraits<Channel::Message>;

grpc::ByteBuffer BytesOf(const Channel::Message& message) {
  grpc::ByteBuffer bytes;
  bool owned = false;
  Require(Codec::Serialize(message, &bytes, &owned).ok(), "bad request");
  return bytes;
}

}  // namespace

std::shared_ptr<grpc::Channel> Connect(const std::string& address) {
  grpc::ChannelArguments arguments;
  arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  arguments.SetInt(GRPC_ARG_ENABLE_RETRIES, 0);
  arguments.SetInt(GRPC_ARG_ENABLE_CHANNELZ, 0);
  auto channel = grpc::CreateCustomChannel(address, grpc::InsecureChannelCredentials(), arguments);
  Require(channel->WaitForConnected(std::chrono::system_clock::now() + std::chrono::seconds(30)),
          "cannot reach " + address);
  return channel;
}

struct Channel::Unary {
  std::function<void(grpc::ByteBuffer&)> done;
  grpc::ClientContext context;
  std::unique_ptr<grpc::GenericClientAsyncResponseReader> reader;
  grpc::ByteBuffer response;
  grpc::Status status;
};

Channel::Channel(const std::string& address) : stub_(Connect(address)) {}

Channel::~Channel() {
  Cancel();
  queue_.Shutdown();
  while (Await()) {
  }
}

void Channel::Parse(grpc::ByteBuffer& bytes, Message& message) {
  Require(Codec::Deserialize(&bytes, &message).ok(), "bad response");
}

void Channel::Start(const char* method, const Message& request,
                    std::function<void(grpc::ByteBuffer&)> done) {
  auto* call = new Unary{std::move(done)};
  call->reader = stub_.PrepareUnaryCall(&call->context, method, BytesOf(request), &queue_);
  call->reader->StartCall();
  call->reader->Finish(&call->response, &call->status, call);
  ++open_calls_;
}

void Channel::Run(Clock::time_point until) {
  const bool timed = until != Clock::time_point::max();
  const gpr_timespec deadline =
      timed ? gpr_time_add(gpr_now(GPR_CLOCK_MONOTONIC),
                           gpr_time_from_nanos((until - Clock::now()).count(), GPR_TIMESPAN))
            : gpr_inf_future(GPR_CLOCK_MONOTONIC);
  void* tag = nullptr;
  bool ok = false;
  while ((timed || open_calls_ > 0) &&
         queue_.AsyncNext(&tag, &ok, deadline) == grpc::CompletionQueue::GOT_EVENT) {
    const std::unique_ptr<Unary> call(static_cast<Unary*>(tag));
    --open_calls_;
    Require(call->status.ok(), call->status.error_message());
    call->done(call->response);
  }
}

void Channel::Open(const char* method) {
  stream_ = stub_.PrepareCall(&context_, method, &queue_);
  stream_->StartCall(this);
  Require(Await(), "cannot open a stream");
}

void Channel::Write(const Message& message) {
  stream_->Write(BytesOf(message), this);
  Require(Await(), "stream broken");
}

bool Channel::Read(Message& message) {
  grpc::ByteBuffer bytes;
  stream_->Read(&bytes, this);
  if (!Await()) return false;
  Parse(bytes, message);
  return true;
}

bool Channel::Await() {
  void* tag = nullptr;
  bool ok = false;
  return queue_.Next(&tag, &ok) && ok;
}

Figures RunCallers(const Target& target, Tally& tally, const StartCall& create,
                   const StartCall& resolve) {
  Channel channel(target.address);
  const std::function<void()> next = [&] {
    const std::optional<std::uint64_t> number = tally.Begin();
    if (!number) return;
    create(channel, *number, [&, number] { resolve(channel, *number, [&] { next(); }); });
  };
  for (std::uint32_t i = 0; i < target.callers; ++i) next();
  channel.Run();
  return Checked(tally);
}

}  // namespace promised::bench
