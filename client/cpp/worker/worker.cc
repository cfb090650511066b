#include "promised/worker.h"

#include <exception>
#include <unordered_set>
#include <utility>

#include "client/cpp/api/access.h"
#include "client/cpp/api/coding.h"
#include "client/cpp/api/connection.h"
#include "client/cpp/api/conversions.h"
#include "client/cpp/worker/durable_work.h"
#include "client/cpp/worker/leases.h"
#include "client/cpp/worker/outbox.h"

namespace promised {

// The half of a worker that lives on its loop. The connection's thread holds it only weakly.
class Worker::Runner : public std::enable_shared_from_this<Runner> {
 public:
  using Held = std::shared_ptr<remote::HeldLease>;

  Runner(std::shared_ptr<remote::Connection> connection,
         std::function<Promise<Completion>(const Held&)> handler)
      : connection_(std::move(connection)), handler_(std::move(handler)) {}

  void Prepare(std::string queue, const WorkerOptions& options) {
    leases_ = std::make_shared<remote::Leases>(
        *connection_, std::move(queue), options,
        remote::Leases::Handlers{.on_task = OnLoop(&Runner::Run),
                                 .on_withdrawn = OnLoop(&Runner::Withdraw),
                                 .on_drained = OnLoop(&Runner::End)});
  }

  // If it cannot lease, it drains all of `fellows`.
  void ServeRuns(remote::DurableWork& work, const std::vector<std::shared_ptr<Runner>>& fellows) {
    serves_runs_ = true;
    on_drain_ = std::move(work.on_drain);
    fellows_.assign(fellows.begin(), fellows.end());
    leases_->ServeVersion(work.version);
  }

  void Start() { leases_->Start(); }

  // Notices are posted, because a worker may be destroyed along with its loop.
  void Drain() {
    leases_->Drain();
    if (on_drain_) loop_.Post(std::exchange(on_drain_, nullptr));
  }

  void Stop() {
    if (!serves_runs_) return HandBack();
    stopped_ = true;
    Drain();
    for (const Held& lease : running_) {
      lease->stopping = true;
      if (lease->on_stop) loop_.Post(std::exchange(lease->on_stop, nullptr));
    }
  }

  void Abandon() {
    HandBack();
    if (on_drain_) loop_.Post(std::exchange(on_drain_, nullptr));
    drained_.Resolve();
  }

  Promise<void> done() const { return done_; }

 private:
  void HandBack() {
    stopped_ = true;
    leases_->Stop();
    for (const Held& lease : running_) {
      lease->withdrawn = lease->handed_back = true;
      if (lease->on_withdrawn) loop_.Post(std::exchange(lease->on_withdrawn, nullptr));
    }
  }

  template <typename X>
  absl::AnyInvocable<void(X)> OnLoop(void (Runner::*step)(const X&)) {
    return [loop = loop_, weak = weak_from_this(), step](X x) {
      loop.Post([weak, step, x = std::move(x)] {
        if (const std::shared_ptr<Runner> self = weak.lock()) (*self.*step)(x);
      });
    };
  }

  void Run(const Held& lease) {
    if (stopped_) return leases_->Finish(lease->token, Completion::Postpone());
    if (lease->withdrawn) return leases_->Finish(lease->token, Completion());
    try {
      lease->input = remote::Decoded(codec(), *std::exchange(lease->stored_input, {})).outcome();
    } catch (const CodecError&) {
      return leases_->Finish(
          lease->token, remote::RetryAfter(std::current_exception(), "cannot read the input: "));
    }
    lease->connection = connection_;
    lease->running = true;
    running_.insert(lease);
    const auto answer = [weak = weak_from_this(), lease](const Completion& completion) {
      if (const std::shared_ptr<Runner> self = weak.lock()) self->Answer(lease, completion);
    };
    const auto finish = [answer, lease](const Completion& completion) {
      lease->running = false;
      lease->on_withdrawn = nullptr;
      lease->on_stop = nullptr;
      if (lease->outbox == nullptr) return answer(completion);
      lease->outbox->Answered().Then([answer, completion, outbox = lease->outbox] {
        const std::optional<Reason>& refusal = outbox->refusal();
        answer(refusal ? remote::RetryAfter(*refusal, "a send was refused: ") : completion);
      });
    };
    handler_(lease).Then(finish, [finish](const Reason& reason) {
      finish(Completion::Reject(remote::ReasonToSend(reason)));
    });
  }

  void Answer(const Held& lease, Completion completion) {
    try {
      Value& value = remote::Access::ValueOf(completion);
      value = remote::Encoded(codec(), value);
    } catch (const CodecError&) {
      completion = remote::Access::WithRecord(
          remote::RetryAfter(std::current_exception(), "cannot write the answer: "),
          remote::Access::RecordOf(completion));
    }
    running_.erase(lease);
    leases_->Finish(lease->token, std::move(completion));
  }

  [[nodiscard]] const Codec* codec() const { return connection_->options().codec.get(); }

  void Withdraw(const Held& lease) { lease->GiveNotice(); }

  void End(const absl::Status& status) {
    if (status.ok()) return void(drained_.Resolve());
    drained_.Reject(status);
    for (const std::weak_ptr<Runner>& fellow : fellows_) {
      if (const std::shared_ptr<Runner> runner = fellow.lock()) runner->Drain();
    }
  }

  const std::shared_ptr<remote::Connection> connection_;
  const std::function<Promise<Completion>(const Held&)> handler_;
  const LoopHandle loop_ = Loop::Current().handle();
  const Deferred<void> drained_;
  const Promise<void> done_ = drained_.promise();
  std::shared_ptr<remote::Leases> leases_;
  std::unordered_set<Held> running_;
  bool stopped_ = false;

  bool serves_runs_ = false;
  std::function<void()> on_drain_;
  std::vector<std::weak_ptr<Runner>> fellows_;
};

void Worker::Start(const Client& client, std::string queue, const WorkerOptions& options,
                   Handler handler) {
  const auto runner = std::make_shared<Runner>(
      client.connection_,
      [handler = std::move(handler)](const Runner::Held& lease) { return handler(Task(lease)); });
  runners_.push_back(runner);
  runner->Prepare(std::move(queue), options);
  runner->Start();
}

Worker::Worker(const Client& client, std::vector<remote::DurableWork> works,
               const WorkerOptions& options) {
  for (remote::DurableWork& work : works) {
    runners_.push_back(std::make_shared<Runner>(client.connection_, std::move(work.handler)));
    runners_.back()->Prepare(std::move(work.queue), options);
  }
  // Every version is announced before the first lease, so that no lower one is given a new run.
  for (std::size_t i = 0; i < works.size(); ++i) runners_[i]->ServeRuns(works[i], runners_);
  for (const auto& runner : runners_) runner->Start();
}

Worker::~Worker() {
  for (const auto& runner : runners_) runner->Abandon();
}

void Worker::Drain() {
  for (const auto& runner : runners_) runner->Drain();
}

void Worker::Stop() {
  for (const auto& runner : runners_) runner->Stop();
}

Promise<void> Worker::done() const {
  if (runners_.size() == 1) return runners_.front()->done();
  std::vector<Promise<void>> ends;
  ends.reserve(runners_.size());
  for (const auto& runner : runners_) ends.push_back(runner->done());
  return AllSettled(ends).Then([ends] { return All(ends); });
}

}  // namespace promised
