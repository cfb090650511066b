#include "client/promisectl/bench/workloads.h"

#include <algorithm>
#include <deque>
#include <thread>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "promised/blocking_client.h"
#include "promised/client.h"
#include "promised/pipeline.h"
#include "promised/timer.h"
#include "promised/worker.h"

namespace promised::bench {
namespace {

constexpr std::uint32_t kWorkerConcurrency = 1000;
constexpr std::size_t kStepCallers = 2000;

// Runs a loop until the promise that `start` gives has settled.
absl::Status OnLoop(absl::FunctionRef<Promise<void>()> start) {
  Loop loop({.on_unhandled_rejection = [](const Reason&) {}});
  absl::Status status;
  loop.Wait(start().Catch([&](const Reason& reason) { status = reason.status(); }));
  return status;
}

absl::Status Applied(const absl::StatusOr<Answer>& answer) {
  if (!answer.ok() || answer->result != WriteResult::kConflict) return answer.status();
  return absl::DataLossError(answer->promise.id() + " was written by someone else");
}

absl::Status ApplyAll(const BlockingClient& client, std::uint64_t count,
                      absl::FunctionRef<Operation(std::uint64_t)> make) {
  Pipeline pipeline(client);
  for (std::uint64_t number = 0; number < count; ++number) {
    if (pipeline.full()) PROMISED_RETURN_IF_ERROR(Applied(*pipeline.Pop()));
    pipeline.Push(make(number));
  }
  pipeline.Close();
  while (const auto answer = pipeline.Pop()) PROMISED_RETURN_IF_ERROR(Applied(*answer));
  return absl::OkStatus();
}

absl::Status PipeLifecycles(const BlockingClient& client, Tally& tally) {
  Pipeline pipeline(client);
  // For each operation in the pipeline: the lifecycle of a create, and nothing for a resolve.
  std::deque<std::optional<std::uint64_t>> sent;
  for (;; sent.pop_front()) {
    for (std::optional<std::uint64_t> number; !pipeline.full() && (number = tally.Begin());) {
      pipeline.Push(Operation::Create(tally.Id(*number)));
      sent.push_back(number);
    }
    if (sent.empty()) return absl::OkStatus();
    PROMISED_RETURN_IF_ERROR(Applied(*pipeline.Pop()));
    if (const std::optional<std::uint64_t> created = sent.front()) {
      pipeline.Push(Operation::Resolve(tally.Id(*created), tally.Value(*created)));
      sent.emplace_back();
    }
  }
}

Promise<void> RunLifecycles(Client client, Tally& tally) {
  while (const std::optional<std::uint64_t> number = tally.Begin()) {
    const std::string id = tally.Id(*number);
    const Value value = tally.Value(*number);
    co_await client.Create(id);
    co_await client.Resolve(id, value);
  }
}

Promise<void> RunCallers(const Settings& settings, Tally& tally) {
  std::vector<Subscription> subscribers;
  std::vector<Client> clients;
  for (std::uint32_t number = 1; number <= settings.namespaces; ++number) {
    ClientOptions options = settings.client;
    if (settings.namespaces > 1) absl::StrAppend(&options.namespace_name, "-", number);
    subscribers.push_back(Client(options).Watch(
        {}, [&](const Snapshot& settled) { tally.Deliver(settled.id(), settled.value().data()); }));
    co_await subscribers.back().started();
    for (std::size_t i = 0; i < options.servers.size(); ++i) {
      clients.emplace_back(options);
      std::ranges::rotate(options.servers, options.servers.begin() + 1);
    }
  }
  std::vector<Promise<void>> callers;
  while (callers.size() < settings.callers) {
    callers.push_back(RunLifecycles(clients[callers.size() % clients.size()], tally));
  }
  co_await All(callers);
  // Finish blocks until the subscribers, which need this loop, have caught up.
  const Deferred<void> caught_up;
  for (const Subscription& subscriber : subscribers) {
    subscriber.done().Catch([&](const Reason& reason) { tally.Fail(reason.status()); });
  }
  const std::jthread waiter([&tally, caught_up] {
    tally.Finish().IgnoreError();
    caught_up.Resolve();
  });
  co_await caught_up.promise();
}

Promise<void> TimeWakeUps(const Settings& settings, Tally& tally,
                          std::vector<Clock::duration>& samples) {
  const Client resolver(settings.client);
  const Client waiter(settings.client);
  while (const std::optional<std::uint64_t> number = tally.Begin()) {
    const std::string id = tally.Id(*number);
    const Value value = tally.Value(*number);
    co_await resolver.Create(id);
    const Promise<void> woken =
        waiter.Get(id).Then([&](const Value& got) { tally.Deliver(id, got.data()); });
    // Calls keep their order, so the wait is in place once this is answered.
    co_await waiter.Inspect(id);
    if (settings.pause > absl::ZeroDuration()) co_await Delay(settings.pause);
    const Clock::time_point start = Clock::now();
    co_await resolver.Resolve(id, value);
    co_await woken;
    samples.push_back(tally.last_delivery() - start);
  }
}

// Each of these awaits one step after another.
Promise<void> RunSteps(Client client, std::string queue, Tally& tally) {
  while (const std::optional<std::uint64_t> number = tally.Begin()) {
    const std::string id = tally.Id(*number);
    const Value input = tally.Value(*number);
    StepOptions options;
    options.Id(id);
    const Value output = co_await client.Submit(queue, input, options);
    tally.Deliver(id, output.data());
  }
}

Promise<void> TimeFanOut(const Settings& settings, Clock::duration& taken) {
  const Client resolver(settings.client);
  const Client waiter(settings.client);
  const Tally source({});
  const std::string id = source.Id(0);
  const std::string value = source.Value(0);
  co_await resolver.Create(id);
  std::vector<Promise<std::string>> waits;
  while (waits.size() < settings.extent.count) waits.push_back(waiter.Get<std::string>(id));
  const Promise<std::vector<std::string>> woken = All(waits);
  co_await waiter.Inspect(id);

  const Clock::time_point start = Clock::now();
  co_await resolver.Resolve(id, value);
  const std::vector<std::string> values = co_await woken;
  taken = Clock::now() - start;
  if (!std::ranges::all_of(values, [&](const std::string& got) { return got == value; })) {
    throw StatusError(absl::DataLossError("a waiter was given a wrong value"));
  }
}

}  // namespace

absl::StatusOr<Figures> Callers(const Settings& settings) {
  Tally tally(settings.extent);
  tally.Fail(OnLoop([&] { return RunCallers(settings, tally); }));
  return tally.Finish();
}

absl::StatusOr<Figures> Bulk(const Settings& settings) {
  Tally tally(settings.extent);
  PROMISED_ASSIGN_OR_RETURN(Watcher watcher, BlockingClient(settings.client).Watch({}));
  const std::jthread subscriber([&] {
    for (;;) {
      const absl::StatusOr<std::optional<Snapshot>> next = watcher.Next();
      if (!next.ok() || !*next) return tally.Fail(next.status());
      tally.Deliver((*next)->id(), (*next)->value().data());
    }
  });
  const absl::Cleanup stop = [&] { watcher.Stop(); };
  tally.Fail(PipeLifecycles(BlockingClient(settings.client), tally));
  return tally.Finish();
}

absl::StatusOr<Figures> Latency(const Settings& settings) {
  Tally tally(settings.extent);
  std::vector<Clock::duration> samples;
  tally.Fail(OnLoop([&] { return TimeWakeUps(settings, tally, samples); }));
  PROMISED_RETURN_IF_ERROR(tally.Finish().status());
  return Summarize(std::move(samples));
}

absl::StatusOr<Figures> Steps(const Settings& settings) {
  Tally tally(settings.extent);
  const std::string queue = "bench-" + tally.Id(0);
  tally.Fail(OnLoop([&] {
    const auto worker = std::make_shared<Worker>(
        Client(settings.client), queue, [](const Task& task) { return task.input(); },
        WorkerOptions{kWorkerConcurrency});
    const Client client(settings.client);
    std::vector<Promise<void>> callers;
    while (callers.size() < kStepCallers) callers.push_back(RunSteps(client, queue, tally));
    return Race(All(callers), worker->done()).Then([worker] {});
  }));
  PROMISED_ASSIGN_OR_RETURN(const Figures figures, tally.Finish());
  return Figures{{"steps", figures[0].second}, {"steps_per_second", figures[1].second}};
}

absl::StatusOr<Figures> FanOut(const Settings& settings) {
  Clock::duration taken{};
  PROMISED_RETURN_IF_ERROR(OnLoop([&] { return TimeFanOut(settings, taken); }));
  return Figures{{"waiters", static_cast<double>(settings.extent.count)},
                 {"wake_all_ms", Millis(taken)}};
}

absl::StatusOr<Figures> FanIn(const Settings& settings) {
  const BlockingClient client(settings.client);
  Tally tally({.count = settings.extent.count});
  std::vector<std::string> inputs;
  while (const std::optional<std::uint64_t> number = tally.Begin()) {
    inputs.push_back(tally.Id(*number));
  }
  PROMISED_RETURN_IF_ERROR(client.Status().status());

  Figures figures = {{"inputs", static_cast<double>(inputs.size())}};
  auto lap = [&figures, start = Clock::now()](const char* name) mutable {
    const Clock::time_point now = Clock::now();
    figures.emplace_back(name, Millis(now - std::exchange(start, now)));
  };
  PROMISED_ASSIGN_OR_RETURN(
      const Answer made,
      client.Apply(Operation::Join(Kind::kAll, inputs, JoinOptions().CreateMissing())));
  lap("make_ms");
  PROMISED_RETURN_IF_ERROR(ApplyAll(client, inputs.size(), [&](std::uint64_t number) {
    return Operation::Resolve(inputs[number], tally.Value(number));
  }));
  lap("resolve_inputs_ms");
  PROMISED_ASSIGN_OR_RETURN(const Snapshot join, client.Wait(made.promise.id()));
  const std::vector<Value> items = join.value().items();
  lap("read_result_ms");
  for (std::size_t i = 0; i < std::min(items.size(), inputs.size()); ++i) {
    tally.Deliver(inputs[i], items[i].data());
  }
  PROMISED_RETURN_IF_ERROR(tally.Finish().status());
  return figures;
}

}  // namespace promised::bench
