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
#include "server/http/route.h"

namespace promised::server::http {
namespace {

v1::Value ValueOfBody(const Request& request) {
  v1::Value value;
  if (request.body.empty()) return value;
  std::string_view type = request.Header("content-type");
  const std::string bare = absl::AsciiStrToLower(
      absl::StripAsciiWhitespace(std::string(type.substr(0, type.find(';')))));
  // curl labels a body as a form unless it is given a type, so a form counts as text.
  const bool plain =
      bare.empty() || bare == api::kTextType || bare == "application/x-www-form-urlencoded";
  if (plain && api::IsUtf8(request.body)) type = api::kTextType;
  if (bare == api::kJsonType) type = api::kJsonType;
  api::SetContent({type, request.body}, value);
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

std::vector<Route> CallbackRoutes() {
  return {{"POST", absl::StrCat(kCallbackPath, "*"), Route::Guard::kTicket,
           [](Admitted& call) { return ServeCallback(call, false); }, true},
          {"POST", absl::StrCat(kCallbackPath, "*/reject"), Route::Guard::kTicket,
           [](Admitted& call) { return ServeCallback(call, true); }, true}};
}

}  // namespace promised::server::http
