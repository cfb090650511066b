// The routes behind callback URLs. Their callers are strangers, who may add to the query what they
// like, and are told only what became of their write.

#include <utility>

#include "absl/strings/str_cat.h"
#include "proto/json/writer.h"
#include "proto/operations/operations.h"
#include "proto/rules/content.h"
#include "proto/rules/limits.h"
#include "proto/rules/names.h"
#include "proto/text/text.h"
#include "server/http/body_fields.h"
#include "server/http/envelope.h"
#include "server/http/route.h"
#include "server/runtime/log.h"

namespace promised::server::http {
namespace {

Response ResultResponse(std::string_view result, int status = 200) {
  return JsonResponse(absl::StrCat(R"({"result":)", api::StringJson(result), "}"), status);
}

Response GoneResponse(const v1::CallbackOptions& options) {
  return options.accept_late() ? ResultResponse("late") : ErrorResponse(UnknownCallback());
}

Response RenderResult(const absl::StatusOr<v1::Answer>& answer, const RedeemedTicket& ticket,
                      const Request& request, bool rejects) {
  const v1::CallbackOptions& options = ticket.options;
  if (absl::IsUnavailable(answer.status())) return ErrorResponse(CallbackUnavailable());
  if (absl::IsNotFound(answer.status())) return GoneResponse(options);
  if (!answer.ok()) {
    // A promise that follows another still takes items.
    const bool is_late = options.topic().empty() ? !ticket.open : ticket.revision != 0;
    return options.accept_late() && is_late ? ResultResponse("late")
                                            : ErrorResponse(answer.status());
  }
  const v1::Promise& stored = answer->promise();
  if (answer->result() != v1::WRITE_RESULT_CONFLICT) {
    return ResultResponse(api::Name(answer->result()));
  }
  // A sender's retry has new headers, such as a fresh signature, and is a repeat all the same.
  if (options.envelope() &&
      (options.topic().empty()
           ? EnvelopeHasBody(rejects ? stored.reason() : stored.value(), request)
           : answer->has_item())) {
    return ResultResponse(api::Name(v1::WRITE_RESULT_DUPLICATE));
  }
  return options.accept_late() ? ResultResponse("late")
                               : ResultResponse(api::Name(answer->result()), 409);
}

// What a sender keeps the same when it tries a delivery again; empty if it says nothing of that.
std::string DeliveryKeyOf(const Request& request) {
  for (const char* name : {"webhook-id", "idempotency-key", "x-github-delivery"}) {
    const std::string_view id = request.Header(name);
    if (!id.empty()) return absl::StrCat(name, " ", api::Printable(id));
  }
  return "";
}

// Gives the operation its request, and returns where the body goes.
v1::Value& StartOperation(const Request& request, const v1::CallbackOptions& options, bool rejects,
                          v1::Operation& operation) {
  if (rejects) return *operation.mutable_reject()->mutable_reason();
  if (options.topic().empty()) return *operation.mutable_resolve()->mutable_value();
  operation.mutable_send()->set_topic(options.topic());
  operation.mutable_send()->set_key(DeliveryKeyOf(request));
  return *operation.mutable_send()->mutable_value();
}

void ServeCallback(Admitted& call, bool rejects) {
  Exchange& exchange = *call.exchange;
  const Request& request = exchange.request();
  const v1::CallbackOptions& options = call.ticket.options;
  if (!call.ticket.caller) return exchange.Respond(GoneResponse(options));
  if (rejects && !options.topic().empty()) {
    return exchange.Respond(ErrorResponse(
        absl::InvalidArgumentError("this URL is for the items of a topic, so it cannot reject")));
  }
  if (!options.when().empty() || !options.reject_when().empty()) {
    const BodyFields fields(request.body, request.Header("content-type"));
    if (fields.Meet(options.reject_when())) {
      rejects = true;
    } else if (!fields.Meet(options.when())) {
      call.backend.service.CountIgnoredCallback();
      return exchange.Respond(ResultResponse("ignored"));
    }
  }
  v1::Operation operation;
  v1::Value& value = StartOperation(request, options, rejects, operation);
  value = options.envelope() ? EnvelopeOf(request)
                             : api::ValueOfBody(request.body, request.Header("content-type"));
  if (options.envelope() && call.ticket.open && value.json().size() > api::kMaxValueBytes) {
    return exchange.Respond(
        ErrorResponse(absl::InvalidArgumentError(
                          absl::StrCat("the body and its envelope are longer than the limit of ",
                                       api::kMaxValueBytes, " bytes")),
                      413));
  }
  // The exchange holds the request until it has responded.
  RunForTicket(call, std::move(operation),
               [ticket = call.ticket, &request, rejects](const absl::StatusOr<v1::Answer>& answer) {
                 return RenderResult(answer, ticket, request, rejects);
               });
}

Route CallbackRoute(const char* suffix, bool rejects) {
  const auto serve = [rejects](Admitted& call) {
    ServeCallback(call, rejects);
    return absl::OkStatus();
  };
  return {"POST", absl::StrCat(kCallbackPath, "*", suffix), Route::Guard::kTicket, serve, true};
}

}  // namespace

void RunForTicket(const Admitted& call, v1::Operation operation,
                  std::function<Response(const absl::StatusOr<v1::Answer>&)> render) {
  const Caller& caller = call.ticket.caller;
  api::SetNamespaceField(caller->token().namespaces.front(), operation);
  api::SetIdField(caller->token().prefixes.front(), operation);
  auto respond = [render = std::move(render)](const auto& resumed, const auto& answer) {
    resumed->Respond(render(answer));
  };
  call.backend.service.Run(caller, std::move(operation),
                           Resuming<v1::Answer>(call.exchange, std::move(respond)));
}

void NoteCallbackResponse(Exchange& exchange, int status, Metrics& metrics) {
  const Request& request = exchange.request();
  // Link previews and scanners use the safe methods.
  if (status < 400 || status == 409 || !request.path.starts_with(kCallbackPath) ||
      request.method == "GET" || request.method == "HEAD") {
    return;
  }
  metrics.CountRefusedCallback();
  const std::string rest = request.path.substr(std::string_view(kCallbackPath).size());
  const CallbackTicket claimed =
      CallbackTicket::Decode(rest.substr(0, rest.find('/'))).value_or(CallbackTicket());
  // The response's message may quote the body, so it is not logged.
  constexpr std::size_t kMostBytes = 256;
  LogWarning("a callback was refused",
             {{"status", std::to_string(status)},
              {"namespace", claimed.name.substr(0, kMostBytes)},
              {"id", claimed.id.substr(0, kMostBytes)},
              {"type", std::string(request.Header("content-type").substr(0, kMostBytes))},
              {"peer", exchange.peer()}});
}

std::vector<Route> CallbackRoutes() {
  return {CallbackRoute("", false), CallbackRoute("/reject", true)};
}

}  // namespace promised::server::http
