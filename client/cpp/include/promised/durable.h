#pragma once

// Durable functions: coroutines that outlive their process.
//
//   Promise<std::string> Checkout(RunContext run, std::string order) {
//     const std::string charge = co_await run.Step("charge", [order] { return Charge(order); });
//     co_await run.Sleep("cooling-off", absl::Hours(24));
//     co_return co_await run.Call<std::string>("ship", "shipping", order);
//   }
//
//   Worker worker = Serve(client, "checkout", &Checkout);
//   client.Submit<std::string>("checkout", "order 42");
//
// A run is a submit to the queue of the function's name, and each operation is its child RUN/name.
// After a crash or a suspension the function runs from the top, and what is stored is not done
// again. So all else that it does must be the same each time: put clocks, random numbers and I/O
// in steps. All, Race and Any are safe, since operations settle in the same order in every replay.
//
// A run that only waits is suspended. Its coroutines are destroyed, and nothing is thrown in them.
// Misuse throws a StatusError at the call. docs/durable-functions.md has the rules.

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <type_traits>
#include <utility>

#include "absl/functional/any_invocable.h"
#include "absl/time/time.h"
#include "promised/client.h"
#include "promised/promise.h"
#include "promised/worker.h"

namespace promised {

// No aggregate, which g++ 12 would destroy twice inside a co_await expression.
class BodyOptions {
 public:
  BodyOptions() {}  // NOLINT(modernize-use-equals-default)

  // How often a body that throws is tried. The tries are made in memory, and hold the worker.
  BodyOptions& Attempts(std::uint32_t value) { return attempts = value, *this; }
  // The pause after the first failure. It doubles with each, up to a minute.
  BodyOptions& Backoff(absl::Duration value) { return backoff = value, *this; }

  std::uint32_t attempts = 1;
  absl::Duration backoff = absl::Milliseconds(250);
};

// What a durable function makes its operations with. It is cheap to copy, and for the loop's
// thread. Each name must be used once in a run, and have no "#".
class RunContext {
 public:
  // The run's id. With a step's name, it serves as an idempotency key.
  [[nodiscard]] const std::string& id() const;

  // Runs `body`, unless its outcome is stored, and gives that outcome as it was stored. The body
  // returns nothing, a value that can be encoded and decoded, or a promise of either. What it
  // throws comes back as a RemoteError. It may outlive the function, so it should capture by value.
  template <std::invocable F, typename T = Awaited<std::invoke_result_t<F&>>>
  Promise<T> Step(const std::string& name, F body,
                  const BodyOptions& options = BodyOptions()) const {
    const auto kept = std::make_shared<F>(std::move(body));
    return As<T>(BeginStep(name, [kept] { return Encoded(kept); }, options));
  }

  Promise<void> Sleep(const std::string& name, absl::Duration duration) const;
  Promise<void> Sleep(const std::string& name, absl::Time until) const;

  // Gives the value of the deferred RUN/name, which others settle, before or after this call.
  template <typename T = Value>
  Promise<T> Signal(const std::string& name, const CreateOptions& options = CreateOptions()) const {
    return As<T>(BeginSignal(name, options));
  }

  // Gives the value of any other promise. An id that is unknown is made as a deferred.
  template <typename T = Value>
  Promise<T> Wait(const std::string& id) const {
    return As<T>(BeginWait(id));
  }

  // Submits a task to a queue, which may be that of another durable function, and gives its value.
  template <typename T = Value, typename X = Value>
  Promise<T> Call(const std::string& name, const std::string& queue, const X& x = X(),
                  const StepOptions& options = StepOptions()) const {
    return As<T>(BeginCall(name, queue, Encode(x), options));
  }

  // Whether the bodies that are running should stop: the run has been cancelled, has ended without
  // them, or is no longer this worker's.
  [[nodiscard]] bool withdrawn() const;
  // Runs `notice` on the loop once that is so.
  void OnWithdrawn(absl::AnyInvocable<void()> notice) const;

 private:
  friend class remote::DurableRun;
  template <typename R, typename Input>
  friend class DurableFunction;

  explicit RunContext(std::shared_ptr<remote::DurableRun> run) : run_(std::move(run)) {}

  // Calls `f`, which lasts until its promise has settled, and encodes what it gives.
  template <typename F, typename... Arguments>
  static Promise<Value> Encoded(const std::shared_ptr<F>& f, Arguments... arguments) {
    using T = Awaited<std::invoke_result_t<F&, Arguments...>>;
    const Deferred<T> result;
    result.Try([&] { return (*f)(std::move(arguments)...); });
    if constexpr (std::is_void_v<T>) {
      return result.promise().Then([f] { return Value(); });
    } else {
      return result.promise().Then([f](const T& typed) { return Encode(typed); });
    }
  }

  template <typename T>
  static T Decoded(const Value& value) {
    if constexpr (!std::is_void_v<T>) {
      absl::StatusOr<T> typed = Decode<T>(value);
      if (!typed.ok()) throw StatusError(typed.status());
      return *std::move(typed);
    }
  }

  // The function may await a failure later, or never, so that does not count as unhandled.
  template <typename T>
  static Promise<T> As(const Promise<Value>& stored) {
    const Promise<T> typed = stored.Then(&Decoded<T>);
    typed.Then([] {}, [] {});
    return typed;
  }

  Promise<Value> BeginStep(const std::string& name, std::function<Promise<Value>()> body,
                           const BodyOptions& options) const;
  Promise<Value> BeginSignal(const std::string& name, CreateOptions options) const;
  Promise<Value> BeginWait(const std::string& id) const;
  Promise<Value> BeginCall(const std::string& name, const std::string& queue, const Value& input,
                           StepOptions options) const;

  std::shared_ptr<remote::DurableRun> run_;
};

// A function that takes a RunContext and its input, both by value, and returns a Promise.
template <typename R, typename Input>
class DurableFunction {
 public:
  explicit DurableFunction(std::function<R(RunContext, Input)> function)
      : function_(std::make_shared<std::function<R(RunContext, Input)>>(std::move(function))) {}

  Promise<Value> operator()(const RunContext& run, const Value& input) const {
    static_assert(!std::is_reference_v<Input>, "a coroutine must take its input by value");
    return RunContext::Encoded(function_, run, RunContext::Decoded<Input>(input));
  }

 private:
  std::shared_ptr<std::function<R(RunContext, Input)>> function_;
};

struct ServeOptions {
  // The most runs in memory at once. A suspended run does not count.
  std::uint32_t concurrency = 100;
  // As in WorkerOptions.
  std::string name = {};
  // How long a run that only waits stays in memory before it is suspended.
  absl::Duration linger = absl::Milliseconds(250);
};

namespace remote {
Worker ServeRuns(const Client& client, std::string name,
                 std::function<Promise<Value>(const RunContext&, const Value&)> function,
                 const ServeOptions& options);
}

// Starts a worker for the runs of a function, which may be a lambda.
template <typename F>
[[nodiscard]] Worker Serve(const Client& client, std::string name, F function,
                           const ServeOptions& options = ServeOptions()) {
  return remote::ServeRuns(client, std::move(name),
                           DurableFunction(std::function(std::move(function))), options);
}

}  // namespace promised
