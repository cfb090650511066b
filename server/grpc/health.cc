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

}  // namespace

// Forgets a call whose caller has gone.
class Health::Watcher final : public OpenCall {
 public:
  Watcher(Health& health, const CallPtr& call, Quota::Share share)
      : health_(health), call_(call), share_(std::move(share)) {}

  void Close(const absl::Status&) override {
    const MutexLock lock(health_.mutex_);
    health_.watching_.erase(call_.lock());
  }

 private:
  Health& health_;
  const std::weak_ptr<Call> call_;
  const Quota::Share share_;
};

Health::Health(const Readiness& readiness)
    : readiness_(readiness), raw_(*HealthRequest::descriptor()->file()->service(0)) {}

std::string Health::name() {
  return std::string(HealthRequest::descriptor()->file()->service(0)->full_name());
}

void Health::Accept(grpc::ServerCompletionQueue& queue, LiveCalls& live, AnonymousReads& reads) {
  const auto accept = [&](const char* name, auto method, bool stays_open) {
    const auto serve = [this, method, &reads](const CallPtr& call) {
      reads.Read(call, Parsing<HealthRequest>(call, std::bind_front(method, this)));
    };
    Call::Accept({raw_, queue, live, raw_.IndexOf(name)},
                 std::make_shared<const Handler>(Handler{serve, stays_open}));
  };
  accept("Check", &Health::Check, false);
  accept("Watch", &Health::Watch, true);
}

void Health::Check(const CallPtr& call, const HealthRequest& request) {
  if (!IsAboutUs(request)) {
    return call->Finish(absl::NotFoundError("this server has no such service"));
  }
  // The standard response has no room for a reason.
  const absl::Status ready = readiness_.status();
  if (!ready.ok()) call->context().AddTrailingMetadata("not-ready", std::string(ready.message()));
  call->Respond(ResponseOf(ready.ok()));
}

void Health::Watch(const CallPtr& call, const HealthRequest& request) {
  // No service is ever added, so that answer is final.
  if (!IsAboutUs(request)) return call->Respond(ResponseOf(HealthResponse::SERVICE_UNKNOWN));
  // Anyone may call this, so it has a limit of its own.
  Quota::Share share = watchers_.TryTake(1);
  if (!share) {
    return call->Finish(absl::ResourceExhaustedError("too many watch this server's health"));
  }
  call->Hold(std::make_shared<Watcher>(*this, call, std::move(share)));
  if (!call->over()) Tell(call, std::nullopt);
}

void Health::Tell(const CallPtr& call, std::optional<bool> told) {
  const MutexLock lock(mutex_);
  if (stopped_) return call->Respond(ResponseOf(false));
  const bool serving = readiness_.status().ok();
  if (told == serving) {
    watching_.emplace(call, serving);
    return;
  }
  call->Write(ResponseOf(serving), [this, call, serving](bool ok) {
    if (ok && !call->over()) Tell(call, serving);
  });
}

void Health::Update() {
  MutexLock lock(mutex_);
  const bool serving = readiness_.status().ok();
  std::vector<CallPtr> behind;
  for (const auto& [call, told] : watching_) {
    if (told != serving || stopped_) behind.push_back(call);
  }
  for (const CallPtr& call : behind) watching_.erase(call);
  lock.unlock();
  for (const CallPtr& call : behind) Tell(call, std::nullopt);
}

void Health::Stop() {
  MutexLock lock(mutex_);
  stopped_ = true;
  lock.unlock();
  Update();
}

}  // namespace promised::server
