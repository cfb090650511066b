#include "server/http/http_front.h"

#include <thread>
#include <utility>

#include <list>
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
  absl::StatusOr<int> Bind(const ListenAddress& address, Routes routes) override {
    if (address.host().empty()) {
      return absl::InvalidArgumentError(
          absl::StrCat(routes == Routes::kAll ? "--http" : "--callback-http",
                       " takes HOST:PORT, and no socket file"));
    }
    Port& port = ports_.emplace_back(io_, routes);
    error_code error = Open(address, port.acceptor);
    const int number = error ? 0 : port.acceptor.local_endpoint(error).port();
    if (!error) return number;
    return absl::FailedPreconditionError(absl::StrCat(
        "cannot listen on ", api::Quote(address.Bound(address.port())), ": ", error.message()));
  }

  void Start(const Backend& backend, const std::vector<std::string>& hosts,
             engine::Duration timeout) override {
    connections_.emplace(io_, backend, timeout);
    for (Port& port : ports_) {
      port.router.emplace(backend, SiteCheck(hosts, backend.context.public_url),
                          port.routes == Routes::kCallbacks);
      Accept(port);
    }
    thread_ = std::thread([this] { io_.run(); });
  }

  void Abort(const absl::Status& why) override {
    asio::post(io_, [this, why] {
      for (Connection* connection : std::list(connections_->busy)) connection->Abort(why);
    });
  }

  void Stop() override {
    if (!thread_.joinable()) return;
    asio::post(io_, [this] { WindDown(); });
    thread_.join();
  }

 private:
  struct Port {
    Port(asio::io_context& io, Routes served) : routes(served), acceptor(io), pause(io) {}

    const Routes routes;
    tcp::acceptor acceptor;
    asio::steady_timer pause;
    std::optional<Router> router;
  };

  // Takes the first of the host's addresses that it can.
  error_code Open(const ListenAddress& address, tcp::acceptor& acceptor) {
    error_code error;
    for (const tcp::endpoint endpoint :
         tcp::resolver(io_).resolve(address.host(), std::to_string(address.port()),
                                    tcp::resolver::numeric_service, error)) {
      acceptor = tcp::acceptor(io_);
      if (!acceptor.open(endpoint.protocol(), error) &&
          !acceptor.set_option(tcp::acceptor::reuse_address(true), error) &&
          !acceptor.bind(endpoint, error) &&
          !acceptor.listen(tcp::acceptor::max_listen_connections, error)) {
        break;
      }
    }
    return error;
  }

  void Accept(Port& port) {
    port.acceptor.async_accept([this, &port](error_code error, tcp::socket socket) {
      if (!port.acceptor.is_open()) return;
      if (error) return BackOff(port, error);
      Quota& connections = connections_->backend.context.http_connections;
      // Evicting an idle connection means that callers who send nothing cannot use up the limit.
      if (connections.room() == 0 && !connections_->idle.empty()) {
        connections_->idle.front()->Close();
      }
      std::make_shared<Connection>(*connections_, *port.router, std::move(socket),
                                   connections.TryTake(1))
          ->Start();
      Accept(port);
    });
  }

  // Most likely there are no descriptors left.
  void BackOff(Port& port, error_code error) {
    LogError("cannot accept an HTTP connection", {{"error", error.message()}});
    if (!connections_->idle.empty()) connections_->idle.front()->Close();
    port.pause.expires_after(kAcceptBackOff);
    port.pause.async_wait([this, &port](error_code) {
      if (port.acceptor.is_open()) Accept(port);
    });
  }

  void WindDown() {
    error_code ignored;
    for (Port& port : ports_) ignored = port.acceptor.close(ignored);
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
  std::list<Port> ports_;
  asio::steady_timer timer_{io_};
  std::optional<Connections> connections_;
  std::thread thread_;
};

}  // namespace
}  // namespace http

std::unique_ptr<HttpFront> HttpFront::Make() { return std::make_unique<http::Listener>(); }

}  // namespace promised::server
