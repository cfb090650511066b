// promised as generated stubs see it, without our client.

#include <vector>

#include "promised/v1/promised.pb.h"
#include "tests/benchmarks/channel.h"

namespace promised::bench {
namespace {

template <typename Response>
std::function<void(Response&)> OnceApplied(std::function<void()> done) {
  return [done = std::move(done)](const Response& response) {
    Require(response.result() == v1::WRITE_RESULT_APPLIED, "not applied");
    done();
  };
}

// Creates in Batch calls, and resolves those that were let in.
class Batches {
 public:
  static constexpr std::size_t kSize = 256;

  explicit Batches(const std::string& address) : channel_(address) {}

  Channel& channel() { return channel_; }
  [[nodiscard]] double served() const { return served_; }
  [[nodiscard]] double refused() const { return refused_; }

  void Send(const std::function<void()>& done) {
    v1::BatchRequest creates;
    const std::uint64_t first = std::exchange(next_, next_ + kSize);
    for (std::uint64_t number = first; number < next_; ++number) {
      creates.add_operations()->mutable_create()->set_id(names_.Id(number));
    }
    channel_.Call<v1::BatchResponse>(kMethod, creates, [this, first, done](const auto& response) {
      v1::BatchRequest resolves;
      for (std::size_t i = 0; i < kSize; ++i) {
        if (!LetIn(response.answers(static_cast<int>(i)))) continue;
        v1::ResolveRequest& resolve = *resolves.add_operations()->mutable_resolve();
        resolve.set_id(names_.Id(first + i));
        resolve.mutable_value()->set_text(names_.Value(first + i));
      }
      if (resolves.operations().empty()) return done();
      channel_.Call<v1::BatchResponse>(kMethod, resolves, [this, done](const auto& answered) {
        for (const v1::Answer& answer : answered.answers()) served_ += LetIn(answer) ? 1 : 0;
        done();
      });
    });
  }

 private:
  static constexpr const char* kMethod = "/promised.v1.PromiseService/Batch";

  // The only refusal allowed is one that names its limit.
  bool LetIn(const v1::Answer& answer) {
    if (answer.result() == v1::WRITE_RESULT_APPLIED) return true;
    Require(answer.error().code() == grpc::RESOURCE_EXHAUSTED &&
                answer.error().message().find("--max-") != std::string::npos,
            answer.error().message());
    ++refused_;
    return false;
  }

  Channel channel_;
  const Tally names_{{}};
  std::uint64_t next_ = 0;
  double served_ = 0;
  double refused_ = 0;
};

// Each call carries many tasks, so that they cost this program far less than the server.
class StepBatches {
 public:
  static constexpr std::uint32_t kSize = 256;

  StepBatches(const Target& target, Tally& tally)
      : channel_(target.address), groups_(target.groups), tally_(tally) {}

  Channel& channel() { return channel_; }

  void Submit() {
    Send({}, kSize, [] {});
  }

  // Replaces each task that it completes with a new one, until the queue has none to give.
  void Work() {
    v1::LeaseRequest lease;
    lease.set_queue(kQueue);
    lease.set_max_tasks(kSize);
    lease.mutable_max_wait()->set_seconds(0);
    channel_.Call<v1::LeaseResponse>("/promised.v1.PromiseService/Lease", lease,
                                     [this](const auto& leased) { Complete(leased); });
  }

 private:
  static constexpr const char* kQueue = "steps";

  void Complete(const v1::LeaseResponse& leased) {
    if (leased.tasks().empty()) return;
    v1::BatchRequest batch;
    for (const v1::Task& task : leased.tasks()) {
      Require(task.group().empty() == (groups_ == 0), "a task has the wrong group: " + task.id());
      v1::CompleteRequest& complete = *batch.add_operations()->mutable_complete();
      complete.set_id(task.id());
      complete.set_lease_token(task.lease_token());
      *complete.mutable_value() = task.input().value();
      tally_.Deliver(task.id(), task.input().value().text());
    }
    Send(std::move(batch), leased.tasks().size(), [this] { Work(); });
  }

  void Send(v1::BatchRequest batch, std::size_t submits, const std::function<void()>& done) {
    for (const std::uint64_t number : BeginSome(tally_, submits)) {
      v1::StepRequest& step = *batch.add_operations()->mutable_step();
      step.set_id(tally_.Id(number));
      step.set_kind(v1::KIND_SUBMIT);
      step.set_queue(kQueue);
      step.mutable_value()->set_text(tally_.Value(number));
      if (groups_ > 0) step.set_group("tenant-" + std::to_string(number % groups_));
    }
    if (batch.operations().empty()) return;
    channel_.Call<v1::BatchResponse>(
        "/promised.v1.PromiseService/Batch", batch, [done](const auto& response) {
          for (const v1::Answer& answer : response.answers()) {
            Require(answer.result() == v1::WRITE_RESULT_APPLIED, answer.error().message());
          }
          done();
        });
  }

  Channel channel_;
  const std::uint32_t groups_;
  Tally& tally_;
};

}  // namespace

Figures UnaryCallers(const Target& target) {
  Tally tally(target.extent);
  const std::jthread subscriber =
      Subscribe<v1::WatchResponse>(target.address, "/promised.v1.PromiseService/Watch",
                                   v1::WatchRequest(), [&](const auto& response) {
                                     for (const auto& each : response.promises())
                                       tally.Deliver(each.id(), each.value().text());
                                   });
  const auto create = [&](Channel& channel, std::uint64_t number, std::function<void()> done) {
    v1::CreateRequest request;
    request.set_id(tally.Id(number));
    channel.Call("/promised.v1.PromiseService/Create", request,
                 OnceApplied<v1::CreateResponse>(std::move(done)));
  };
  const auto resolve = [&](Channel& channel, std::uint64_t number, std::function<void()> done) {
    v1::ResolveRequest request;
    request.set_id(tally.Id(number));
    request.mutable_value()->set_text(tally.Value(number));
    channel.Call("/promised.v1.PromiseService/Resolve", request,
                 OnceApplied<v1::ResolveResponse>(std::move(done)));
  };
  return RunCallers(target, tally, create, resolve);
}

// The rates are of the second half of the run, by when any queue has filled.
Figures BatchLoad(const Target& target) {
  Batches batches(target.address);
  const Clock::time_point start = Clock::now();
  const Clock::duration half = target.extent.duration / 2;
  const std::function<void()> keep_sending = [&] {
    if (Clock::now() < start + 2 * half) batches.Send(keep_sending);
  };
  if (target.offered == 0) {
    for (std::size_t sent = 0; sent < target.callers; sent += Batches::kSize) keep_sending();
  }
  double offered = 0;
  const auto run_until = [&](Clock::time_point end) {
    for (Clock::time_point now; (now = Clock::now()) < end;) {
      for (; offered < target.offered * Seconds(now - start); offered += Batches::kSize) {
        batches.Send([] {});
      }
      batches.channel().Run(now + std::chrono::milliseconds(1));
    }
  };
  run_until(start + half);
  const double served = batches.served();
  const double refused = batches.refused();
  run_until(start + 2 * half);
  Figures figures = {{"lifecycles_per_second", (batches.served() - served) / Seconds(half)},
                     {"refused_per_second", (batches.refused() - refused) / Seconds(half)}};
  batches.channel().Run();
  return figures;
}

Figures StepLoad(const Target& target) {
  constexpr int kWorkers = 16;
  Tally tally(target.extent);
  StepBatches batches(target, tally);
  for (std::uint32_t sent = 0; sent < target.callers; sent += StepBatches::kSize) batches.Submit();
  batches.channel().Run();
  for (int i = 0; i < kWorkers; ++i) batches.Work();
  batches.channel().Run();
  return Checked(tally);
}

}  // namespace promised::bench
