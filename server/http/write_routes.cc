// The routes whose bodies are operations, as `promisectl apply` reads them, and those for leases
// and the test clock.

#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "core/checks/status_macros.h"
#include "proto/json/advance.h"
#include "proto/json/fields.h"
#include "proto/json/reader.h"
#include "proto/json/writer.h"
#include "proto/operations/operations.h"
#include "proto/rules/duration.h"
#include "proto/rules/limits.h"
#include "proto/text/body_text.h"
#include "server/http/route.h"

namespace promised::server::http {
namespace {

// Editors and shells on Windows add a byte-order mark, or write UTF-16. What is not text goes on as
// it is, for the parser to refuse.
std::string_view JsonBody(const Admitted& call) {
  Request& request = call.exchange->request();
  if (auto text = api::DecodeText(request.body, request.Header("content-type"), true)) {
    request.body = *std::move(text);
  }
  return request.body;
}

absl::Status ServeWrite(const char* op, Admitted& call) {
  const std::string name = call.parameters.Text("namespace").value_or("");
  PROMISED_RETURN_IF_ERROR(call.parameters.Finish());
  const std::string_view json = JsonBody(call);
  PROMISED_ASSIGN_OR_RETURN(v1::Operation operation,
                            api::ParseOperation(json.empty() ? "{}" : json, op));
  api::SetNamespaceField(name, operation);
  call.backend.service.Run(call.caller, std::move(operation),
                           Responding<v1::Answer>(call.exchange, [](const v1::Answer& answer) {
                             return JsonResponse(
                                 api::AnswerJson(answer, api::KeepReference),
                                 answer.result() == v1::WRITE_RESULT_CONFLICT ? 409 : 200);
                           }));
  return absl::OkStatus();
}

absl::Status ServeLease(Admitted& call) {
  auto request = call.Start<v1::LeaseRequest>();
  PROMISED_RETURN_IF_ERROR(call.parameters.Finish());
  const std::string_view json = JsonBody(call);
  PROMISED_ASSIGN_OR_RETURN(auto object, api::ReadJsonObject(json.empty() ? "{}" : json));
  api::Members members(std::move(object));
  members.Require("queue");
  request.set_queue(members.Read("queue", api::AsString).value_or(""));
  request.set_max_tasks(members.Read("max_tasks", api::AsCount).value_or(1));
  *request.mutable_max_wait() =
      members.Read("max_wait", api::AsDuration).value_or(api::ToMessage(kDefaultMaxWait));
  request.set_key(members.Read("key", api::AsString).value_or(""));
  request.set_worker(members.Read("name", api::AsString).value_or(""));
  request.set_journal(members.Read("journal", api::AsBool).value_or(false));
  request.set_version(members.Read("version", api::AsCount).value_or(0));
  PROMISED_RETURN_IF_ERROR(members.Finish("a lease"));
  const auto render = [](const v1::LeaseResponse& leased) {
    const auto append = [](std::string* out, const v1::Task& task) {
      *out += api::TaskJson(task, api::KeepReference);
    };
    return JsonResponse(
        absl::StrCat(R"({"tasks":[)", absl::StrJoin(leased.tasks(), ",", append), "]}"));
  };
  call.exchange->Hold(call.backend.service.Lease(
      call.caller, request, Responding<v1::LeaseResponse>(call.exchange, render)));
  return absl::OkStatus();
}

absl::Status ServeAdvance(Admitted& call) {
  const std::string name = call.parameters.Text("namespace").value_or("");
  PROMISED_RETURN_IF_ERROR(call.parameters.Finish());
  const std::string_view json = JsonBody(call);
  PROMISED_ASSIGN_OR_RETURN(v1::AdvanceRequest request,
                            api::ParseAdvance(json.empty() ? "{}" : json));
  request.set_namespace_(name);
  const auto render = [](const v1::AdvanceResponse& moved) {
    return JsonResponse(api::AdvanceJson(moved));
  };
  call.exchange->Hold(call.backend.service.Advance(
      call.caller, request, Responding<v1::AdvanceResponse>(call.exchange, render)));
  return absl::OkStatus();
}

// For each operation of a batch: its id, or why it could not be read and was left out.
using BatchItems = std::vector<absl::StatusOr<std::string>>;

Response RenderBatch(const BatchItems& items, v1::BatchResponse& batch, api::Forms forms) {
  std::string json = "[";
  auto next = batch.mutable_answers()->begin();
  for (const absl::StatusOr<std::string>& id : items) {
    if (json.size() > 1) json += ',';
    if (!id.ok()) {
      json += api::ErrorJson(id.status());
    } else if (v1::Answer& answer = *next++; answer.has_error()) {
      json += api::ErrorJson(
          {static_cast<absl::StatusCode>(answer.error().code()), answer.error().message()});
    } else {
      if (answer.has_promise() && answer.promise().id().empty())
        answer.mutable_promise()->set_id(*id);
      json += api::AnswerJson(answer, api::KeepReference, forms);
    }
  }
  return JsonResponse(json + "]");
}

absl::Status ServeApply(Admitted& call) {
  auto request = call.Start<v1::BatchRequest>();
  const api::Forms forms = call.parameters.Forms();
  PROMISED_RETURN_IF_ERROR(call.parameters.Finish());
  PROMISED_ASSIGN_OR_RETURN(const auto texts, api::ReadJsonArray(JsonBody(call)));
  if (texts.size() > api::kMaxOperations) {
    return absl::InvalidArgumentError(absl::StrCat(
        "there are ", texts.size(), " operations; the limit is ", api::kMaxOperations));
  }
  BatchItems items;
  for (const std::string_view text : texts) {
    absl::StatusOr<v1::Operation> operation = api::ParseOperation(text);
    operation.ok() ? items.push_back(std::string(api::IdField(*operation)))
                   : items.push_back(operation.status());
    if (operation.ok()) *request.add_operations() = *std::move(operation);
  }
  call.backend.service.Batch(
      call.caller, std::move(request),
      Responding<v1::BatchResponse>(call.exchange,
                                    [items = std::move(items), forms](v1::BatchResponse& batch) {
                                      return RenderBatch(items, batch, forms);
                                    }));
  return absl::OkStatus();
}

}  // namespace

std::vector<Route> WriteRoutes() {
  std::vector<Route> routes = {{"POST", "/v1/apply", Route::Guard::kCredential, ServeApply},
                               {"POST", "/v1/lease", Route::Guard::kCredential, ServeLease},
                               {"POST", "/v1/advance", Route::Guard::kCredential, ServeAdvance}};
  for (const api::OperationType& type : api::AllOperations()) {
    if (type.effect == api::Effect::kReads) continue;
    for (const char* op : type.names) {
      const std::string path = absl::StrCat("/v1/", op);
      if (std::ranges::count(routes, path, &Route::path) > 0) continue;
      routes.push_back({"POST", path, Route::Guard::kCredential,
                        [op](Admitted& call) { return ServeWrite(op, call); }});
    }
  }
  return routes;
}

}  // namespace promised::server::http
