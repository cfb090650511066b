// The cost of a link, a join's input and an await, here and in KJ. in_process.js does the same on
// V8. Each round builds on pending promises, settles them, checks the sum and frees everything.

#include <benchmark/benchmark.h>
#include <kj/async.h>

#include <numeric>
#include <thread>
#include <vector>

#include "promised/join.h"
#include "promised/loop.h"

namespace promised::bench {
namespace {

constexpr int kRoundSize = 1000;

template <typename Round>
void Measure(benchmark::State& state, Round round) {
  // Until a process has had a second thread, malloc and shared_ptr skip their atomic operations.
  std::thread([] {}).join();
  while (state.KeepRunningBatch(kRoundSize)) {
    if (round() != kRoundSize) return state.SkipWithError("wrong sum");
  }
}

void PromisedThen(benchmark::State& state) {
  Loop loop;
  Measure(state, [&] {
    const Deferred<int> first;
    Promise<int> last = first.promise();
    for (int i = 0; i < kRoundSize; ++i) last = last.Then([](int x) { return x + 1; });
    first.Resolve(0);
    return loop.Wait(last);
  });
}

void PromisedAll(benchmark::State& state) {
  Loop loop;
  Measure(state, [&] {
    const std::vector<Deferred<int>> deferreds(kRoundSize);
    std::vector<Promise<int>> inputs;
    inputs.reserve(kRoundSize);
    for (const Deferred<int>& deferred : deferreds) inputs.push_back(deferred.promise());
    const Promise<std::vector<int>> all = All(inputs);
    for (const Deferred<int>& deferred : deferreds) deferred.Resolve(1);
    const std::vector<int> values = loop.Wait(all);
    return std::reduce(values.begin(), values.end());
  });
}

Promise<int> SumOfAwaits() {
  int sum = 0;
  for (int i = 0; i < kRoundSize; ++i) {
    const Promise<int> one = Resolve(1);
    sum += co_await one;
  }
  co_return sum;
}

void PromisedAwait(benchmark::State& state) {
  Loop loop;
  Measure(state, [&] { return loop.Wait(SumOfAwaits()); });
}

void KjThen(benchmark::State& state) {
  kj::EventLoop loop;
  kj::WaitScope scope(loop);
  Measure(state, [&] {
    auto first = kj::newPromiseAndFulfiller<int>();
    kj::Promise<int> last = kj::mv(first.promise);
    for (int i = 0; i < kRoundSize; ++i) last = last.then([](int x) { return x + 1; });
    first.fulfiller->fulfill(0);
    return last.wait(scope);
  });
}

void KjAll(benchmark::State& state) {
  kj::EventLoop loop;
  kj::WaitScope scope(loop);
  Measure(state, [&] {
    auto inputs = kj::heapArrayBuilder<kj::Promise<int>>(kRoundSize);
    auto fulfillers = kj::heapArrayBuilder<kj::Own<kj::PromiseFulfiller<int>>>(kRoundSize);
    for (int i = 0; i < kRoundSize; ++i) {
      auto pair = kj::newPromiseAndFulfiller<int>();
      inputs.add(kj::mv(pair.promise));
      fulfillers.add(kj::mv(pair.fulfiller));
    }
    kj::Promise<kj::Array<int>> all = kj::joinPromises(inputs.finish());
    for (auto& fulfiller : fulfillers) fulfiller->fulfill(1);
    const kj::Array<int> values = all.wait(scope);
    return std::reduce(values.begin(), values.end());
  });
}

BENCHMARK(PromisedThen)->Name("promised then");
BENCHMARK(KjThen)->Name("KJ then");
BENCHMARK(PromisedAll)->Name("promised all");
BENCHMARK(KjAll)->Name("KJ all");
BENCHMARK(PromisedAwait)->Name("promised await");

}  // namespace
}  // namespace promised::bench
