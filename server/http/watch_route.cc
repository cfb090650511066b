// A watch as server-sent events.

#include <optional>
#include <utility>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "proto/json/writer.h"
#include "server/http/route.h"

namespace promised::server::http {
namespace {

using Settlements = std::shared_ptr<Source<v1::WatchResponse>>;
using MaybeMore = std::optional<v1::WatchResponse>;

// An id with no data moves a client's Last-Event-ID, and is not shown to it.
std::string EventsOf(const v1::WatchResponse& response) {
  std::string events;
  std::optional<std::uint64_t> last;
  for (const v1::Promise& promise : response.promises()) {
    last = promise.revision();
    absl::StrAppend(&events, "id: ", *last,
                    "\ndata: ", api::PromiseJson(promise, api::KeepReference), "\n\n");
  }
  if (last != response.revision()) absl::StrAppend(&events, "id: ", response.revision(), "\n\n");
  return events;
}

enum class Progress : std::uint8_t { kNew, kReconnected, kBegun };

// Asks for each response once the last has gone. Until the first, an error can still be a status.
void SendEvents(const std::shared_ptr<Exchange>& exchange, const Settlements& source,
                Progress progress) {
  source->Next(
      Resuming<MaybeMore>(exchange, [source, progress](const std::shared_ptr<Exchange>& resumed,
                                                       const absl::StatusOr<MaybeMore>& next) {
        if (!next.ok() && progress != Progress::kBegun) {
          return resumed->Respond(ErrorResponse(next.status()));
        }
        // A browser's EventSource reconnects after every stream, until it gets this status.
        if (progress == Progress::kReconnected && source->finished() && *next &&
            (*next)->promises().empty()) {
          return resumed->Respond({.status = 204});
        }
        if (!next.ok()) return resumed->Stream(ErrorEvent(next.status()), nullptr);
        if (!*next) return resumed->Stream("event: end\ndata: {}\n\n", nullptr);
        resumed->Stream(EventsOf(**next),
                        [resumed, source] { SendEvents(resumed, source, Progress::kBegun); });
      }));
}

absl::Status ServeWatch(Admitted& call) {
  auto request = call.Start<v1::WatchRequest>();
  for (std::string& id : call.parameters.All("id")) request.add_ids(std::move(id));
  request.set_prefix(call.parameters.Text("prefix").value_or(""));
  *request.mutable_tags() = call.parameters.Tags();
  request.set_parent(call.parameters.Text("parent").value_or(""));
  request.set_allow_missing(call.parameters.Flag("allow_missing"));
  if (const auto after = call.parameters.Number("after_revision"))
    request.set_after_revision(*after);
  PROMISED_RETURN_IF_ERROR(call.parameters.Finish());
  // A client that reconnects repeats its URL, so the header wins.
  const std::string last(call.exchange->request().Header("last-event-id"));
  if (!last.empty()) {
    std::uint64_t revision = 0;
    if (!absl::SimpleAtoi(last, &revision)) {
      return absl::InvalidArgumentError(
          "Last-Event-ID is not the id of an event, which is a revision");
    }
    request.set_after_revision(revision);
  }
  PROMISED_ASSIGN_OR_RETURN(const Settlements source,
                            call.backend.service.Watch(call.caller, std::move(request)));
  call.exchange->Hold(source);
  SendEvents(call.exchange, source, last.empty() ? Progress::kNew : Progress::kReconnected);
  return absl::OkStatus();
}

}  // namespace

Route WatchRoute() { return {"GET", "/v1/watch", Route::Guard::kCredential, ServeWatch}; }

}  // namespace promised::server::http
