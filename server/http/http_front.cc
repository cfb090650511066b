#include "server/http/http_front.h"

#include <thread>
#include <utility>

#include <optional>
#include "absl/strings/str_cat.h"
#include "proto/text/text.h"
#include "server/http/connection.h"
#include "server/runtime/log.h"

namespace promised::server {
namespace http {
namespace {

using asio::ip::tcp;
using boost::system::error_code;

// A caller that has not taken its last response by then is cut off.
constexpr std::chrono::seconds kStopGrace{1};
constexpr std::chrono::milliseconds kAcceptBackOff{100};

class Listener final : public HttpFront {
 public:
  // Takes the first of the host's addresses that it can.
  error_code Bind(const std::string& host, int port) {
    error_code error;
    for (const tcp::endpoint endpoint : tcp::resolver(io_).resolve(
             host, std::to_string(port), tcp::resolver::numeric_service, error)) {
      acceptor_ = tcp::acceptor(io_);
      if (!acceptor_.open(endpoint.protocol(), error) &&
          !acceptor_.set_option(tcp::acceptor::reuse_address(true), error) &&
          !acceptor_.bind(endpoint, error) &&
          !acceptor_.listen(tcp::acceptor::max_listen_connections, error)) {
        port_ = acceptor_.local_endpoint(error).port();
        break;
      }
    }
    return error;
  }

  [[nodiscard]] int port() const override { return port_; }

  void Start(const Backend& backend, const std::vector<std::string>& hosts,
             engine::Duration timeout) override {
    connections_.emplace(io_, backend, Router(backend, {hosts, backend.context.public_url}),
                         timeout);
    Accept();
    thread_ = std::thread([this] { io_.run(); });
  }

  void Stop() override {
    if (!thread_.joinable()) return;
    asio::post(io_, [this] { WindDown(); });
    thread_.join();
  }

 private:
  void Accept() {
    acceptor_.async_accept([this](error_code error, tcp::socket socket) {
      if (!acceptor_.is_open()) return;
      if (error) return BackOff(error);
      Quota& connections = connections_->backend.context.http_connections;
      // Evicting an idle connection means that callers who send nothing cannot use up the limit.
      if (connections.room() == 0 && !connections_->idle.empty())
        connections_->idle.front()->Close();
      std::make_shared<Connection>(*connections_, std::move(socket), connections.TryTake(1))
          ->Start();
      Accept();
    });
  }

  // Most likely there are no descriptors left.
  void BackOff(error_code error) {
    LogError("cannot accept an HTTP connection", {{"error", error.message()}});
    if (!connections_->idle.empty()) connections_->idle.front()->Close();
    timer_.expires_after(kAcceptBackOff);
    timer_.async_wait([this](error_code) {
      if (acceptor_.is_open()) Accept();
    });
  }

  void WindDown() {
    error_code ignored;
    ignored = acceptor_.close(ignored);
    for (Connection* connection : std::list(connections_->idle))
      connection->CloseIfBetweenRequests();
    if (connections_->idle.empty() && connections_->busy.empty()) return;
    connections_->on_empty = [this] { timer_.cancel(); };
    timer_.expires_after(kStopGrace);
    timer_.async_wait([this](error_code) {
      for (auto* open : {&connections_->idle, &connections_->busy}) {
        while (!open->empty()) open->front()->Close();
      }
    });
  }

  asio::io_context io_;
  tcp::acceptor acceptor_{io_};
  asio::steady_timer timer_{io_};
  int port_ = 0;
  std::optional<Connections> connections_;
  std::thread thread_;
};

}  // namespace
}  // namespace http

absl::StatusOr<std::unique_ptr<HttpFront>> HttpFront::Bind(const ListenAddress& address) {
  if (address.host().empty())
    return absl::InvalidArgumentError("--http takes HOST:PORT, and no socket file");
  auto front = std::make_unique<http::Listener>();
  if (const auto error = front->Bind(address.host(), address.port())) {
    return absl::FailedPreconditionError(absl::StrCat(
        "cannot listen on ", api::Quote(address.Bound(address.port())), ": ", error.message()));
  }
  return front;
}

}  // namespace promised::server
