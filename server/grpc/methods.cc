#include "server/grpc/methods.h"

#include <functional>
#include <memory>
#include <type_traits>
#include <utility>

#include "proto/operations/table.h"

namespace promised::server {
namespace {

// How many calls of each method may begin before a queue's thread next runs. gRPC holds any more
// until it does. The number is small because Debian's gRPC is built with a check that searches all
// of a queue's outstanding operations whenever one completes.
constexpr int kCallsAwaited = 4;

template <typename Response>
Reply<Response> ReplyTo(const CallPtr& call) {
  return [call](const absl::StatusOr<Response>& response) {
    response.ok() ? call->Respond(*response) : call->Finish(response.status());
  };
}

// Gives `serve` each call, with its one request.
template <typename Request, typename Serve>
Handler WithRequest(Serve serve, bool stays_open = false) {
  return {[serve](const CallPtr& call) { call->Read(Parsing<Request>(call, serve)); }, stays_open};
}

template <typename Request, typename Response>
Handler Unary(Service& service, void (Service::*method)(const Caller&, Request, Reply<Response>)) {
  return WithRequest<Request>([&service, method](const CallPtr& call, Request request) {
    (service.*method)(call->caller(), std::move(request), ReplyTo<Response>(call));
  });
}

template <typename Response>
void RespondWithAnswer(Call& call, v1::Answer& answer) {
  Response response;
  if constexpr (requires { response.result(); }) response.set_result(answer.result());
  if constexpr (requires { response.promise(); })
    response.set_allocated_promise(answer.release_promise());
  if constexpr (requires { response.affected(); })
    response.set_allocated_affected(answer.release_affected());
  if constexpr (requires { response.queue(); })
    response.set_allocated_queue(answer.release_queue());
  if constexpr (requires { response.journal(); })
    response.set_allocated_journal(answer.release_journal());
  if constexpr (requires { response.item(); }) response.set_allocated_item(answer.release_item());
  call.Respond(response);
}

// Serves the unary method of one operation.
template <typename Op>
Handler OneOperation(Service& service, const api::Row<Op>& row) {
  return WithRequest<typename Op::Request>([&service, field = row.mutable_request](
                                               const CallPtr& call, typename Op::Request request) {
    v1::Operation operation;
    (operation.*field)()->Swap(&request);
    service.Run(call->caller(), std::move(operation), [call](absl::StatusOr<v1::Answer> answer) {
      answer.ok() ? RespondWithAnswer<typename Op::Response>(*call, *answer)
                  : call->Finish(answer.status());
    });
  });
}

template <typename Request, typename Response>
Handler Waiting(Service& service,
                std::shared_ptr<OpenCall> (Service::*method)(const Caller&, const Request&,
                                                             Reply<Response>)) {
  return WithRequest<Request>(
      [&service, method](const CallPtr& call, const Request& request) {
        call->Hold((service.*method)(call->caller(), request, ReplyTo<Response>(call)));
      },
      true);
}

template <typename Parameter, typename Opened>
Handler Streaming(Service& service, Opened (Service::*method)(const Caller&, Parameter)) {
  using Request = std::remove_cvref_t<Parameter>;
  return WithRequest<Request>(
      [&service, method](const CallPtr& call, Request&& request) {
        const Opened source = (service.*method)(call->caller(), std::forward<Parameter>(request));
        if (!source.ok()) return call->Finish(source.status());
        call->Hold(*source);
        SendAll(call, *source);
      },
      true);
}

// Protobuf's own blocks start so small that a message of many calls would need dozens.
google::protobuf::ArenaOptions ArenaForCalls() {
  google::protobuf::ArenaOptions options;
  options.start_block_size = std::size_t{8} << 10;
  options.max_block_size = std::size_t{64} << 10;
  return options;
}

void ReceiveAll(const CallPtr& call, const std::shared_ptr<Session>& session) {
  call->Read([call, session](bool ok) {
    if (!ok) return session->HalfClose();
    google::protobuf::Arena arena(ArenaForCalls());
    auto& request = *v1::SessionRequest::default_instance().New(&arena);
    const absl::Status status = call->Parse(request);
    if (!status.ok()) return session->Close(status);
    session->Receive(std::move(request), [call, session] { ReceiveAll(call, session); });
  });
}

Handler SessionHandler(Service& service) {
  return {[&service](const CallPtr& call) {
            const std::shared_ptr<Session> session = service.OpenSession(call->caller());
            call->Hold(session);
            ReceiveAll(call, session);
            SendAll<v1::SessionResponse>(call, session);
          },
          true};
}

Handler Admitting(const Backend& backend, Handler handler) {
  return {[&backend, serve = std::move(handler.serve)](const CallPtr& call) {
            const Authenticator& authenticator = backend.authenticator;
            absl::StatusOr<Caller> caller =
                authenticator.Authenticate(authenticator.needs_token() ? call->authorization() : "",
                                           [&] { return call->context().peer(); });
            const absl::Status status = caller.ok() ? backend.readiness.stall() : caller.status();
            if (!status.ok()) return call->Finish(status);
            call->Admit(*std::move(caller));
            serve(call);
          },
          handler.stays_open};
}

}  // namespace

void AcceptAllMethods(const Backend& backend, RawService& raw, grpc::ServerCompletionQueue& queue,
                      LiveCalls& live) {
  Service& service = backend.service;
  const auto serve = [&](const char* name, Handler handler) {
    const Endpoint endpoint{raw, queue, live, raw.IndexOf(name)};
    const auto shared = std::make_shared<const Handler>(Admitting(backend, std::move(handler)));
    for (int i = 0; i < kCallsAwaited; ++i) Call::Accept(endpoint, shared);
  };
  api::ForEachRow([&]<typename Op>(const api::Row<Op>& row) {
    serve(Op::kMethod, OneOperation(service, row));
  });
  serve("CallbackUrl", Unary(service, &Service::CallbackUrl));
  serve("StreamUrl", Unary(service, &Service::StreamUrl));
  serve("ReadTopic", Waiting(service, &Service::ReadTopic));
  serve("Advance", Waiting(service, &Service::Advance));
  serve("Lease", Waiting(service, &Service::Lease));
  serve("Wait", Waiting(service, &Service::Wait));
  serve("Watch", Streaming(service, &Service::Watch));
  serve("List", Unary(service, &Service::List));
  serve("ListQueues", Unary(service, &Service::ListQueues));
  serve("ListNamespaces", Unary(service, &Service::ListNamespaces));
  serve("ListInputs", Unary(service, &Service::ListInputs));
  serve("ReadValue", Unary(service, &Service::ReadValue));
  serve("ReadJournal", Unary(service, &Service::ReadJournal));
  serve("Explain", Unary(service, &Service::Explain));
  serve("Status", Unary(service, &Service::Status));
  serve("Export", Streaming(service, &Service::Export));
  serve("Batch", Unary(service, &Service::Batch));
  serve("Session", SessionHandler(service));
}

}  // namespace promised::server
