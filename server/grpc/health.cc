#include "server/grpc/health.h"

#include <utility>

#include <vector>
#include "promised/v1/promised.pb.h"

namespace promised::server {
namespace {

using HealthRequest = grpc::health::v1::HealthCheckRequest;
using HealthResponse = grpc::health::v1::HealthCheckResponse;

bool IsAboutUs(const HealthRequest& request) {
  return request.service().empty() ||
         request.service() == v1::Promise::descriptor()->file()->service(0)->full_name();
}

HealthResponse ResponseOf(HealthResponse::ServingStatus status) {
  HealthResponse response;
  response.set_status(status);
  return response;
}

HealthResponse ResponseOf(bool serving) {
  return ResponseOf(serving ? HealthResponse::SERVING : HealthResponse::NOT_SERVING);
}

void WriteLast(const std::shared_ptr<WritingCall>& call, const HealthResponse& response) {
  call->stream.WriteAndFinish(Serialize(response), {}, grpc::Status::OK, Then([call](bool) {}));
}

}  // namespace

// Forgets a call whose caller has gone.
class Health::Watcher final : public OpenCall {
 public:
  Watcher(Health& health, const std::shared_ptr<WritingCall>& call, Quota::Share share)
      : health_(health), call_(call), share_(std::move(share)) {}

  void Close(const absl::Status&) override {
    const MutexLock lock(health_.mutex_);
    health_.watching_.erase(call_.lock());
  }

 private:
  Health& health_;
  const std::weak_ptr<WritingCall> call_;
  const Quota::Share share_;
};

Health::Health(const Readiness& readiness)
    : readiness_(readiness), raw_(*HealthRequest::descriptor()->file()->service(0)) {}

void Health::Accept(grpc::ServerCompletionQueue& queue, LiveCalls& live) {
  const auto check = [this](const auto& call, const HealthRequest& request) {
    Check(call, request);
  };
  const auto watch = [this](const auto& call, const HealthRequest& request) {
    Watch(call, request);
  };
  server::Accept(
      Endpoint{raw_, queue, live, raw_.IndexOf("Check")},
      std::make_shared<const Handler<UnaryCall>>(Parsing<HealthRequest, UnaryCall>(check)));
  server::Accept(Endpoint{raw_, queue, live, raw_.IndexOf("Watch")},
                 std::make_shared<const Handler<WritingCall>>(
                     Parsing<HealthRequest, WritingCall>(watch, true)));
}

void Health::Check(const std::shared_ptr<UnaryCall>& call, const HealthRequest& request) {
  if (IsAboutUs(request)) return Respond(call, ResponseOf(readiness_.status().ok()));
  Finish(call, absl::NotFoundError("this server has no such service"));
}

void Health::Watch(const std::shared_ptr<WritingCall>& call, const HealthRequest& request) {
  // No service is ever added, so that answer is final.
  if (!IsAboutUs(request)) return WriteLast(call, ResponseOf(HealthResponse::SERVICE_UNKNOWN));
  // Anyone may call this, so it has a limit of its own.
  Quota::Share share = watchers_.TryTake(1);
  if (!share)
    return Finish(call, absl::ResourceExhaustedError("too many watch this server's health"));
  call->open = std::make_shared<Watcher>(*this, call, std::move(share));
  Tell(call, std::nullopt);
}

void Health::Tell(const std::shared_ptr<WritingCall>& call, std::optional<bool> told) {
  const MutexLock lock(mutex_);
  if (stopped_) return WriteLast(call, ResponseOf(false));
  const bool serving = readiness_.status().ok();
  if (told == serving) {
    watching_.emplace(call, serving);
    return;
  }
  call->stream.Write(Serialize(ResponseOf(serving)), Then([this, call, serving](bool ok) {
                       if (ok && call->open) Tell(call, serving);
                     }));
}

void Health::Update() {
  MutexLock lock(mutex_);
  const bool serving = readiness_.status().ok();
  std::vector<std::shared_ptr<WritingCall>> behind;
  for (const auto& [call, told] : watching_) {
    if (told != serving || stopped_) behind.push_back(call);
  }
  for (const std::shared_ptr<WritingCall>& call : behind) watching_.erase(call);
  lock.unlock();
  for (const std::shared_ptr<WritingCall>& call : behind) Tell(call, std::nullopt);
}

void Health::Stop() {
  MutexLock lock(mutex_);
  stopped_ = true;
  lock.unlock();
  Update();
}

}  // namespace promised::server
