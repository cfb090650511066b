// Probes, metrics and the web page.

#include <utility>

#include "core/checks/status_macros.h"
#include "server/http/route.h"
#include "server/web/files.h"

namespace promised::server::http {
namespace {

// With these, markup that got into the page could neither run nor load anything.
constexpr char kPageHeaders[] =
    "Content-Security-Policy: default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'\r\n";

absl::Status ServeProbe(Admitted& call, const absl::Status& health) {
  Response response = health.ok() ? JsonResponse(R"({"status":"ok"})") : ErrorResponse(health);
  if (call.exchange->request().method == "OPTIONS") response.headers += AllowHeader("GET");
  call.exchange->Respond(std::move(response));
  return absl::OkStatus();
}

absl::Status ServeMetrics(Admitted& call) {
  PROMISED_ASSIGN_OR_RETURN(
      std::string text,
      call.backend.service.MetricsText(call.caller, call.backend.readiness.status().ok()));
  call.exchange->Respond(
      {.body = std::move(text), .type = "text/plain; version=0.0.4; charset=utf-8"});
  return absl::OkStatus();
}

const char* TypeOfFile(std::string_view name) {
  if (name.ends_with(".html")) return "text/html; charset=utf-8";
  if (name.ends_with(".css")) return "text/css; charset=utf-8";
  return name.ends_with(".svg") ? "image/svg+xml" : "text/javascript; charset=utf-8";
}

}  // namespace

std::vector<Route> OperatorRoutes() {
  std::vector<Route> routes = {
      {"GET", "/healthz", Route::Guard::kNone, [](Admitted& call) { return ServeProbe(call, {}); },
       true},
      {"GET", "/readyz", Route::Guard::kNone,
       [](Admitted& call) { return ServeProbe(call, call.backend.readiness.status()); }, true},
      {"GET", "/metrics", Route::Guard::kCredential, ServeMetrics, true, true}};
  for (const PageFile& file : PageFiles()) {
    routes.push_back({"GET", file.name == "index.html" ? "/" : "/page/" + std::string(file.name),
                      Route::Guard::kNone, [file](Admitted& call) {
                        call.exchange->Respond(
                            {200, std::string(file.text), TypeOfFile(file.name), kPageHeaders});
                        return absl::OkStatus();
                      }});
  }
  return routes;
}

}  // namespace promised::server::http
