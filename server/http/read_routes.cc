// The routes that answer once, and change nothing.

#include <utility>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "core/checks/status_macros.h"
#include "proto/json/writer.h"
#include "proto/rules/callback_options.h"
#include "proto/rules/duration.h"
#include "proto/rules/limits.h"
#include "proto/rules/names.h"
#include "proto/rules/validation.h"
#include "server/http/route.h"

namespace promised::server::http {
namespace {

// Makes the call once all parameters have been read. `to_json` gives the body.
template <typename Message, typename Result, typename ToJson>
absl::Status Ask(Admitted& call, void (Service::*method)(const Caller&, Message, Reply<Result>),
                 Message request, ToJson to_json) {
  PROMISED_RETURN_IF_ERROR(call.parameters.Finish());
  (call.backend.service.*method)(
      call.caller, std::move(request),
      Responding<Result>(call.exchange, [to_json = std::move(to_json)](const Result& result) {
        return JsonResponse(to_json(result));
      }));
  return absl::OkStatus();
}

template <typename Message>
Message StartWithId(Admitted& call) {
  auto request = call.Start<Message>();
  request.set_id(call.parameters.Text("id").value_or(""));
  return request;
}

// The end of a page's object.
std::string PageEnd(const std::string& token) {
  return token.empty() ? "}" : absl::StrCat(R"(,"next_page_token":)", api::StringJson(token), "}");
}

absl::Status ServeGet(Admitted& call) {
  v1::Operation operation;
  *operation.mutable_get() = StartWithId<v1::GetRequest>(call);
  operation.mutable_get()->set_include_input(true);
  const api::Forms forms = call.parameters.Forms();
  return Ask(call, &Service::Run, std::move(operation), [forms](const v1::Answer& answer) {
    return api::PromiseJson(answer.promise(), api::KeepReference, forms);
  });
}

absl::Status ServeWait(Admitted& call) {
  auto request = StartWithId<v1::WaitRequest>(call);
  request.set_allow_missing(call.parameters.Flag("allow_missing"));
  *request.mutable_max_wait() =
      call.parameters.Duration("max_wait").value_or(api::ToMessage(kDefaultMaxWait));
  PROMISED_RETURN_IF_ERROR(call.parameters.Finish());
  const auto render = [](const v1::WaitResponse& waited) {
    return JsonResponse(
        waited.has_promise() ? api::PromiseJson(waited.promise(), api::KeepReference) : "null",
        waited.promise().revision() != 0 ? 200 : 202);
  };
  call.exchange->Hold(call.backend.service.Wait(
      call.caller, request, Responding<v1::WaitResponse>(call.exchange, render)));
  return absl::OkStatus();
}

absl::Status ServeList(Admitted& call) {
  auto request = call.Start<v1::ListRequest>();
  request.set_prefix(call.parameters.Text("prefix").value_or(""));
  request.set_state(call.parameters.Word("state", api::ParseState));
  *request.mutable_tags() = call.parameters.Tags();
  request.set_cause(call.parameters.Word("cause", api::ParseCause));
  request.set_kind(call.parameters.Word("kind", api::ParseKind));
  request.set_stage(call.parameters.Word("stage", api::ParseStage));
  request.set_queue(call.parameters.Text("queue").value_or(""));
  request.set_schedule(call.parameters.Text("schedule").value_or(""));
  request.set_parent(call.parameters.Text("parent").value_or(""));
  const absl::Time now =
      absl::FromUnixMicros(call.backend.context.clock.Now().time_since_epoch().count());
  if (auto since = call.parameters.TimeOrAge("since", now)) *request.mutable_since() = *since;
  if (auto until = call.parameters.TimeOrAge("until", now)) *request.mutable_until() = *until;
  request.set_sort(call.parameters.Word("sort", api::ParseSort));
  request.set_page_size(call.parameters.Count("page_size"));
  if (const std::uint32_t limit = call.parameters.Count("limit")) request.set_page_size(limit);
  request.set_page_token(call.parameters.Text("page_token").value_or(""));
  const api::Forms forms = call.parameters.Forms();
  return Ask(call, &Service::List, std::move(request), [forms](const v1::ListResponse& page) {
    const auto append = [forms](std::string* out, const v1::Promise& promise) {
      *out += api::PromiseJson(promise, api::KeepReference, forms);
    };
    return absl::StrCat(R"({"promises":[)", absl::StrJoin(page.promises(), ",", append),
                        R"(],"revision":)", page.revision(), PageEnd(page.next_page_token()));
  });
}

absl::Status ServeListQueues(Admitted& call) {
  auto request = call.Start<v1::ListQueuesRequest>();
  request.set_page_token(call.parameters.Text("page_token").value_or(""));
  return Ask(call, &Service::ListQueues, std::move(request),
             [](const v1::ListQueuesResponse& page) {
               return absl::StrCat(R"({"queues":)", api::QueuesJson(page.queues()),
                                   PageEnd(page.next_page_token()));
             });
}

absl::Status ServeListNamespaces(Admitted& call) {
  // Every route takes this, though it means nothing here.
  call.parameters.Text("namespace");
  v1::ListNamespacesRequest request;
  request.set_page_token(call.parameters.Text("page_token").value_or(""));
  return Ask(call, &Service::ListNamespaces, std::move(request),
             [](const v1::ListNamespacesResponse& page) {
               return absl::StrCat(R"({"namespaces":)", api::StringsJson(page.namespaces()),
                                   PageEnd(page.next_page_token()));
             });
}

absl::Status ServeListInputs(Admitted& call) {
  auto request = StartWithId<v1::ListInputsRequest>(call);
  request.set_page_token(call.parameters.Text("page_token").value_or(""));
  return Ask(call, &Service::ListInputs, std::move(request),
             [](const v1::ListInputsResponse& page) {
               return absl::StrCat(R"({"inputs":)", api::StringsJson(page.inputs()),
                                   PageEnd(page.next_page_token()));
             });
}

absl::Status ServeReadValue(Admitted& call) {
  auto request = call.Start<v1::ReadValueRequest>();
  request.set_revision(call.parameters.Number("revision").value_or(0));
  if (!absl::WebSafeBase64Unescape(call.parameters.Text("proof").value_or(""),
                                   request.mutable_proof())) {
    call.parameters.Fail("proof", "it is not that of a reference");
  }
  request.set_page_token(call.parameters.Text("page_token").value_or(""));
  const api::Forms forms = call.parameters.Forms();
  return Ask(
      call, &Service::ReadWholeValue, std::move(request),
      [forms](const v1::ReadValueResponse& page) { return api::ValuePageJson(page, forms); });
}

absl::Status ServeJournal(Admitted& call) {
  auto request = StartWithId<v1::ReadJournalRequest>(call);
  if (const auto after = call.parameters.Number("after_position")) {
    request.set_after_position(
        static_cast<std::uint32_t>(std::min<std::uint64_t>(*after, api::kMaxEvents)));
  }
  if (const auto after = call.parameters.Number("after_revision"))
    request.set_after_revision(*after);
  request.set_queue(call.parameters.Text("queue").value_or(""));
  request.set_former(call.parameters.Count("former"));
  request.set_page_token(call.parameters.Text("page_token").value_or(""));
  const api::Forms forms = call.parameters.Forms();
  return Ask(call, &Service::ReadJournal, std::move(request),
             [forms](const v1::ReadJournalResponse& page) {
               return api::JournalJson(page.journal(), api::KeepReference, forms);
             });
}

absl::Status ServeExplain(Admitted& call) {
  auto request = StartWithId<v1::ExplainRequest>(call);
  request.set_max_nodes(call.parameters.Count("max_nodes"));
  request.set_survey(call.parameters.Flag("survey"));
  return Ask(call, &Service::Explain, std::move(request), api::ExplanationJson);
}

absl::Status ServeStatus(Admitted& call) {
  const auto request = call.Start<v1::StatusRequest>();
  return Ask(call, &Service::Status, request, [request](const v1::StatusResponse& status) {
    return api::StatusJson(status, api::NamespaceOrDefault(request.namespace_()));
  });
}

absl::Status ServeCallbackUrl(Admitted& call) {
  auto request = StartWithId<v1::CallbackUrlRequest>(call);
  v1::CallbackOptions& options = *request.mutable_options();
  for (const auto& [name, conditions] : {std::pair("when", options.mutable_when()),
                                         std::pair("reject_when", options.mutable_reject_when())}) {
    for (const std::string& text : call.parameters.All(name)) {
      absl::StatusOr<v1::FieldCondition> condition = api::ParseFieldCondition(text);
      condition.ok() ? conditions->Add(*std::move(condition))
                     : call.parameters.Fail(name, condition.status().message());
    }
  }
  options.set_accept_late(call.parameters.Flag("accept_late"));
  options.set_envelope(call.parameters.Flag("envelope"));
  if (const auto title = call.parameters.Text("confirm")) options.set_confirm(*title);
  options.set_topic(call.parameters.Text("topic").value_or(""));
  return Ask(
      call, &Service::CallbackUrl, std::move(request),
      [](const v1::CallbackUrlResponse& given) { return api::CallbackUrlJson(given.url()); });
}

absl::Status ServeMakeStreamUrl(Admitted& call) {
  auto request = StartWithId<v1::StreamUrlRequest>(call);
  request.set_topic(call.parameters.Text("topic").value_or(""));
  return Ask(call, &Service::StreamUrl, std::move(request),
             [](const v1::StreamUrlResponse& given) { return api::CallbackUrlJson(given.url()); });
}

}  // namespace

std::vector<Route> ReadRoutes() {
  constexpr auto kGuard = Route::Guard::kCredential;
  return {{"GET", "/v1/get", kGuard, ServeGet},
          {"GET", "/v1/wait", kGuard, ServeWait},
          {"GET", "/v1/list", kGuard, ServeList},
          {"GET", "/v1/queues", kGuard, ServeListQueues},
          {"GET", "/v1/namespaces", kGuard, ServeListNamespaces},
          {"GET", "/v1/list-inputs", kGuard, ServeListInputs},
          {"GET", "/v1/read-value", kGuard, ServeReadValue},
          {"GET", "/v1/journal", kGuard, ServeJournal},
          {"GET", "/v1/explain", kGuard, ServeExplain},
          {"GET", "/v1/status", kGuard, ServeStatus},
          {"GET", "/v1/callback-url", kGuard, ServeCallbackUrl},
          {"GET", "/v1/stream-url", kGuard, ServeMakeStreamUrl}};
}

}  // namespace promised::server::http
