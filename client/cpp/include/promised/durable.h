#pragma once

// Durable functions: coroutines that outlive their process.
//
//   Promise<std::string> Checkout(RunContext run, std::string order) {
//     const auto charge = [order](const StepInfo& step) { return Charge(order, step.key()); };
//     const auto refund = [order] { Refund(order); };
//     co_await run.Step("charge", charge, refund);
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
// A run that only waits is suspended. Its coroutines are destroyed, or kept if it has done so much
// that a replay would be slow, and nothing is thrown in them.
//
// Errors. An operation that fails gives a RemoteError. Its reason has the message of what was
// thrown, and of the causes that std::throw_with_nested or an AggregateError put in that. Its
// error_name is the exception's class, with no namespace. Its error_code is the first among those
// errors: that of a CodedError, the number of a std::system_error, or a status code's name.
//
// Codecs. If the client's codec throws for an input, an operation or a result, the run's attempt
// fails and is tried again. The function never sees that error.
//
// Misuse throws a StatusError at the call. docs/durable-functions.md and docs/streams.md have the
// rules.

#include <concepts>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>
#include <vector>

#include "absl/functional/any_invocable.h"
#include "absl/time/time.h"
#include "promised/client.h"
#include "promised/inbox.h"
#include "promised/promise.h"
#include "promised/step_body.h"
#include "promised/worker.h"

namespace promised {

// What a durable function makes its operations with. It is cheap to copy, and for the loop's
// thread. Each name must be used once in a round, and have no "#".
class RunContext {
 public:
  // Those of the run.
  [[nodiscard]] const std::string& id() const;
  [[nodiscard]] const Tags& tags() const;
  [[nodiscard]] const std::string& group() const;

  // If a schedule submitted the run: the time that it is for, which is the same in every replay.
  [[nodiscard]] std::optional<absl::Time> scheduled_time() const;

  // From 1. Each Restart begins another round.
  [[nodiscard]] std::uint64_t round() const;
  // The id that Signal(name) has in this round: RUN/name in the first, RUN/#2/name in the second.
  [[nodiscard]] std::string IdOf(const std::string& name) const;

  // The source's rejection if the function serves a catch or a finally, and otherwise null. The
  // function's input is then value-initialised, or if it cannot be, the run is rejected with this.
  [[nodiscard]] const RemoteError* error() const;

  // Runs `body`, unless its outcome is stored, and gives that outcome as it was stored. The body
  // takes nothing or a StepInfo. It returns nothing, a value that can be encoded and decoded, or a
  // promise of either. It may outlive the function, so it should capture by value.
  template <remote::StepCallable F, typename T = remote::StepResult<F>>
  Promise<T> Step(const std::string& name, F body,
                  const BodyOptions& options = BodyOptions()) const {
    return As<T>(BeginStep(name, BodyOf(std::move(body)), nullptr, &Fit<T>, options));
  }

  // The same, with an `undo` that takes back the step's effect if the run is rejected. That may
  // take a std::optional<T>, which is empty if it is not known whether the body had its effect,
  // and then a StepInfo. It runs after a replay, perhaps in another process, so it must capture by
  // value. It may return a promise, whose value is ignored.
  template <remote::StepCallable F, typename U, typename T = remote::StepResult<F>>
    requires remote::TakesStepValue<U, T> || remote::StepCallable<U>
  Promise<T> Step(const std::string& name, F body, U undo,
                  const BodyOptions& options = BodyOptions()) const {
    return As<T>(
        BeginStep(name, BodyOf(std::move(body)), UndoOf<T>(std::move(undo)), &Fit<T>, options));
  }

  Promise<void> Sleep(const std::string& name, absl::Duration duration) const;
  Promise<void> Sleep(const std::string& name, absl::Time until) const;

  // Gives the value of the deferred IdOf(name), which others settle, before or after this call.
  template <typename T = Value>
  Promise<T> Signal(const std::string& name, const CreateOptions& options = CreateOptions()) const {
    return As<T>(BeginSignal(name, options));
  }

  // Gives the value of any other promise. An id that is unknown is made as a deferred.
  template <typename T = Value>
  Promise<T> Wait(const std::string& id) const {
    return As<T>(BeginWait(id, /*must_exist=*/false));
  }

  // The same, but it fails if the id is unknown, as it is once retention has dropped it.
  template <typename T = Value>
  Promise<T> WaitForExisting(const std::string& id) const {
    return As<T>(BeginWait(id, /*must_exist=*/true));
  }

  // Submits a task to a queue, which may be that of another durable function, and gives its value.
  template <typename T = Value, typename X = Value>
  Promise<T> Call(const std::string& name, const std::string& queue, const X& x = X(),
                  const StepOptions& options = StepOptions()) const {
    return As<T>(BeginCall(name, queue, Encode(x), options));
  }

  // The messages that others send to a topic of this run.
  template <typename T = Value>
  [[nodiscard]] promised::Inbox<T> Inbox(std::string topic) const {
    return {execution_, std::move(topic)};
  }

  // Adds an item to one of this run's topics, once however often it is replayed. It need not be
  // awaited: it is made even if the function returns, restarts or throws at once.
  template <typename X = Value>
  Promise<void> Send(const std::string& topic, const X& x = X()) const {
    return As<void>(BeginSend(topic, Encode(x)));
  }

  // Submits a task that outlives this run, and gives its id. It need not be awaited either, unless
  // the options have an id: it fails if another promise has that.
  template <typename X = Value>
  Promise<std::string> Start(const std::string& name, const std::string& queue, const X& x = X(),
                             const StepOptions& options = StepOptions()) const {
    return As<std::string>(BeginStart(name, queue, Encode(x), options));
  }

  // Gives a marker, with which a function whose result is a T ends its round:
  //
  //   co_return run.Restart<std::string>(next);  // With no result: co_await run.Restart(next);
  //
  // The function then begins again with this input and an empty journal, on the newest version. The
  // run keeps its id, its topics and its unread messages, but not its undos.
  //
  // The marker is a rejection that is no std::exception, so it passes through nested coroutines and
  // their usual catch blocks. A function that calls this and then returns a value has failed.
  template <typename T = void, typename X = Value>
  [[nodiscard]] Promise<T> Restart(const X& x = X()) const {
    return remote::MarkHandled(Reject<T>(MarkerFor(Encode(x))));
  }

  // Tells changed code which way to go. It is false for a run that had already passed this point.
  [[nodiscard]] bool Patched(const std::string& name) const;

  // Whether the bodies that are running should stop: the run has been cancelled, has ended without
  // them, or is no longer this worker's. StepInfo also tells of a step's own timeout.
  [[nodiscard]] bool withdrawn() const;
  // Runs `notice` on the loop once that is so.
  void OnWithdrawn(absl::AnyInvocable<void()> notice) const;

 private:
  friend class remote::Execution;
  template <typename R, typename Input>
  friend class DurableFunction;

  explicit RunContext(std::shared_ptr<remote::Execution> execution)
      : execution_(std::move(execution)) {}

  // Encodes what `call` gives. `kept` lasts until that has settled, for a coroutine's captures.
  template <typename Kept, typename Call>
  static Promise<Value> Encoded(const std::shared_ptr<Kept>& kept, const Call& call) {
    using T = Awaited<std::invoke_result_t<Call>>;
    const Deferred<T> result;
    result.Try(call);
    if constexpr (std::is_void_v<T>) {
      return result.promise().Then([kept] { return Value(); });
    } else {
      return result.promise().Then([kept](const T& typed) { return Encode(typed); });
    }
  }

  template <typename F>
  static remote::StepBody BodyOf(F body) {
    return [kept = std::make_shared<F>(std::move(body))](const StepInfo& step) {
      return Encoded(kept, [&] { return remote::CallInStep(*kept, step); });
    };
  }

  template <typename T, typename U>
  static remote::StepUndo UndoOf(U undo) {
    return [kept = std::make_shared<U>(std::move(undo))](
               [[maybe_unused]] const std::optional<Value>& stored, const StepInfo& step) {
      if constexpr (remote::TakesStepValue<U, T>) {
        const auto value = std::make_shared<std::optional<T>>();
        if (stored) value->emplace(Decoded<T>(*stored));
        const Deferred<remote::StepResult<U, const std::optional<T>&>> result;
        result.Try([&] { return remote::CallInStep(*kept, step, std::as_const(*value)); });
        return result.promise().Then([kept, value] { return Value(); });
      } else {
        const Deferred<remote::StepResult<U>> result;
        result.Try([&] { return remote::CallInStep(*kept, step); });
        return result.promise().Then([kept] { return Value(); });
      }
    };
  }

  template <typename T>
  static T Decoded(const Value& value) {
    if constexpr (!std::is_void_v<T>) {
      absl::StatusOr<T> typed = Decode<T>(value);
      if (!typed.ok()) throw StatusError(typed.status());
      return *std::move(typed);
    }
  }

  template <typename T>
  static absl::Status Fit([[maybe_unused]] const Value& value) {
    if constexpr (std::is_void_v<T>) {
      return absl::OkStatus();
    } else {
      return Decode<T>(value).status();
    }
  }

  template <typename T>
  static Promise<T> As(const Promise<Value>& stored) {
    return remote::MarkHandled(stored.Then(&Decoded<T>));
  }

  Promise<Value> BeginStep(const std::string& name, remote::StepBody body, remote::StepUndo undo,
                           remote::FitCheck fit, const BodyOptions& options) const;
  Promise<Value> BeginSignal(const std::string& name, const CreateOptions& options) const;
  Promise<Value> BeginWait(const std::string& id, bool must_exist) const;
  Promise<Value> BeginCall(const std::string& name, const std::string& queue, const Value& input,
                           StepOptions options) const;
  Promise<Value> BeginStart(const std::string& name, const std::string& queue, const Value& input,
                            StepOptions options) const;
  Promise<Value> BeginSend(const std::string& topic, const Value& value) const;
  [[nodiscard]] Reason MarkerFor(const Value& input) const;

  std::shared_ptr<remote::Execution> execution_;
};

// A function that takes a RunContext and its input, both by value, and returns a Promise.
template <typename R, typename Input>
class DurableFunction {
 public:
  explicit DurableFunction(std::function<R(RunContext, Input)> function)
      : function_(std::make_shared<std::function<R(RunContext, Input)>>(std::move(function))) {}

  Promise<Value> operator()(const RunContext& run, const Value& input) const {
    static_assert(!std::is_reference_v<Input>, "a coroutine must take its input by value");
    return RunContext::Encoded(function_, [&] { return (*function_)(run, InputOf(run, input)); });
  }

  // Says why the function cannot be given this input, if it cannot.
  static absl::Status Fit(const Value& input) { return RunContext::Fit<Input>(input); }

 private:
  static Input InputOf(const RunContext& run, const Value& input) {
    if (run.error() == nullptr) return RunContext::Decoded<Input>(input);
    if constexpr (std::default_initializable<Input>) {
      return Input();
    } else {
      throw *run.error();
    }
  }

  std::shared_ptr<std::function<R(RunContext, Input)>> function_;
};

// Such a function, which may be a lambda, with its name and its version. Its runs are the tasks of
// the queue `name`. A run stays on the version that began it, and a new one goes to the highest
// version that has a worker. Zero is no version.
struct Durable {
  template <typename F>
  Durable(std::string its_name, F function, std::uint32_t its_version = 0)
      : name(std::move(its_name)),
        version(its_version),
        body(DurableFunction(std::function(std::move(function)))),
        fit(&decltype(DurableFunction(std::function(std::declval<F>())))::Fit) {}

  std::string name;
  std::uint32_t version;
  std::function<Promise<Value>(const RunContext&, const Value&)> body;
  remote::FitCheck fit;
};

struct ServeOptions {
  // The most runs of each function that are leased at once. As many suspended ones may be kept.
  std::uint32_t concurrency = 100;
  // As in WorkerOptions.
  std::string name = {};
  // How long a run that only waits stays with its worker before it is suspended. Under a test
  // clock it is suspended at once.
  absl::Duration linger = absl::Milliseconds(250);
  // How long Worker::Stop waits for the bodies that are running, to store what they give.
  absl::Duration grace = absl::Seconds(10);
  // Is told, on the loop, of each message that a run passes over because it cannot be decoded. By
  // default a line goes to standard error.
  std::function<void(const std::string& run, const Reason& error)> on_error = nullptr;
};

// Starts one worker for the runs of several functions, or of several versions of one. If it cannot
// lease for one of them, it drains them all. No two may have the same name and version.
[[nodiscard]] Worker Serve(const Client& client, const std::vector<Durable>& functions,
                           const ServeOptions& options = ServeOptions());

// The same for one function with no version.
template <typename F>
[[nodiscard]] Worker Serve(const Client& client, std::string name, F function,
                           const ServeOptions& options = ServeOptions()) {
  return Serve(client, std::vector<Durable>{Durable(std::move(name), std::move(function))},
               options);
}

// What new code would do with a pending run. These have the numbers of the enum in promised.proto.
enum class Verdict {
  kSame = 1,
  kChanged,   // It adds, drops or moves operations in a way that turns no decision.
  kDiverged,  // The run would be held, or rejected since its first input does not fit.
};

std::string_view Name(Verdict verdict);

struct CheckResult {
  std::string id;
  Verdict verdict = Verdict::kSame;
  std::string detail;  // What differs, for people to read.
};

// Replays every pending run of each function against this code, whatever version the run is on.
// It takes no lease, runs no body and writes nothing, so it can run before a deploy.
[[nodiscard]] Promise<std::vector<CheckResult>> Check(const Client& client,
                                                      const std::vector<Durable>& functions);

}  // namespace promised
