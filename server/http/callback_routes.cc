// The routes behind callback URLs. Their callers are strangers, who may add to the query what they
// like, and are told only what became of their write.

#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "proto/json/writer.h"
#include "proto/operations/operations.h"
#include "proto/rules/content.h"
#include "proto/rules/names.h"
#include "proto/text/text.h"
#include "server/http/body_text.h"
#include "server/http/route.h"
#include "server/runtime/log.h"

namespace promised::server::http {
namespace {

v1::Value ValueOfBody(const Request& request) {
  v1::Value value;
  if (request.body.empty()) return value;
  const std::string_view type = request.Header("content-type");
  const std::string bare = BareType(type);
  if (api::IsJsonType(bare)) {
    // What is not text goes on as it is, and validation says so.
    std::string json = DecodeText(request.body, type, true).value_or(request.body);
    MendCutCharacters(json);
    const bool keeps_type = bare != api::kJsonType && json == request.body;
    api::SetContent({keeps_type ? type : bare, json}, value);
    return value;
  }
  std::optional<std::string> text;
  // curl labels a body as a form unless it is given a type, so a form counts as text.
  if (bare == "application/x-www-form-urlencoded") text = DecodeForm(request.body, type);
  if (bare == api::kTextType) text = DecodeText(request.body, type, false);
  if (bare.empty() && api::IsUtf8(request.body)) text = request.body;
  api::SetContent(
      text ? api::ContentView{api::kTextType, *text} : api::ContentView{type, request.body}, value);
  return value;
}

Response RenderResult(const absl::StatusOr<v1::Answer>& answer) {
  if (absl::IsUnavailable(answer.status())) return ErrorResponse(CallbackUnavailable());
  if (!answer.ok()) return ErrorResponse(answer.status());
  return JsonResponse(
      absl::StrCat(R"({"result":)", api::StringJson(api::Name(answer->result())), "}"),
      answer->result() == v1::WRITE_RESULT_CONFLICT ? 409 : 200);
}

absl::Status ServeCallback(Admitted& call, bool rejects) {
  v1::Operation operation;
  *(rejects ? operation.mutable_reject()->mutable_reason()
            : operation.mutable_resolve()->mutable_value()) = ValueOfBody(call.exchange->request());
  api::SetNamespaceField(call.caller->token().namespaces.front(), operation);
  api::SetIdField(call.caller->token().prefixes.front(), operation);
  call.backend.service.Run(
      call.caller, std::move(operation),
      Resuming<v1::Answer>(call.exchange, [](const auto& resumed, const auto& answer) {
        resumed->Respond(RenderResult(answer));
      }));
  return absl::OkStatus();
}

}  // namespace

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
  return {{"POST", absl::StrCat(kCallbackPath, "*"), Route::Guard::kTicket,
           [](Admitted& call) { return ServeCallback(call, false); }, true},
          {"POST", absl::StrCat(kCallbackPath, "*/reject"), Route::Guard::kTicket,
           [](Admitted& call) { return ServeCallback(call, true); }, true}};
}

}  // namespace promised::server::http
