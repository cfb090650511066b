#include "server/grpc/grpc_front.h"

#include <chrono>
#include <list>
#include <vector>

#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "grpc/support/log.h"
#include "grpcpp/ext/proto_server_reflection_plugin.h"
#include "proto/rules/limits.h"
#include "proto/text/text.h"
#include "server/grpc/health.h"
#include "server/grpc/methods.h"
#include "server/grpc/tls.h"
#include "server/runtime/log.h"
#include "server/service/backend.h"

namespace promised::server {
namespace {

// A caller that has not taken its last response by then is cut off.
constexpr std::chrono::seconds kStopGrace{1};

void Configure(grpc::ServerBuilder& builder) {
  builder.SetMaxReceiveMessageSize(api::kMaxRequestBytes);
  // Without this, two servers can share a port and neither reports an error.
  builder.AddChannelArgument(GRPC_ARG_ALLOW_REUSEPORT, 0);
  // Only reflection uses gRPC's own threads, one for each open stream, and anyone may call it.
  builder.SetResourceQuota(grpc::ResourceQuota().SetMaxThreads(16));
  // A stranger who never finishes a handshake would otherwise stay for two minutes.
  builder.AddChannelArgument(GRPC_ARG_SERVER_HANDSHAKE_TIMEOUT_MS, 30'000);
  // Its counters cost every call, and nothing reads them.
  builder.AddChannelArgument(GRPC_ARG_ENABLE_CHANNELZ, 0);
  // Clients ping to notice a frozen server.
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_PERMIT_WITHOUT_CALLS, 1);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_MIN_RECV_PING_INTERVAL_WITHOUT_DATA_MS, 500);
  // The server pings too, so that a vanished client's waits are released.
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIME_MS, 60'000);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
}

// gRPC mostly logs failed handshakes. When it refuses a header it also logs the value, which may be
// a token, so that part is cut off.
void LogForGrpc(gpr_log_func_args* entry) {
  const std::string_view text = entry->message;
  LogWarning("gRPC reports a problem",
             {{"error", std::string(text.substr(0, text.find("value")))}});
}

class RunningFront final : public GrpcFront {
 public:
  explicit RunningFront(const Backend& backend) : health_(backend.readiness) {}
  ~RunningFront() override {
    if (server_) {
      health_.Stop();
      server_->Shutdown(std::chrono::system_clock::now() + kStopGrace);
    }
    live_.AwaitNone();
    for (const auto& queue : queues_) queue->Shutdown();
    pollers_.clear();
    for (const auto& queue : queues_) {
      while (RunContinuation(*queue, true) != LeaderFollowerPoller::Polled::kShutDown) {
      }
    }
  }

  absl::Status Listen(const Backend& backend, const std::string& address, unsigned threads) {
    grpc::reflection::InitProtoReflectionServerBuilderPlugin();
    grpc::ServerBuilder builder;
    Configure(builder);
    credentials_ = backend.certificates != nullptr ? TlsCredentials(*backend.certificates)
                                                   : grpc::InsecureServerCredentials();
    builder.AddListeningPort(address, credentials_, &port_);
    builder.RegisterService(&raw_);
    builder.RegisterService(&health_.service());
    for (unsigned i = 0; i < threads; ++i) queues_.push_back(builder.AddCompletionQueue());
    server_ = builder.BuildAndStart();
    if (!server_) {
      return absl::UnavailableError(absl::StrCat("cannot listen on ", api::Quote(address)));
    }
    for (const auto& queue : queues_) {
      AcceptAllMethods(backend.service, backend.authenticator, raw_, *queue, live_);
      health_.Accept(*queue, live_);
      pollers_.emplace_back([&queue](bool wait) { return RunContinuation(*queue, wait); });
    }
    return absl::OkStatus();
  }

  void UpdateHealth() override { health_.Update(); }
  [[nodiscard]] int port() const override { return port_; }

 private:
  RawService raw_{*v1::Promise::descriptor()->file()->service(0)};
  Health health_;
  std::shared_ptr<grpc::ServerCredentials> credentials_;
  LiveCalls live_;
  std::vector<std::unique_ptr<grpc::ServerCompletionQueue>> queues_;
  std::unique_ptr<grpc::Server> server_;
  std::list<LeaderFollowerPoller> pollers_;
  int port_ = 0;
};

}  // namespace

absl::StatusOr<std::unique_ptr<GrpcFront>> GrpcFront::Start(const Backend& backend,
                                                            const std::string& address,
                                                            unsigned threads) {
  // Protobuf would log each bad request, which its caller is told about.
  google::protobuf::SetLogHandler(nullptr);
  gpr_set_log_function(LogForGrpc);
  auto front = std::make_unique<RunningFront>(backend);
  PROMISED_RETURN_IF_ERROR(front->Listen(backend, address, threads));
  return front;
}

}  // namespace promised::server
