#pragma once

// One HTTP request and its response, apart from any socket.

#include <cstddef>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "server/runtime/quota.h"
#include "server/runtime/scheduler.h"
#include "server/service/reply.h"

namespace promised::server::http {

struct Request {
  // `name` is in lower case. Empty if there is no such header.
  [[nodiscard]] std::string_view Header(std::string_view name) const;

  std::string method;
  std::string path;
  std::string query;
  std::map<std::string, std::string, std::less<>> headers;
  std::string body;
};

struct Response {
  int status = 200;
  std::string body;
  const char* type = "application/json";
  std::string headers;  // Further lines, each with its CRLF, and none with users' text.
};

// One line of JSON.
Response JsonResponse(std::string json, int status = 200);
// With no `status`, it has the one that stands for the error's code.
Response ErrorResponse(const absl::Status& error, int status = 0);
// The line that lists what a path takes, given the methods of its routes.
std::string AllowHeader(std::string_view methods);
// What ends a stream that has failed.
std::string ErrorEvent(const absl::Status& error);

// The error for a response that there is no memory to buffer. If the request was a write, it may
// have been applied.
absl::Status NoRoomForResponse();

// Post and Reserve are for any thread, and the rest for the front's. Whoever is given an exchange
// must respond, or stream to an end. Once the caller has gone, responses are dropped and so are the
// tasks that follow them.
class Exchange {
 public:
  using Task = Scheduler::Task;

  virtual ~Exchange() = default;

  [[nodiscard]] virtual Request& request() = 0;
  [[nodiscard]] virtual std::string peer() const = 0;
  // Whether the caller showed a certificate that --tls-client-ca vouches for.
  [[nodiscard]] virtual bool certified() = 0;

  // Runs `then` once the request has its body. If that is too long or too slow, this responds.
  virtual void ReadBody(std::size_t limit, Task then) = 0;

  // Keeps `call` until the response has ended, and closes it if the caller goes.
  virtual void Hold(std::shared_ptr<OpenCall> call) = 0;

  virtual void Respond(Response response) = 0;
  // Sends the next part of a stream of events. With no `then`, that is the last.
  virtual void Stream(std::string events, Task then) = 0;

  virtual void Post(Task task) = 0;
  // Reserves memory for bytes on their way to the caller. The share is empty if there is no room,
  // but a small amount always fits.
  [[nodiscard]] virtual Quota::Share Reserve(std::size_t bytes) = 0;
};

template <typename Result>
std::size_t BytesOf(const Result& result) {
  if constexpr (requires { result.ByteSizeLong(); }) return result.ByteSizeLong();
  if constexpr (requires { result->ByteSizeLong(); }) return result ? result->ByteSizeLong() : 0;
  return 0;
}

// A reply that moves to the front's thread, and there gives its result and the exchange to `use`.
template <typename Result, typename Use>
Reply<Result> Resuming(std::shared_ptr<Exchange> exchange, Use use) {
  return [exchange = std::move(exchange),
          use = std::move(use)](absl::StatusOr<Result> result) mutable {
    Exchange& home = *exchange;
    // One settlement can wake thousands, each with a copy of a large value.
    Quota::Share room = home.Reserve(result.ok() ? BytesOf(*result) : 0);
    if (!room) result = NoRoomForResponse();
    // The exchange goes along, so that it is never released on another thread.
    home.Post([exchange = std::move(exchange), use = std::move(use), result = std::move(result),
               room = std::move(room)]() mutable {
      room.reset();
      use(exchange, std::move(result));
    });
  };
}

// A reply that responds with what `render` makes of its result, or with its error.
template <typename Result, typename Render>
Reply<Result> Responding(std::shared_ptr<Exchange> exchange, Render render) {
  return Resuming<Result>(
      std::move(exchange),
      [render = std::move(render)](const auto& resumed, absl::StatusOr<Result> result) {
        resumed->Respond(result.ok() ? render(*result) : ErrorResponse(result.status()));
      });
}

}  // namespace promised::server::http
