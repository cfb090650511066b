#pragma once

// One caller's socket, on the front's thread. It serves one request at a time.
//
//   kHead ──► kServing ◄──► kBody
//     ▲          │
//     ├── kResponding, or kStreaming ──► kLingering ──► kClosed
//
// Every stage that waits for the caller has a deadline. It always keeps a read open, and so learns
// at once that a waiter has gone.

#include <array>
#include <boost/asio/executor_work_guard.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/ssl/stream.hpp>
#include <boost/asio/steady_timer.hpp>
#include <chrono>
#include <cstdint>
#include <functional>
#include <list>
#include <memory>
#include <optional>
#include <string>

#include "proto/rules/limits.h"
#include "server/http/router.h"
#include "server/http/wire.h"

namespace promised::server::http {

namespace asio = boost::asio;
class Connection;

// What the connections of a front share.
struct Connections {
  asio::io_context& io;
  const Backend& backend;
  const engine::Duration timeout;
  // For the bodies of requests and responses.
  Quota buffered{256 * api::kMiB};
  // For urgent requests on connections past the limit.
  Quota spare_connections{64};
  // Each open connection is in one of these lists. `idle` has those that the server is not working
  // for, oldest first. At the limit, the oldest of them is closed to make room for a new one.
  std::list<Connection*> idle;
  std::list<Connection*> busy;
  // Set while the front is stopping, and called when the last connection has closed.
  std::function<void()> on_empty;
};

class Connection final : public Exchange, public std::enable_shared_from_this<Connection> {
 public:
  // With no `share`, the server is at its limit, and only one urgent request is served.
  Connection(Connections& connections, const Router& router, asio::ip::tcp::socket socket,
             Quota::Share share);

  void Start();
  void Close();
  // Closes it unless it is in the middle of a request.
  void CloseIfBetweenRequests();
  // Fails the request if it is waiting for the service, and drops whatever the service says later.
  void Abort(const absl::Status& why);

  Request& request() override { return parser_->request(); }
  [[nodiscard]] std::string peer() const override;
  bool certified() override;
  void ReadBody(std::size_t limit, Task then) override;
  void Hold(std::shared_ptr<OpenCall> call) override;
  void Respond(Response response) override;
  void Stream(std::string events, Task then) override;
  void Post(Task task) override;
  Quota::Share Reserve(std::size_t bytes) override;

 private:
  enum class Stage : std::uint8_t {
    kHead,
    kServing,
    kBody,
    kResponding,
    kStreaming,
    kLingering,
    kClosed
  };

  void Enter(Stage stage);
  void AwaitRequest();
  // Does what the stage can with the bytes that have come, and reads on.
  void Advance();
  void TakeHead();
  void TakeBody();
  void Read();
  void Write(std::string bytes, Task then);
  void EndResponse(bool keep_alive);
  void Refuse(Response response);
  void SetDeadline(engine::Duration from_now);
  void ClearDeadline();
  void Release();

  [[nodiscard]] bool abandoned() const { return stage_ == Stage::kClosed || aborted_; }

  Connections& connections_;
  const Router& router_;
  // The thread runs on while the service may still reply to this connection.
  const asio::executor_work_guard<asio::io_context::executor_type> work_;
  asio::ip::tcp::socket socket_;
  std::optional<asio::ssl::stream<asio::ip::tcp::socket&>> tls_;
  asio::steady_timer deadline_;
  Quota::Share share_;

  Stage stage_ = Stage::kHead;
  std::list<Connection*>* list_;
  std::list<Connection*>::iterator place_;

  std::array<char, 4096> chunk_{};
  std::string inbox_;
  bool reading_ = false;
  bool input_ended_ = false;
  bool last_request_ = false;
  bool aborted_ = false;

  // These are about the current request.
  std::optional<RequestParser> parser_;
  std::size_t body_limit_ = 0;
  Task on_body_;
  Quota::Share buffered_;
  std::shared_ptr<OpenCall> held_;
  std::string outbox_;
};

}  // namespace promised::server::http
