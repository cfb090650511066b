// Usage: stream_load (items | latency) ADDRESS SECONDS. Prints the figures of one workload of
// topics, as JSON. An item has 64 bytes, and a reader on another connection checks each.

#include <cstdlib>
#include <iostream>
#include <thread>

#include "absl/synchronization/mutex.h"
#include "client/promisectl/bench/tally.h"
#include "promised/blocking_client.h"
#include "promised/client.h"
#include "promised/pipeline.h"

namespace promised::bench {
namespace {

constexpr char kOwner[] = "producer";
constexpr char kTopic[] = "items";

template <typename T>
T Checked(absl::StatusOr<T> result) {
  if (result.ok()) return *std::move(result);
  std::cerr << "stream_load: " << result.status() << '\n';
  std::_Exit(1);
}

// One producer keeps a Pipeline full.
Figures Items(const ClientOptions& options, Tally& tally) {
  const BlockingClient producer(options);
  Checked(producer.Create(kOwner));
  const std::jthread subscriber([&] {
    BlockingTopicReader reader = BlockingClient(options).Read(kOwner, kTopic);
    while (const std::optional<Item> item = Checked(reader.Next())) {
      tally.Deliver(tally.Id(item->index()), item->value().data());
    }
  });
  Pipeline pipeline(producer);
  while (const std::optional<std::uint64_t> number = tally.Begin()) {
    if (pipeline.full()) Checked(*pipeline.Pop());
    pipeline.Push(Operation::Send(kOwner, kTopic, tally.Value(*number)));
  }
  pipeline.Close();
  while (auto answer = pipeline.Pop()) Checked(*std::move(answer));
  Checked(producer.Resolve(kOwner));
  return Checked(tally.Finish());
}

struct Samples {
  std::vector<Clock::duration> resolves;
  std::vector<Clock::duration> items;
};

// A resolve and an item take turns, so that the machine's noise falls on both.
Promise<void> TimeWakeUps(const ClientOptions& options, Tally& tally, Samples& samples) {
  const Client sender(options);
  const Client waiter(options);
  co_await sender.Create(kOwner);
  TopicReader reader = waiter.Read(kOwner, kTopic);
  while (const std::optional<std::uint64_t> number = tally.Begin()) {
    const bool is_item = *number % 2 == 0;
    const std::string id = tally.Id(*number);
    const Value value = tally.Value(*number);
    co_await sender.Create(id);
    const auto deliver = [&](const Value& got) { tally.Deliver(id, got.data()); };
    const Promise<void> woken =
        is_item ? reader.Next().Then([&](const auto& item) { deliver(item->value()); })
                : waiter.Get(id).Then(deliver);
    // Calls keep their order, so the wait is in place once this is answered.
    co_await waiter.Inspect(id);
    const Clock::time_point start = Clock::now();
    if (is_item) {
      co_await sender.Send(kOwner, kTopic, value);
    } else {
      co_await sender.Resolve(id, value);
    }
    co_await woken;
    (is_item ? samples.items : samples.resolves).push_back(tally.last_delivery() - start);
  }
}

Figures Latency(const ClientOptions& options, Tally& tally) {
  Samples samples;
  Loop loop;
  loop.Wait(TimeWakeUps(options, tally, samples));
  Checked(tally.Finish());
  Figures figures;
  for (const auto& [name, times] :
       {std::pair("resolve_", &samples.resolves), std::pair("item_", &samples.items)}) {
    for (const auto& [key, figure] : Summarize(*times)) figures.emplace_back(name + key, figure);
  }
  return figures;
}

}  // namespace
}  // namespace promised::bench

int main(int argc, char** argv) {
  namespace bench = promised::bench;
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  if (argc != 4) return 2;
  const promised::ClientOptions options{.servers = {argv[2]}};
  bench::Tally tally({.duration = std::chrono::seconds(std::stoi(argv[3]))});
  const std::string workload = argv[1];
  std::cout << bench::ToJson(workload,
                             (workload == "items" ? bench::Items : bench::Latency)(options, tally))
            << '\n';
}
