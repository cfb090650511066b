#include "server/grpc/methods.h"

#include <functional>
#include <memory>
#include <type_traits>
#include <utility>

#include "proto/operations/table.h"

namespace promised::server {
namespace {

// How many calls of each method may begin before a queue's thread next runs.
constexpr int kCallsAwaited = 64;

template <typename Response>
Reply<Response> ReplyTo(const std::shared_ptr<UnaryCall>& call) {
  return [call](const absl::StatusOr<Response>& response) {
    response.ok() ? Respond(call, *response) : Finish(call, response.status());
  };
}

template <typename Request, typename Response>
Handler<UnaryCall> Unary(Service& service,
                         void (Service::*method)(const Caller&, Request, Reply<Response>)) {
  return Parsing<Request, UnaryCall>([&service, method](const auto& call, Request request) {
    (service.*method)(call->caller, std::move(request), ReplyTo<Response>(call));
  });
}

template <typename Response>
void RespondWithAnswer(const std::shared_ptr<UnaryCall>& call, v1::Answer& answer) {
  Response response;
  if constexpr (requires { response.result(); }) response.set_result(answer.result());
  response.set_allocated_promise(answer.release_promise());
  Respond(call, response);
}

// Serves the unary method of one operation. `request_of` picks that operation's field.
Handler<UnaryCall> OneOperation(
    Service& service, std::function<google::protobuf::Message*(v1::Operation&)> request_of,
    void (*respond)(const std::shared_ptr<UnaryCall>&, v1::Answer&)) {
  return {[&service, request_of = std::move(request_of),
           respond](const std::shared_ptr<UnaryCall>& call) {
    v1::Operation operation;
    const absl::Status status = Parse(call->request, *request_of(operation));
    if (!status.ok()) return Finish(call, status);
    service.Run(call->caller, std::move(operation),
                [call, respond](absl::StatusOr<v1::Answer> answer) {
                  answer.ok() ? respond(call, *answer) : Finish(call, answer.status());
                });
  }};
}

template <typename Request, typename Response>
Handler<UnaryCall> Waiting(Service& service, std::shared_ptr<OpenCall> (Service::*method)(
                                                 const Caller&, const Request&, Reply<Response>)) {
  return Parsing<Request, UnaryCall>(
      [&service, method](const auto& call, const Request& request) {
        call->open = (service.*method)(call->caller, request, ReplyTo<Response>(call));
      },
      true);
}

template <typename Parameter, typename Opened>
Handler<WritingCall> Streaming(Service& service,
                               Opened (Service::*method)(const Caller&, Parameter)) {
  using Request = std::remove_cvref_t<Parameter>;
  return Parsing<Request, WritingCall>(
      [&service, method](const auto& call, Request&& request) {
        const Opened source = (service.*method)(call->caller, std::forward<Parameter>(request));
        if (!source.ok()) return Finish(call, source.status());
        call->open = *source;
        SendAll(call, *source);
      },
      true);
}

void ReceiveAll(const std::shared_ptr<DuplexCall>& call, const std::shared_ptr<Session>& session) {
  call->stream.Read(&call->request, Then([call, session](bool ok) {
    if (!ok) return session->HalfClose();
    v1::SessionRequest request;
    const absl::Status status = Parse(call->request, request);
    if (!status.ok()) return session->Close(status);
    session->Receive(std::move(request), [call, session] { ReceiveAll(call, session); });
  }));
}

Handler<DuplexCall> SessionHandler(Service& service) {
  return {[&service](const std::shared_ptr<DuplexCall>& call) {
            const std::shared_ptr<Session> session = service.OpenSession(call->caller);
            call->open = session;
            ReceiveAll(call, session);
            SendAll<DuplexCall, v1::SessionResponse>(call, session);
          },
          true};
}

std::string_view AuthorizationOf(const grpc::ServerContext& context) {
  const auto& metadata = context.client_metadata();
  const auto found = metadata.find("authorization");
  if (found == metadata.end()) return {};
  return {found->second.data(), found->second.size()};
}

template <typename AnyCall>
Handler<AnyCall> Authenticating(const Authenticator& authenticator, Handler<AnyCall> handler) {
  return {[&authenticator, serve = std::move(handler.serve)](const std::shared_ptr<AnyCall>& call) {
            absl::StatusOr<Caller> caller = authenticator.Authenticate(
                authenticator.needs_token() ? AuthorizationOf(call->context) : "",
                [&] { return call->context.peer(); });
            if (!caller.ok()) return Finish(call, caller.status());
            call->caller = *std::move(caller);
            serve(call);
          },
          handler.stays_open};
}

}  // namespace

void AcceptAllMethods(Service& service, const Authenticator& authenticator, RawService& raw,
                      grpc::ServerCompletionQueue& queue, LiveCalls& live) {
  const auto serve = [&]<typename AnyCall>(const char* name, Handler<AnyCall> handler) {
    const Endpoint endpoint{raw, queue, live, raw.IndexOf(name)};
    const auto shared =
        std::make_shared<const Handler<AnyCall>>(Authenticating(authenticator, std::move(handler)));
    for (int i = 0; i < kCallsAwaited; ++i) Accept(endpoint, shared);
  };
  api::ForEachRow([&]<typename Op>(const api::Row<Op>& row) {
    serve(Op::kMethod, OneOperation(service, std::mem_fn(row.mutable_request),
                                    RespondWithAnswer<typename Op::Response>));
  });
  serve("CallbackUrl", Unary(service, &Service::CallbackUrl));
  serve("Lease", Waiting(service, &Service::Lease));
  serve("Wait", Waiting(service, &Service::Wait));
  serve("Watch", Streaming(service, &Service::Watch));
  serve("List", Unary(service, &Service::List));
  serve("ListInputs", Unary(service, &Service::ListInputs));
  serve("ReadValue", Unary(service, &Service::ReadValue));
  serve("Explain", Unary(service, &Service::Explain));
  serve("Status", Unary(service, &Service::Status));
  serve("Export", Streaming(service, &Service::Export));
  serve("Batch", Unary(service, &Service::Batch));
  serve("Session", SessionHandler(service));
}

}  // namespace promised::server
