#include "server/http/connection.h"

#include <boost/asio/post.hpp>
#include <boost/asio/ssl/context.hpp>
#include <boost/asio/write.hpp>
#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "proto/rules/duration.h"

namespace promised::server::http {
namespace {

using boost::system::error_code;

// Closing a socket that has unread bytes would destroy the response on its way.
constexpr std::chrono::seconds kLinger{2};

Response TooBusy(const std::string& limit) {
  return ErrorResponse(absl::ResourceExhaustedError(
      absl::StrCat("the server is at its limit of ", limit, "; try again later")));
}

constexpr std::size_t kSmallBytes = std::size_t{16} * 1024;

}  // namespace

Connection::Connection(Connections& connections, const Router& router, asio::ip::tcp::socket socket,
                       Quota::Share share)
    : connections_(connections),
      router_(router),
      work_(connections.io.get_executor()),
      socket_(std::move(socket)),
      deadline_(connections.io),
      share_(std::move(share)),
      list_(&connections.idle),
      place_(list_->insert(list_->end(), this)),
      parser_(std::in_place) {}

void Connection::Start() {
  error_code ignored;
  ignored = socket_.set_option(asio::ip::tcp::no_delay(true), ignored);
  // A waiter whose machine has vanished is then released.
  ignored = socket_.set_option(asio::socket_base::keep_alive(true), ignored);
  if (connections_.backend.certificates == nullptr) return AwaitRequest();

  const std::shared_ptr<SSL_CTX> current = connections_.backend.certificates->current()->context;
  SSL_CTX_up_ref(current.get());
  asio::ssl::context context(current.get());
  SetDeadline(connections_.timeout);
  tls_.emplace(socket_, context)
      .async_handshake(
          asio::ssl::stream_base::server, [self = shared_from_this()](error_code error) {
            error || self->stage_ == Stage::kClosed ? self->Close() : self->AwaitRequest();
          });
}

void Connection::Close() {
  if (stage_ == Stage::kClosed) return;
  const std::shared_ptr<Connection> self = shared_from_this();
  stage_ = Stage::kClosed;
  list_->erase(place_);
  share_.reset();
  ClearDeadline();
  error_code ignored;
  ignored = socket_.close(ignored);
  Release();
  if (connections_.on_empty && connections_.idle.empty() && connections_.busy.empty())
    connections_.on_empty();
}

void Connection::CloseIfBetweenRequests() {
  if (stage_ == Stage::kHead || stage_ == Stage::kLingering) Close();
}

void Connection::Abort(const absl::Status& why) {
  if (stage_ == Stage::kServing) {
    Refuse(ErrorResponse(why));
  } else if (stage_ == Stage::kStreaming && outbox_.empty()) {
    Stream(ErrorEvent(why), nullptr);
  } else {
    return;
  }
  aborted_ = true;
}

std::string Connection::peer() const {
  error_code ignored;
  return socket_.remote_endpoint(ignored).address().to_string();
}

bool Connection::certified() {
  return tls_ && SSL_get0_peer_certificate(tls_->native_handle()) != nullptr &&
         SSL_get_verify_result(tls_->native_handle()) == X509_V_OK;
}

void Connection::ReadBody(std::size_t limit, Task then) {
  if (abandoned()) return;
  body_limit_ = limit;
  on_body_ = std::move(then);
  const auto begin = [this] {
    Enter(Stage::kBody);
    SetDeadline(connections_.timeout);
    Advance();
  };
  if (!parser_->modern() ||
      !absl::EqualsIgnoreCase(std::string(request().Header("expect")), "100-continue")) {
    return begin();
  }
  // The length that was announced may be reason enough not to ask for the body.
  std::string nothing;
  if (auto refusal = parser_->TakeBody(nothing, limit)) return Refuse(*std::move(refusal));
  Write("HTTP/1.1 100 Continue\r\n\r\n", begin);
}

void Connection::Hold(std::shared_ptr<OpenCall> call) {
  held_ = std::move(call);
  if (stage_ == Stage::kClosed) Release();
}

void Connection::Respond(Response response) {
  if (abandoned()) return;
  Enter(Stage::kResponding);
  buffered_.reset();
  if (!Reserve(response.body.size())) response = ErrorResponse(NoRoomForResponse());
  Metrics& metrics = connections_.backend.context.metrics;
  metrics.CountHttpResponse(response.status);
  NoteCallbackResponse(*this, response.status, metrics);
  AdaptToStreamUrl(request(), response);
  const bool keep_alive = !last_request_ && parser_->reusable() && !connections_.on_empty;
  std::string bytes =
      HeadOf(response, absl::StrCat("Content-Length: ", response.body.size(), "\r\n"), keep_alive);
  if (request().method != "HEAD") bytes += response.body;
  Write(std::move(bytes), [this, keep_alive] { EndResponse(keep_alive); });
}

void Connection::Stream(std::string events, Task then) {
  if (abandoned()) return;
  if (!Reserve(events.size())) {
    events = ErrorEvent(NoRoomForResponse());
    then = nullptr;
  }
  const bool chunked = parser_->modern();
  if (chunked) {
    events =
        absl::StrCat(absl::Hex(events.size()), "\r\n", events, then ? "\r\n" : "\r\n0\r\n\r\n");
  }
  if (request().method == "HEAD") {
    events.clear();
    then = nullptr;
  }
  if (stage_ != Stage::kStreaming) {
    Enter(Stage::kStreaming);
    connections_.backend.context.metrics.CountHttpResponse(200);
    // The header asks nginx not to hold events back.
    Response head{.type = "text/event-stream", .headers = "X-Accel-Buffering: no\r\n"};
    AdaptToStreamUrl(request(), head);
    events.insert(0, HeadOf(head, chunked ? "Transfer-Encoding: chunked\r\n" : "", false));
  }
  if (!then) then = [this] { EndResponse(false); };
  Write(std::move(events), std::move(then));
}

void Connection::Post(Task task) { asio::post(connections_.io, std::move(task)); }

Quota::Share Connection::Reserve(std::size_t bytes) {
  return bytes <= kSmallBytes ? connections_.buffered.Take(bytes)
                              : connections_.buffered.TryTake(bytes);
}

void Connection::Enter(Stage stage) {
  stage_ = stage;
  const bool busy = stage == Stage::kServing || stage == Stage::kBody || stage == Stage::kStreaming;
  std::list<Connection*>& list = busy ? connections_.busy : connections_.idle;
  list.splice(list.end(), *std::exchange(list_, &list), place_);
}

void Connection::AwaitRequest() {
  parser_.emplace();
  Enter(Stage::kHead);
  SetDeadline(connections_.timeout);
  Advance();
}

void Connection::Advance() {
  if (stage_ == Stage::kHead) {
    TakeHead();
  } else if (stage_ == Stage::kBody) {
    TakeBody();
  } else if (stage_ == Stage::kLingering) {
    inbox_.clear();
  }
  // Once the inbox is full we stop reading, and could no longer tell when a waiting caller
  // disconnects.
  if (held_ && inbox_.size() >= kMaxHeadBytes) return Close();
  if (!input_ended_) return Read();
  // A caller may half-close and still read its response, but a long wait is not kept open for it.
  if (stage_ == Stage::kHead || stage_ == Stage::kBody || stage_ == Stage::kLingering || held_)
    Close();
}

void Connection::TakeHead() {
  if (auto refusal = parser_->TakeHead(inbox_)) return Refuse(*std::move(refusal));
  if (!parser_->has_head()) return;
  if (!share_) {
    last_request_ = true;
    if (Router::IsUrgent(request())) share_ = connections_.spare_connections.TryTake(1);
  }
  if (!share_) {
    return Refuse(TooBusy(absl::StrCat(connections_.backend.context.http_connections.limit(),
                                       " HTTP connections (--max-http-connections)")));
  }
  ClearDeadline();
  Enter(Stage::kServing);
  router_.Serve(shared_from_this());
}

void Connection::TakeBody() {
  if (auto refusal = parser_->TakeBody(inbox_, body_limit_)) return Refuse(*std::move(refusal));
  buffered_.reset();
  buffered_ = Reserve(request().body.size());
  if (!buffered_)
    return Refuse(TooBusy(absl::StrCat(connections_.buffered.limit(), " bytes of HTTP bodies")));
  if (!parser_->whole()) return;
  ClearDeadline();
  Enter(Stage::kServing);
  std::exchange(on_body_, nullptr)();
}

void Connection::Read() {
  if (reading_ || stage_ == Stage::kClosed || inbox_.size() >= kMaxHeadBytes) return;
  reading_ = true;
  auto done = [this, self = shared_from_this()](error_code error, std::size_t size) {
    reading_ = false;
    input_ended_ = error.failed();
    inbox_.append(chunk_.data(), size);
    Advance();
  };
  tls_ ? tls_->async_read_some(asio::buffer(chunk_), std::move(done))
       : socket_.async_read_some(asio::buffer(chunk_), std::move(done));
}

void Connection::Write(std::string bytes, Task then) {
  outbox_ = std::move(bytes);
  std::string().swap(request().body);
  buffered_ = connections_.buffered.Take(outbox_.size());
  SetDeadline(connections_.timeout);
  auto done = [this, self = shared_from_this(), then = std::move(then)](error_code error,
                                                                        std::size_t) mutable {
    if (error || stage_ == Stage::kClosed) return Close();
    ClearDeadline();
    std::string().swap(outbox_);
    buffered_.reset();
    then();
  };
  tls_ ? asio::async_write(*tls_, asio::buffer(outbox_), std::move(done))
       : asio::async_write(socket_, asio::buffer(outbox_), std::move(done));
}

void Connection::EndResponse(bool keep_alive) {
  Release();
  if (keep_alive && !connections_.on_empty) return AwaitRequest();
  error_code ignored;
  ignored = socket_.shutdown(asio::socket_base::shutdown_send, ignored);
  Enter(Stage::kLingering);
  SetDeadline(kLinger);
  Advance();
}

// After a refusal the start of the next request is unknown, so the connection closes.
void Connection::Refuse(Response response) {
  last_request_ = true;
  Respond(std::move(response));
}

void Connection::SetDeadline(engine::Duration from_now) {
  deadline_.expires_after(from_now);
  deadline_.async_wait([this, self = shared_from_this()](error_code error) {
    // The deadline may have been extended after this handler was queued.
    if (error || deadline_.expiry() > std::chrono::steady_clock::now()) return;
    if (stage_ != Stage::kBody && (stage_ != Stage::kHead || !parser_->begun())) return Close();
    Refuse(ErrorResponse(
        absl::DeadlineExceededError(absl::StrCat(
            "the request did not arrive within ",
            api::FormatDuration(absl::FromChrono(connections_.timeout)), " (--http-timeout)")),
        408));
  });
}

void Connection::ClearDeadline() { deadline_.expires_at(asio::steady_timer::time_point::max()); }

void Connection::Release() {
  on_body_ = nullptr;
  buffered_.reset();
  if (held_) std::exchange(held_, nullptr)->Close(absl::CancelledError());
}

}  // namespace promised::server::http
