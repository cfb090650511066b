#include "server/grpc/grpc_front.h"

#include <chrono>
#include <list>
#include <optional>
#include <vector>

#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "grpcpp/ext/proto_server_reflection_plugin.h"
#include "proto/rules/limits.h"
#include "proto/text/library_log.h"
#include "proto/text/text.h"
#include "server/grpc/acceptor.h"
#include "server/grpc/health.h"
#include "server/grpc/methods.h"
#include "server/grpc/reflection.h"
#include "server/grpc/tls.h"
#include "server/runtime/log.h"
#include "server/service/backend.h"

#include <unistd.h>

namespace promised::server {
namespace {

// A caller that has not taken its last response by then is cut off.
constexpr std::chrono::seconds kStopGrace{1};

void Configure(grpc::ServerBuilder& builder) {
  builder.SetMaxReceiveMessageSize(api::kMaxRequestBytes);
  // Call::Parse decompresses instead, up to a limit.
  builder.AddChannelArgument(GRPC_ARG_ENABLE_PER_MESSAGE_DECOMPRESSION, 0);
  // A connection with no call gives its place back. Clients connect again when they need to.
  builder.AddChannelArgument(GRPC_ARG_MAX_CONNECTION_IDLE_MS, 300'000);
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
void LogForGrpc(std::string_view text) {
  LogWarning("gRPC reports a problem",
             {{"error", std::string(text.substr(0, text.find("value")))}});
}

class RunningFront final : public GrpcFront {
 public:
  RunningFront(const Backend& backend, std::string socket_file)
      : backend_(backend), socket_file_(std::move(socket_file)), health_(backend.readiness) {}
  ~RunningFront() override {
    if (acceptor_) {
      acceptor_->Stop();
      if (!socket_file_.empty()) unlink(socket_file_.c_str());
    }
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

  absl::Status Serve(ListenAddress::Sockets sockets, unsigned threads) {
    grpc::ServerBuilder builder;
    Configure(builder);
    credentials_ = backend_.certificates != nullptr ? TlsCredentials(*backend_.certificates)
                                                    : grpc::InsecureServerCredentials();
    inlet_ = builder.experimental().AddExternalConnectionAcceptor(
        grpc::ServerBuilder::experimental_type::ExternalConnectionType::FROM_FD, credentials_);
    builder.RegisterService(&raw_);
    builder.RegisterService(&health_.service());
    reflection_.Register(builder);
    for (unsigned i = 0; i < threads; ++i) queues_.push_back(builder.AddCompletionQueue());
    server_ = builder.BuildAndStart();
    if (!server_) return absl::UnavailableError("gRPC cannot start; the log may say why");

    port_ = sockets.port;
    acceptor_.emplace(
        std::move(sockets), backend_.context.connections, backend_.readiness,
        [this](int listener, int connection) {
          grpc::experimental::ExternalConnectionAcceptor::NewConnectionParameters parameters{
              listener, connection};
          inlet_->HandleNewConnection(&parameters);
        });
    for (const auto& queue : queues_) {
      AnonymousReads& reads =
          anonymous_reads_.emplace_back(*queue, backend_.authenticator, *acceptor_);
      AcceptAllMethods(backend_, raw_, *queue, live_);
      health_.Accept(*queue, live_, reads);
      reflection_.Accept(*queue, live_, reads);
      pollers_.emplace_back([&queue](bool wait) { return RunContinuation(*queue, wait); });
    }
    return absl::OkStatus();
  }

  void UpdateHealth() override {
    health_.Update();
    if (const absl::Status stall = backend_.readiness.stall(); !stall.ok()) live_.Abort(stall);
  }
  [[nodiscard]] int port() const override { return port_; }

 private:
  const Backend& backend_;
  const std::string socket_file_;
  const google::protobuf::ServiceDescriptor& api_ = *v1::Promise::descriptor()->file()->service(0);
  RawService raw_{api_};
  Health health_;
  Reflection reflection_{{std::string(api_.full_name()), Health::name()}};
  std::shared_ptr<grpc::ServerCredentials> credentials_;
  LiveCalls live_;
  std::vector<std::unique_ptr<grpc::ServerCompletionQueue>> queues_;
  std::unique_ptr<grpc::Server> server_;
  std::unique_ptr<grpc::experimental::ExternalConnectionAcceptor> inlet_;
  std::optional<Acceptor> acceptor_;
  std::list<AnonymousReads> anonymous_reads_;
  std::list<LeaderFollowerPoller> pollers_;
  int port_ = 0;
};

}  // namespace

absl::StatusOr<std::unique_ptr<GrpcFront>> GrpcFront::Start(const Backend& backend,
                                                            const ListenAddress& address,
                                                            unsigned threads) {
  api::RedirectLibraryLog<LogForGrpc>();
  PROMISED_ASSIGN_OR_RETURN(ListenAddress::Sockets sockets, address.Listen());
  auto front = std::make_unique<RunningFront>(backend, address.path());
  PROMISED_RETURN_IF_ERROR(front->Serve(std::move(sockets), threads));
  return front;
}

}  // namespace promised::server
