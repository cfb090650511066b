#pragma once

// The calls of promised.proto, apart from any transport. Each validates its
// request and checks that its caller may make it, and none blocks. Thread-safe.

#include <memory>

#include <string>
#include "promised/v1/promised.pb.h"
#include "server/access/callback_ticket.h"
#include "server/access/grant.h"
#include "server/commit/context.h"
#include "server/commit/namespaces.h"
#include "server/monitoring/readiness.h"
#include "server/service/open_calls.h"
#include "server/service/reply.h"
#include "server/service/session.h"

namespace promised::server {

class Service {
 public:
  explicit Service(Context& context) : context_(context), namespaces_(context) {}

  // Restores what is stored. Before any call.
  // Status reports on `readiness`, if there is one, which must outlive every call.
  absl::Status Start(const Readiness* readiness = nullptr) {
    readiness_ = readiness;
    return namespaces_.Start();
  }
  // Ends waits and streams, later ones too, with UNAVAILABLE.
  void Stop() { open_calls_.CloseAll(); }
  // Ends the waits and streams of callers whose tokens have been revoked.
  void CloseRevoked() { open_calls_.CloseRevoked(); }

  // Any call that is an Operation. A failure is the status, not Answer.error.
  void Run(const Caller& caller, v1::Operation operation, Reply<v1::Answer> reply);
  void Batch(const Caller& caller, v1::BatchRequest request, Reply<v1::BatchResponse> reply);
  void List(const Caller& caller, v1::ListRequest request, Reply<v1::ListResponse> reply);
  void ListQueues(const Caller& caller, v1::ListQueuesRequest request,
                  Reply<v1::ListQueuesResponse> reply);
  void ListNamespaces(const Caller& caller, v1::ListNamespacesRequest request,
                      Reply<v1::ListNamespacesResponse> reply);
  void ListInputs(const Caller& caller, v1::ListInputsRequest request,
                  Reply<v1::ListInputsResponse> reply);
  void ReadValue(const Caller& caller, v1::ReadValueRequest request,
                 Reply<v1::ReadValueResponse> reply);
  // The same for a front with no limit on its responses, so that no content comes in parts.
  void ReadWholeValue(const Caller& caller, v1::ReadValueRequest request,
                      Reply<v1::ReadValueResponse> reply);
  void ReadJournal(const Caller& caller, v1::ReadJournalRequest request,
                   Reply<v1::ReadJournalResponse> reply);
  void Explain(const Caller& caller, v1::ExplainRequest request, Reply<v1::ExplainResponse> reply);
  void Status(const Caller& caller, v1::StatusRequest request, Reply<v1::StatusResponse> reply);
  void CallbackUrl(const Caller& caller, v1::CallbackUrlRequest request,
                   Reply<v1::CallbackUrlResponse> reply);
  void StreamUrl(const Caller& caller, v1::StreamUrlRequest request,
                 Reply<v1::StreamUrlResponse> reply);

  // Each of these calls stays open only while the front keeps the returned object.
  [[nodiscard]] std::shared_ptr<OpenCall> Wait(const Caller& caller, const v1::WaitRequest& request,
                                               Reply<v1::WaitResponse> reply);
  [[nodiscard]] std::shared_ptr<OpenCall> Lease(const Caller& caller,
                                                const v1::LeaseRequest& request,
                                                Reply<v1::LeaseResponse> reply);
  [[nodiscard]] std::shared_ptr<OpenCall> ReadTopic(const Caller& caller,
                                                    const v1::ReadTopicRequest& request,
                                                    Reply<v1::ReadTopicResponse> reply);
  [[nodiscard]] std::shared_ptr<OpenCall> Advance(const Caller& caller,
                                                  const v1::AdvanceRequest& request,
                                                  Reply<v1::AdvanceResponse> reply);
  absl::StatusOr<std::shared_ptr<Source<v1::WatchResponse>>> Watch(const Caller& caller,
                                                                   v1::WatchRequest request);
  absl::StatusOr<std::shared_ptr<Source<v1::ExportResponse>>> Export(
      const Caller& caller, const v1::ExportRequest& request);
  [[nodiscard]] std::shared_ptr<Session> OpenSession(const Caller& caller);

  // A forged ticket, and one with no options whose promise is gone, give the same NOT_FOUND.
  void Redeem(CallbackTicket ticket, Reply<RedeemedTicket> reply);

  void CountIgnoredCallback() { context_.metrics.CountIgnoredCallback(); }

  absl::StatusOr<std::string> MetricsText(const Caller& caller, bool ready);

 private:
  template <typename Request>
  absl::Status Admit(const Caller& caller, const Request& request);
  // Counts a refusal, and gives it back.
  absl::Status Refusal(absl::Status why);
  // Wraps `reply` so that the call is timed and its response is redacted.
  template <typename Response>
  Reply<Response> Answering(const Caller& caller, const char* method,
                            const std::shared_ptr<CommitLoop>& loop, Reply<Response> reply);

  // Answers from a snapshot that is taken after a turn of the commit loop, so every deadline that
  // has passed has fired. `inspect` runs on the loop, and gets the promise that the request names,
  // if any. It may start the response, and `read` is given what it returns.
  template <typename Request, typename Response, typename Inspect, typename Read>
  void Query(const Caller& caller, const char* method, Request request, Reply<Response> reply,
             Inspect inspect, Read read);

  void ReadValueUpTo(std::size_t part_bytes, const Caller& caller, v1::ReadValueRequest request,
                     Reply<v1::ReadValueResponse> reply);
  [[nodiscard]] absl::Status CheckHasUrl() const;

  template <typename Request, typename Response>
  std::shared_ptr<OpenCall> StartWait(const Caller& caller, const Request& request,
                                      Reply<Response> reply);

  Context& context_;
  const Readiness* readiness_ = nullptr;
  Namespaces namespaces_;
  OpenCalls open_calls_;
};

}  // namespace promised::server
