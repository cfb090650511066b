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

template <typename Round>
void Measure(benchmark::State& state, Round round) {
  // Until a process has had a second thread, malloc and shared_ptr skip their atomic operations.
  std::thread([] {}).join();
  const auto size = static_cast<int>(state.range(0));
  while (state.KeepRunningBatch(size)) {
    if (round(size) != size) return state.SkipWithError("wrong sum");
  }
}

void PromisedThen(benchmark::State& state) {
  Loop loop;
  Measure(state, [&](int size) {
    const Deferred<int> first;
    Promise<int> last = first.promise();
    for (int i = 0; i < size; ++i) last = last.Then([](int x) { return x + 1; });
    first.Resolve(0);
    return loop.Wait(last);
  });
}

void PromisedAll(benchmark::State& state) {
  Loop loop;
  Measure(state, [&](int size) {
    const std::vector<Deferred<int>> deferreds(size);
    std::vector<Promise<int>> inputs;
    inputs.reserve(size);
    for (const Deferred<int>& deferred : deferreds) inputs.push_back(deferred.promise());
    const Promise<std::vector<int>> all = All(inputs);
    for (const Deferred<int>& deferred : deferreds) deferred.Resolve(1);
    const std::vector<int> values = loop.Wait(all);
    return std::reduce(values.begin(), values.end());
  });
}

Promise<int> SumOfAwaits(int size) {
  int sum = 0;
  for (int i = 0; i < size; ++i) {
    const Promise<int> one = Resolve(1);
    sum += co_await one;
  }
  co_return sum;
}

void PromisedAwait(benchmark::State& state) {
  Loop loop;
  Measure(state, [&](int size) { return loop.Wait(SumOfAwaits(size)); });
}

void KjThen(benchmark::State& state) {
  kj::EventLoop loop;
  kj::WaitScope scope(loop);
  Measure(state, [&](int size) {
    auto first = kj::newPromiseAndFulfiller<int>();
    kj::Promise<int> last = kj::mv(first.promise);
    for (int i = 0; i < size; ++i) last = last.then([](int x) { return x + 1; });
    first.fulfiller->fulfill(0);
    return last.wait(scope);
  });
}

void KjAll(benchmark::State& state) {
  kj::EventLoop loop;
  kj::WaitScope scope(loop);
  Measure(state, [&](int size) {
    auto inputs = kj::heapArrayBuilder<kj::Promise<int>>(size);
    auto fulfillers = kj::heapArrayBuilder<kj::Own<kj::PromiseFulfiller<int>>>(size);
    for (int i = 0; i < size; ++i) {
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

BENCHMARK(PromisedThen)->Name("promised then")->Arg(1'000)->Arg(100'000);
// KJ recurses along a chain, so a long one could overflow the stack.
BENCHMARK(KjThen)->Name("KJ then")->Arg(1'000);
BENCHMARK(PromisedAll)->Name("promised all")->Arg(1'000)->Arg(100'000);
BENCHMARK(KjAll)->Name("KJ all")->Arg(1'000)->Arg(100'000);
BENCHMARK(PromisedAwait)->Name("promised await")->Arg(1'000)->Arg(100'000);

}  // namespace
}  // namespace promised::bench
