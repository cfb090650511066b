#include "promised/worker.h"

#include <unordered_set>
#include <utility>

#include "client/cpp/api/connection.h"
#include "client/cpp/api/conversions.h"
#include "client/cpp/worker/leases.h"

namespace promised {

// The half of a worker that lives on its loop. The connection's thread holds it only weakly.
class Worker::Runner : public std::enable_shared_from_this<Runner> {
 public:
  Runner(std::shared_ptr<remote::Connection> connection, Handler handler)
      : connection_(std::move(connection)), handler_(std::move(handler)) {}

  void Start(std::string queue, const WorkerOptions& options) {
    leases_ = std::make_shared<remote::Leases>(
        *connection_, std::move(queue), options,
        remote::Leases::Handlers{.on_task = OnLoop(&Runner::Run),
                                 .on_withdrawn = OnLoop(&Runner::Withdraw),
                                 .on_drained = OnLoop(&Runner::End)});
    leases_->Start();
  }

  void Drain() { leases_->Drain(); }

  // Notices are posted, because a worker may be destroyed along with its loop.
  void Stop() {
    stopped_ = true;
    leases_->Stop();
    for (const Held& lease : running_) {
      lease->withdrawn = true;
      if (lease->on_withdrawn) loop_.Post(std::exchange(lease->on_withdrawn, nullptr));
    }
  }

  void Abandon() {
    Stop();
    drained_.Resolve();
  }

  Promise<void> done() const { return done_; }

 private:
  using Held = std::shared_ptr<remote::HeldLease>;

  template <typename X>
  absl::AnyInvocable<void(X)> OnLoop(void (Runner::*step)(const X&)) {
    return [loop = loop_, weak = weak_from_this(), step](X x) {
      loop.Post([weak, step, x = std::move(x)] {
        if (const std::shared_ptr<Runner> self = weak.lock()) (*self.*step)(x);
      });
    };
  }

  void Run(const Held& lease) {
    if (stopped_) return;
    if (lease->withdrawn) return leases_->Finish(lease->token, Completion());
    lease->running = true;
    running_.insert(lease);
    const auto finish = [weak = weak_from_this(), lease](const Completion& completion) {
      lease->running = false;
      lease->on_withdrawn = nullptr;
      if (const std::shared_ptr<Runner> self = weak.lock()) {
        self->running_.erase(lease);
        self->leases_->Finish(lease->token, completion);
      }
    };
    handler_(Task(lease)).Then(finish, [finish](const Reason& reason) {
      finish(Completion::Reject(remote::ReasonToSend(reason)));
    });
  }

  void Withdraw(const Held& lease) { lease->GiveNotice(); }

  void End(const absl::Status& status) {
    if (status.ok()) {
      drained_.Resolve();
    } else {
      drained_.Reject(status);
    }
  }

  const std::shared_ptr<remote::Connection> connection_;
  const Handler handler_;
  const LoopHandle loop_ = Loop::Current().handle();
  const Deferred<void> drained_;
  const Promise<void> done_ = drained_.promise();
  std::shared_ptr<remote::Leases> leases_;
  std::unordered_set<Held> running_;
  bool stopped_ = false;
};

void Worker::Start(const Client& client, std::string queue, const WorkerOptions& options,
                   Handler handler) {
  runner_ = std::make_shared<Runner>(client.connection_, std::move(handler));
  runner_->Start(std::move(queue), options);
}

Worker::~Worker() {
  if (runner_ != nullptr) runner_->Abandon();
}

void Worker::Drain() { runner_->Drain(); }
void Worker::Stop() { runner_->Stop(); }
Promise<void> Worker::done() const { return runner_->done(); }

}  // namespace promised
