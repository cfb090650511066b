#include "server/http/router.h"

#include <algorithm>
#include <optional>

#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "proto/rules/limits.h"
#include "server/http/confirm_link.h"
#include "server/http/confirm_page.h"

namespace promised::server::http {
namespace {

// What stands in `path` for any "*" in `pattern`; nothing unless they match.
std::optional<std::string_view> Match(std::string_view pattern, std::string_view path) {
  const std::size_t star = pattern.find('*');
  if (star == std::string_view::npos) return path == pattern ? std::optional("") : std::nullopt;
  if (!path.starts_with(pattern.substr(0, star))) return std::nullopt;
  const std::size_t end = std::min(path.find('/', star), path.size());
  if (path.substr(end) != pattern.substr(star + 1)) return std::nullopt;
  return path.substr(star, end - star);
}

Response RefusalBy(const Route& route, const absl::Status& why) {
  return route.for_people ? ErrorPage(why) : ErrorResponse(why);
}

// For a request that no route takes. `methods` are those of the routes that have its path.
Response ResponseWithNoRoute(const Request& request, const std::string& methods) {
  Response response =
      methods.empty()
          ? ErrorResponse(absl::NotFoundError("there is no such route"))
          : ErrorResponse(absl::InvalidArgumentError("this route takes only " + methods), 405);
  if (request.method == "GET" || request.method == "HEAD") {
    response = ResponseToDamagedLink(request.path, response.status).value_or(response);
  }
  if (response.status != 405) return response;
  if (request.method == "OPTIONS") response = {.status = 204};
  response.headers += AllowHeader(methods);
  return response;
}

}  // namespace

const std::vector<Route>& Routes() {
  static const auto* const all = [] {
    auto* routes = new std::vector<Route>;
    for (const std::vector<Route>& part : {WriteRoutes(),
                                           ReadRoutes(),
                                           {WatchRoute()},
                                           TopicRoutes(),
                                           CallbackRoutes(),
                                           ConfirmRoutes(),
                                           OperatorRoutes()}) {
      routes->insert(routes->end(), part.begin(), part.end());
    }
    return routes;
  }();
  return *all;
}

bool Router::IsUrgent(const Request& request) {
  return std::ranges::any_of(Routes(), [&](const Route& route) {
    return route.urgent && Match(route.path, request.path);
  });
}

void Router::Serve(const std::shared_ptr<Exchange>& exchange) const {
  const Request& request = exchange->request();
  const bool asks_options = request.method == "OPTIONS";
  if (asks_options && request.path == "*") return exchange->Respond({.status = 204});
  std::string methods;
  for (const Route& route : Routes()) {
    const std::optional<std::string_view> ticket = Match(route.path, request.path);
    if (!ticket) continue;
    if (callbacks_only_ && route.guard != Route::Guard::kTicket && !route.is_probe()) break;
    // Load balancers probe with OPTIONS, and go by its status.
    if (asks_options ? route.is_probe()
                     : (request.method == "HEAD" ? "GET" : request.method) == route.method) {
      const absl::Status status = Guard(route, *ticket, exchange);
      if (!status.ok()) exchange->Respond(RefusalBy(route, status));
      return;
    }
    absl::StrAppend(&methods, methods.empty() ? "" : " and ", route.method);
  }
  exchange->Respond(ResponseWithNoRoute(request, methods));
}

absl::Status Router::Guard(const Route& route, std::string_view ticket,
                           const std::shared_ptr<Exchange>& exchange) const {
  if (route.guard == Route::Guard::kNone) {
    Admit(route, exchange, nullptr);
    return absl::OkStatus();
  }
  // A link is followed from a mail or a chat, which is another site. That only shows the page.
  if (!route.streams && (!route.for_people || exchange->request().method == "POST")) {
    PROMISED_RETURN_IF_ERROR(sites_.CheckOrigin(exchange->request()));
  }
  if (route.guard == Route::Guard::kCredential) {
    PROMISED_ASSIGN_OR_RETURN(Caller caller, Authenticate(*exchange));
    if (!route.local) PROMISED_RETURN_IF_ERROR(backend_.readiness.stall());
    Admit(route, exchange, std::move(caller));
    return absl::OkStatus();
  }
  std::optional<CallbackTicket> decoded = CallbackTicket::Decode(ticket);
  if (!decoded || decoded->options().has_confirm() != route.for_people) {
    return UnknownCallback(route.streams);
  }
  decoded->is_stream = route.streams;
  PROMISED_RETURN_IF_ERROR(backend_.readiness.stall());
  const auto admit = [this, &route](const auto& resumed, absl::StatusOr<RedeemedTicket> redeemed) {
    redeemed.ok() ? Admit(route, resumed, nullptr, *std::move(redeemed))
                  : resumed->Respond(RefusalBy(route, redeemed.status()));
  };
  backend_.service.Redeem(*std::move(decoded), Resuming<RedeemedTicket>(exchange, admit));
  return absl::OkStatus();
}

absl::StatusOr<Caller> Router::Authenticate(Exchange& exchange) const {
  const Authenticator& authenticator = backend_.authenticator;
  if (backend_.certificates != nullptr && backend_.certificates->mutual()) {
    if (!exchange.certified()) {
      return authenticator.Refuse("this server needs a client certificate", exchange.peer());
    }
  } else if (!authenticator.needs_token()) {
    PROMISED_RETURN_IF_ERROR(sites_.CheckHost(exchange.request()));
  }
  return authenticator.Authenticate(exchange.request().Header("authorization"),
                                    [&] { return exchange.peer(); });
}

void Router::Admit(const Route& route, const std::shared_ptr<Exchange>& exchange, Caller caller,
                   RedeemedTicket ticket) const {
  auto serve = [this, &route, exchange, caller = std::move(caller), ticket = std::move(ticket)] {
    Admitted admitted{backend_, exchange, caller, Parameters(exchange->request().query), ticket};
    // The token may have changed while the body came.
    const absl::Status status = caller && caller->revoked() ? Revoked() : route.serve(admitted);
    if (!status.ok()) exchange->Respond(RefusalBy(route, status));
  };
  if (exchange->request().method != "POST") return serve();
  exchange->ReadBody(
      route.guard == Route::Guard::kTicket ? api::kMaxValueBytes : api::kMaxRequestBytes,
      std::move(serve));
}

}  // namespace promised::server::http
