#pragma once

// The calls of promised.proto, apart from any transport. Each validates its
// request, and none blocks. Thread-safe.

#include <memory>

#include "promised/v1/promised.pb.h"
#include "server/context.h"
#include "server/namespaces.h"
#include "server/service/open_calls.h"
#include "server/service/reply.h"
#include "server/service/session.h"

namespace promised::server {

class Service {
 public:
  explicit Service(Context& context) : context_(context), namespaces_(context) {}

  // Restores what is stored. Before any call.
  absl::Status Start() { return namespaces_.Start(); }
  // Ends waits and streams, later ones too, with UNAVAILABLE.
  void Stop() { open_calls_.CloseAll(); }

  // Any call that is an Operation. A failure is the status, not Answer.error.
  void Run(v1::Operation operation, Reply<v1::Answer> reply);
  void Batch(v1::BatchRequest request, Reply<v1::BatchResponse> reply);
  void List(v1::ListRequest request, Reply<v1::ListResponse> reply);
  void ListInputs(v1::ListInputsRequest request, Reply<v1::ListInputsResponse> reply);
  void ReadValue(v1::ReadValueRequest request, Reply<v1::ReadValueResponse> reply);
  void Explain(v1::ExplainRequest request, Reply<v1::ExplainResponse> reply);
  void Status(v1::StatusRequest request, Reply<v1::StatusResponse> reply);

  // These last only while the caller keeps what they return.
  [[nodiscard]] std::shared_ptr<OpenCall> Wait(const v1::WaitRequest& request,
                                               Reply<v1::WaitResponse> reply);
  [[nodiscard]] std::shared_ptr<OpenCall> Lease(const v1::LeaseRequest& request,
                                                Reply<v1::LeaseResponse> reply);
  absl::StatusOr<std::shared_ptr<Source<v1::WatchResponse>>> Watch(v1::WatchRequest request);
  absl::StatusOr<std::shared_ptr<Source<v1::ExportResponse>>> Export(
      const v1::ExportRequest& request);
  [[nodiscard]] std::shared_ptr<Session> OpenSession();

 private:
  // Answers from a snapshot that is taken after a turn of the commit loop, and
  // so shows every deadline that has come. `look` runs on the loop, with the
  // promise that the request names if it names one. It may start the response,
  // and `read` is given what it returns.
  template <typename Request, typename Response, typename Look, typename Read>
  void Query(Request request, Reply<Response> reply, Look look, Read read);

  template <typename Request, typename Response>
  std::shared_ptr<OpenCall> StartWait(const Request& request, Reply<Response> reply);

  Context& context_;
  Namespaces namespaces_;
  OpenCalls open_calls_;
};

}  // namespace promised::server
