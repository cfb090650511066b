#pragma once

// Plain gRPC calls on a completion queue, made in the same way for every system that speaks gRPC.

#include <grpcpp/generic/generic_stub.h>
#include <grpcpp/grpcpp.h>

#include <functional>
#include <memory>
#include <string>
#include <thread>
#include <utility>

#include "google/protobuf/message.h"
#include "tests/benchmarks/drivers.h"

namespace promised::bench {

// Makes a connection that no other shares.
std::shared_ptr<grpc::Channel> Connect(const std::string& address);

// A connection of its own, for one thread.
class Channel {
 public:
  using Message = google::protobuf::Message;

  explicit Channel(const std::string& address);
  ~Channel();

  // Calls `done` from a later Run.
  template <typename Response>
  void Call(const char* method, const Message& request, std::function<void(Response&)> done) {
    Start(method, request, [done = std::move(done)](grpc::ByteBuffer& bytes) {
      Response response;
      Parse(bytes, response);
      done(response);
    });
  }

  // Handles answers until no call is left, or until that time if it is given.
  void Run(Clock::time_point until = Clock::time_point::max());

  // A channel that has a stream makes no other call. Write and Read block.
  void Open(const char* method);
  void Write(const Message& message);
  // False once the stream has ended.
  bool Read(Message& message);
  // Any thread.
  void Cancel() { context_.TryCancel(); }

 private:
  struct Unary;

  static void Parse(grpc::ByteBuffer& bytes, Message& message);
  void Start(const char* method, const Message& request,
             std::function<void(grpc::ByteBuffer&)> done);
  bool Await();

  grpc::GenericStub stub_;
  grpc::CompletionQueue queue_;
  std::size_t open_calls_ = 0;
  grpc::ClientContext context_;
  std::unique_ptr<grpc::GenericClientAsyncReaderWriter> stream_;
};

// Opens a stream, awaits its first response, and gives the rest to `take` on a thread.
template <typename Response>
std::jthread Subscribe(const std::string& address, const char* method,
                       const Channel::Message& request, std::function<void(const Response&)> take) {
  auto channel = std::make_unique<Channel>(address);
  channel->Open(method);
  channel->Write(request);
  Response first;
  Require(channel->Read(first), "the watch did not begin");
  return std::jthread(
      [channel = std::move(channel), take = std::move(take)](const std::stop_token& stop) {
        const std::stop_callback cancel(stop, [&] { channel->Cancel(); });
        for (Response response; channel->Read(response);) take(response);
      });
}

// Starts one of the two calls of a lifecycle, and calls its last argument when that is answered.
using StartCall = std::function<void(Channel&, std::uint64_t number, std::function<void()>)>;

// Keeps the target's callers busy until `tally` begins no more.
Figures RunCallers(const Target& target, Tally& tally, const StartCall& create,
                   const StartCall& resolve);

}  // namespace promised::bench
