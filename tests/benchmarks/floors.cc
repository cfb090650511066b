// The costs underneath any durable gRPC server: a call that does nothing, and a synced write.

#include <fcntl.h>
#include <unistd.h>

#include <deque>
#include <memory>
#include <vector>

#include "peers.grpc.pb.h"
#include "tests/benchmarks/channel.h"

namespace promised::bench {
namespace {

// A call's tag is the call, and each completion moves it on one stage.
struct EchoCall {
  virtual ~EchoCall() = default;
  // False once the call is over.
  virtual bool Advance(bool ok) = 0;

  grpc::ServerContext context;
  peers::Echo message;
  int stage = 0;
};

struct EchoServer {
  peers::EchoService::AsyncService service;
  std::unique_ptr<grpc::ServerCompletionQueue> queue;
};

struct OnceCall final : EchoCall {
  explicit OnceCall(EchoServer& its) : server(its) {
    server.service.RequestOnce(&context, &message, &writer, &*server.queue, &*server.queue, this);
  }
  bool Advance(bool ok) override {
    if (!ok || stage++ > 0) return false;
    new OnceCall(server);
    writer.Finish(message, grpc::Status::OK, this);
    return true;
  }

  EchoServer& server;
  grpc::ServerAsyncResponseWriter<peers::Echo> writer{&context};
};

struct EachCall final : EchoCall {
  explicit EachCall(EchoServer& its) : server(its) {
    server.service.RequestEach(&context, &stream, &*server.queue, &*server.queue, this);
  }
  bool Advance(bool ok) override {
    if (!ok) return false;
    if (stage == 0) new EachCall(server);
    stage++ % 2 == 0 ? stream.Read(&message, this) : stream.Write(message, this);
    return true;
  }

  EchoServer& server;
  grpc::ServerAsyncReaderWriter<peers::Echo, peers::Echo> stream{&context};
};

// A caller with a connection and a stream of its own. It is the tag of its operations.
struct StreamCaller {
  StreamCaller(const std::string& address, grpc::CompletionQueue& queue)
      : stub(Connect(address)), stream(stub.PrepareAsyncEach(&context, &queue)) {
    message.set_data(std::string(96, 'x'));
    stream->StartCall(this);
  }

  // Call it once the last write and read have both completed.
  void Echo() {
    stream->Write(message, this);
    stream->Read(&message, this);
    events_due = 2;
  }

  peers::EchoService::Stub stub;
  grpc::ClientContext context;
  std::unique_ptr<grpc::ClientAsyncReaderWriter<peers::Echo, peers::Echo>> stream;
  peers::Echo message;
  int events_due = 1;
};

Figures TimeEach(const Extent& extent, absl::FunctionRef<void()> act) {
  std::vector<Clock::duration> samples;
  for (const Clock::time_point end = Clock::now() + extent.duration; Clock::now() < end;) {
    const Clock::time_point start = Clock::now();
    act();
    samples.push_back(Clock::now() - start);
  }
  return Summarize(std::move(samples));
}

}  // namespace

Figures ServeEcho(const Target& target) {
  EchoServer echo;
  grpc::ServerBuilder builder;
  builder.AddListeningPort(target.address, grpc::InsecureServerCredentials());
  builder.AddChannelArgument(GRPC_ARG_ENABLE_CHANNELZ, 0);
  builder.RegisterService(&echo.service);
  echo.queue = builder.AddCompletionQueue();
  const std::unique_ptr<grpc::Server> server = builder.BuildAndStart();
  Require(server != nullptr, "cannot listen on " + target.address);
  for (std::uint32_t i = 0; i < target.callers; ++i) new OnceCall(echo);
  new EachCall(echo);
  void* tag = nullptr;
  for (bool ok = false; echo.queue->Next(&tag, &ok);) {
    if (auto* call = static_cast<EchoCall*>(tag); !call->Advance(ok)) delete call;
  }
  return {};
}

Figures EchoCallers(const Target& target) {
  constexpr const char* kMethod = "/promised.peers.EchoService/Once";
  Tally tally(target.extent);
  const auto first = [&](Channel& channel, std::uint64_t number, std::function<void()> done) {
    peers::Echo request;
    request.set_data(tally.Id(number));
    channel.Call<peers::Echo>(kMethod, request, [done = std::move(done)](const auto&) { done(); });
  };
  const auto second = [&](Channel& channel, std::uint64_t number, std::function<void()> done) {
    peers::Echo request;
    request.set_data(tally.Value(number));
    channel.Call<peers::Echo>(kMethod, request, [&, number, done = std::move(done)](auto& echo) {
      tally.Deliver(tally.Id(number), echo.data());
      done();
    });
  };
  return RunCallers(target, tally, first, second);
}

Figures EchoStreams(const Target& target) {
  grpc::CompletionQueue queue;
  std::deque<StreamCaller> callers;
  for (std::uint32_t i = 0; i < target.callers; ++i) callers.emplace_back(target.address, queue);
  const Clock::time_point start = Clock::now();
  double echoes = 0;
  for (std::size_t busy = callers.size(); busy > 0;) {
    void* tag = nullptr;
    bool ok = false;
    Require(queue.Next(&tag, &ok) && ok, "stream broken");
    StreamCaller& caller = *static_cast<StreamCaller*>(tag);
    if (--caller.events_due > 0) continue;
    if (Clock::now() < start + target.extent.duration) {
      caller.Echo();
      ++echoes;
    } else {
      --busy;
    }
  }
  return {{"lifecycles_per_second", echoes / 2 / Seconds(Clock::now() - start)}};
}

Figures EchoLatency(const Target& target) {
  Channel channel(target.address);
  channel.Open("/promised.peers.EchoService/Each");
  peers::Echo message;
  message.set_data(std::string(96, 'x'));
  return TimeEach(target.extent, [&] {
    channel.Write(message);
    Require(channel.Read(message), "stream broken");
  });
}

// An append to a log whose room was set aside, as a database makes it.
Figures SyncLatency(const Target& target) {
  const int file = open(target.address.c_str(), O_WRONLY | O_CREAT | O_TRUNC, 0600);
  Require(file >= 0 && fallocate(file, FALLOC_FL_KEEP_SIZE, 0, 64 << 20) == 0,
          "cannot make " + target.address);
  const std::string record(256, 'x');
  Figures figures = TimeEach(target.extent, [&] {
    Require(write(file, record.data(), record.size()) > 0 && fdatasync(file) == 0, "cannot write");
  });
  close(file);
  return figures;
}

}  // namespace promised::bench
