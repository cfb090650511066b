#include "server/grpc/health.h"

#include <utility>

#include "promised/v1/promised.pb.h"

namespace promised::server {
namespace {

using Question = grpc::health::v1::HealthCheckRequest;
using Verdict = grpc::health::v1::HealthCheckResponse;

Verdict Judge(const Question& question, bool stopped) {
  Verdict verdict;
  verdict.set_status(stopped ? Verdict::NOT_SERVING : Verdict::SERVING);
  if (!question.service().empty() &&
      question.service() != v1::Promise::descriptor()->file()->service(0)->full_name()) {
    verdict.set_status(Verdict::SERVICE_UNKNOWN);
  }
  return verdict;
}

void SayStopped(const std::shared_ptr<WritingCall>& call) {
  call->stream.WriteAndFinish(Serialize(Judge({}, true)), {}, grpc::Status::OK,
                              Then([call](bool) {}));
}

}  // namespace

// Forgets a call whose caller has gone.
class Health::Watcher final : public OpenCall {
 public:
  Watcher(Health& health, const std::shared_ptr<WritingCall>& call)
      : health_(health), call_(call) {}

  void Close(const absl::Status&) override {
    const std::lock_guard lock(health_.mutex_);
    health_.watching_.erase(call_.lock());
  }

 private:
  Health& health_;
  const std::weak_ptr<WritingCall> call_;
};

Health::Health() : raw_(*Question::descriptor()->file()->service(0)) {}

void Health::Accept(grpc::ServerCompletionQueue& queue, LiveCalls& live) {
  const auto check = [this](const auto& call, const Question& question) { Check(call, question); };
  const auto watch = [this](const auto& call, const Question& question) { Watch(call, question); };
  server::Accept(Endpoint{raw_, queue, live, raw_.IndexOf("Check")},
                 std::make_shared<const Handler<UnaryCall>>(Parsing<Question, UnaryCall>(check)));
  server::Accept(
      Endpoint{raw_, queue, live, raw_.IndexOf("Watch")},
      std::make_shared<const Handler<WritingCall>>(Parsing<Question, WritingCall>(watch, true)));
}

void Health::Check(const std::shared_ptr<UnaryCall>& call, const Question& question) {
  std::unique_lock lock(mutex_);
  const Verdict verdict = Judge(question, stopped_);
  lock.unlock();
  if (verdict.status() != Verdict::SERVICE_UNKNOWN) return Respond(call, verdict);
  Finish(call, absl::NotFoundError("this server has no such service"));
}

void Health::Watch(const std::shared_ptr<WritingCall>& call, const Question& question) {
  call->open = std::make_shared<Watcher>(*this, call);
  call->stream.Write(Serialize(Judge(question, false)), Then([this, call](bool ok) {
                       if (!ok || !call->open) return;
                       const std::lock_guard lock(mutex_);
                       if (stopped_) return SayStopped(call);
                       watching_.insert(call);
                     }));
}

void Health::Stop() {
  std::unique_lock lock(mutex_);
  stopped_ = true;
  const auto watching = std::exchange(watching_, {});
  lock.unlock();
  for (const std::shared_ptr<WritingCall>& call : watching) SayStopped(call);
}

}  // namespace promised::server
