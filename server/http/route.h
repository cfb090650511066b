#pragma once

// The HTTP API, which docs/http.md describes.

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "server/http/exchange.h"
#include "server/http/parameters.h"
#include "server/service/backend.h"

namespace promised::server::http {

// How long a wait or a lease lasts unless asked. It is less than proxies let a request stay silent.
inline constexpr absl::Duration kDefaultMaxWait = absl::Seconds(25);

// A request that has passed its route's guard, and has its body.
struct Admitted {
  // A request of the API, with its namespace set.
  template <typename Message>
  Message Start() {
    Message message;
    message.set_namespace_(parameters.Text("namespace").value_or(""));
    return message;
  }

  const Backend& backend;
  std::shared_ptr<Exchange> exchange;
  Caller caller;  // Null unless the route's guard is a credential.
  Parameters parameters;
  RedeemedTicket ticket;
};

struct Route {
  enum class Guard : std::uint8_t {
    kNone,        // It tells nothing of any promise.
    kCredential,  // A token or a certificate, whichever the server needs.
    kTicket,      // The path has one in place of "*".
  };

  const char* method;
  std::string path;
  Guard guard;
  // It either sees to a response, or gives the error to respond with.
  std::function<absl::Status(Admitted&)> serve;
  // It is served at the limit on connections too, since it reports that state or relieves it.
  bool urgent = false;
  // It needs no store, so it is served while that hangs.
  bool local = false;
  // It is a page that a person opens from a link, so its errors are pages too.
  bool for_people = false;
  // Its ticket is that of a stream URL, which pages of any origin may read.
  bool streams = false;

  [[nodiscard]] bool is_probe() const { return guard == Guard::kNone && urgent; }
};

// Every route.
const std::vector<Route>& Routes();

// The groups of routes that make up that list.
std::vector<Route> WriteRoutes();
std::vector<Route> ReadRoutes();
Route WatchRoute();
std::vector<Route> TopicRoutes();
std::vector<Route> CallbackRoutes();
std::vector<Route> ConfirmRoutes();
std::vector<Route> OperatorRoutes();

// Runs an operation on the promise of a ticket that has a caller, and responds with what `render`
// makes of the answer. A promise that has gone meanwhile is NOT_FOUND.
void RunForTicket(const Admitted& call, v1::Operation operation,
                  std::function<Response(const absl::StatusOr<v1::Answer>&)> render);

// If the request is for a stream URL, makes a response one that an EventSource can go on from.
void AdaptToStreamUrl(const Request& request, Response& response);

// Logs and counts a response if it refuses a callback. Its sender may never look at it.
void NoteCallbackResponse(Exchange& exchange, int status, Metrics& metrics);

}  // namespace promised::server::http
