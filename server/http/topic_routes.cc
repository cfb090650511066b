// The routes that read a topic: a page at a time, or as server-sent events. Those events also come
// from a stream URL, whose caller is a page of any origin, and is shown nothing but that topic.

#include <memory>
#include <optional>
#include <utility>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "proto/json/writer.h"
#include "proto/rules/duration.h"
#include "proto/rules/names.h"
#include "server/http/route.h"

namespace promised::server::http {
namespace {

// A quiet stream gets a comment this often, so that no proxy takes it for dead.
constexpr absl::Duration kQuietFor = absl::Seconds(15);
// A stream URL's signature is checked again after this long, in case its key has been replaced.
constexpr std::chrono::seconds kTicketLasts{5};

// An EventSource then connects again after half a second, and not after its usual three.
constexpr char kRetrySoon[] = "retry: 500\n\n";
constexpr std::string_view kEndId = "end";

void ReadPosition(Parameters& parameters, v1::ReadTopicRequest& request) {
  request.set_first(parameters.Number("first").value_or(0));
  request.set_skip_lost(parameters.Flag("skip_lost"));
}

v1::ReadTopicRequest StartRead(Admitted& call) {
  auto request = call.Start<v1::ReadTopicRequest>();
  request.set_id(call.parameters.Text("id").value_or(""));
  request.set_topic(call.parameters.Text("topic").value_or(""));
  request.set_allow_missing(call.parameters.Flag("allow_missing"));
  ReadPosition(call.parameters, request);
  return request;
}

absl::Status ServeRead(Admitted& call) {
  v1::ReadTopicRequest request = StartRead(call);
  request.set_cursor(call.parameters.Text("cursor").value_or(""));
  request.set_last(call.parameters.Flag("last"));
  request.set_max_items(call.parameters.Count("max_items"));
  *request.mutable_max_wait() =
      call.parameters.Duration("max_wait").value_or(api::ToMessage(kDefaultMaxWait));
  const api::Forms forms = call.parameters.Forms();
  PROMISED_RETURN_IF_ERROR(call.parameters.Finish());
  const auto render = [forms](const v1::ReadTopicResponse& read) {
    return JsonResponse(api::TopicPageJson(read.page(), api::KeepReference, forms));
  };
  call.exchange->Hold(call.backend.service.ReadTopic(
      call.caller, request, Responding<v1::ReadTopicResponse>(call.exchange, render)));
  return absl::OkStatus();
}

// Reads each page once the events of the last have gone. It lives in the callbacks that it gives.
class EventStream : public std::enable_shared_from_this<EventStream> {
 public:
  EventStream(const Admitted& call, v1::ReadTopicRequest request)
      : backend_(call.backend),
        caller_(call.caller ? call.caller : call.ticket.caller),
        request_(std::move(request)) {
    if (!call.caller) ticket_ = call.ticket.given;
  }

  void ReadOn(const std::shared_ptr<Exchange>& exchange) {
    if (ticket_ && Now() > checked_at_ + kTicketLasts) return CheckTicket(exchange);
    *request_.mutable_max_wait() = api::ToMessage(has_begun_ ? kQuietFor : absl::ZeroDuration());
    const auto send = [self = shared_from_this()](const auto& resumed,
                                                  absl::StatusOr<v1::ReadTopicResponse> read) {
      read.ok() ? self->Send(resumed, *read->mutable_page()) : self->Fail(*resumed, read.status());
    };
    exchange->Hold(backend_.service.ReadTopic(caller_, request_,
                                              Resuming<v1::ReadTopicResponse>(exchange, send)));
  }

 private:
  [[nodiscard]] Time Now() const { return backend_.context.writers.Now(); }

  void CheckTicket(const std::shared_ptr<Exchange>& exchange) {
    const auto go_on = [self = shared_from_this()](const auto& resumed,
                                                   const absl::StatusOr<RedeemedTicket>& ticket) {
      if (!ticket.ok()) return self->Fail(*resumed, ticket.status());
      self->checked_at_ = self->Now();
      self->ReadOn(resumed);
    };
    backend_.service.Redeem(*ticket_, Resuming<RedeemedTicket>(exchange, go_on));
  }

  void Send(const std::shared_ptr<Exchange>& exchange, v1::TopicPage& page) {
    std::string events = std::exchange(has_begun_, true) ? "" : kRetrySoon;
    for (v1::Item& item : *page.mutable_items()) {
      if (ticket_) item.clear_ask();
      absl::StrAppend(&events, item.reset() ? "event: reset\n" : "", "id: ", item.index(),
                      "\ndata: ", api::ItemJson(item, api::KeepReference), "\n\n");
    }
    if (page.has_promise()) {
      absl::StrAppend(&events, "event: end\nid: ", std::string(kEndId),
                      "\ndata: {\"state\":", api::StringJson(api::Name(page.promise().state())),
                      "}\n\n");
      return exchange->Stream(std::move(events), nullptr);
    }
    request_.set_first(page.next());
    request_.set_cursor(page.cursor());
    exchange->Stream(events.empty() ? ":\n\n" : std::move(events),
                     [self = shared_from_this(), exchange] { self->ReadOn(exchange); });
  }

  void Fail(Exchange& exchange, absl::Status why) const {
    if (ticket_ && absl::IsUnavailable(why)) why = CallbackUnavailable();
    has_begun_ ? exchange.Stream(ErrorEvent(why), nullptr) : exchange.Respond(ErrorResponse(why));
  }

  const Backend& backend_;
  const Caller caller_;
  v1::ReadTopicRequest request_;
  std::optional<CallbackTicket> ticket_;
  Time checked_at_ = Now();
  bool has_begun_ = false;
};

absl::Status StartEvents(Admitted& call, v1::ReadTopicRequest request) {
  PROMISED_RETURN_IF_ERROR(call.parameters.Finish());
  // A client that reconnects repeats its URL, so the header wins.
  const std::string last(call.exchange->request().Header("last-event-id"));
  if (last == kEndId) {
    // A browser's EventSource reconnects after every stream, until it gets this status.
    call.exchange->Respond({.status = 204});
    return absl::OkStatus();
  }
  if (std::uint64_t index = 0; absl::SimpleAtoi(last, &index)) {
    request.set_first(index + 1);
  } else if (!last.empty()) {
    return absl::InvalidArgumentError("Last-Event-ID is not the id of an event, which is an index");
  }
  std::make_shared<EventStream>(call, std::move(request))->ReadOn(call.exchange);
  return absl::OkStatus();
}

absl::Status ServeStream(Admitted& call) { return StartEvents(call, StartRead(call)); }

absl::Status ServeStreamUrl(Admitted& call) {
  v1::ReadTopicRequest request;
  request.set_namespace_(call.ticket.given.name);
  request.set_id(call.ticket.given.id);
  request.set_topic(call.ticket.options.topic());
  ReadPosition(call.parameters, request);
  return StartEvents(call, std::move(request));
}

}  // namespace

void AdaptToStreamUrl(const Request& request, Response& response) {
  if (!request.path.starts_with(kStreamPath)) return;
  // An EventSource gives up for good after any status but 200.
  if (response.status == 429 || response.status == 503) {
    response = {.body = "retry: 1000\n\n", .type = "text/event-stream"};
  }
  response.headers +=
      "Access-Control-Allow-Origin: *\r\nAccess-Control-Allow-Headers: Last-Event-ID\r\n";
}

std::vector<Route> TopicRoutes() {
  return {{"GET", "/v1/read", Route::Guard::kCredential, ServeRead},
          {"GET", "/v1/stream", Route::Guard::kCredential, ServeStream},
          {.method = "GET",
           .path = absl::StrCat(kStreamPath, "*"),
           .guard = Route::Guard::kTicket,
           .serve = ServeStreamUrl,
           .streams = true}};
}

}  // namespace promised::server::http
