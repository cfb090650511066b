#pragma once

// What the body of a durable function's step is given, may throw, and is tried with.
// promised/durable.h includes this.

#include <concepts>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <type_traits>
#include <utility>

#include "absl/functional/any_invocable.h"
#include "absl/time/time.h"
#include "promised/promise.h"
#include "promised/value_codec.h"

namespace promised {

namespace remote {
class Attempt;
struct BodyState;
}  // namespace remote

// Thrown by a step's body, it asks for another attempt of the step, and by the function, of the
// run. That comes after the given time, or the usual back-off. A Codec throws it to say that its
// own store is down, and that nothing is wrong with the value.
class RetryError : public std::runtime_error {
 public:
  explicit RetryError(const std::string& failure,
                      std::optional<absl::Duration> after = std::nullopt)
      : std::runtime_error(failure), after_(after) {}

  [[nodiscard]] std::optional<absl::Duration> after() const { return after_; }

 private:
  std::optional<absl::Duration> after_;
};

// An error whose code, such as "declined", comes back as RemoteError::error_code.
class CodedError : public std::runtime_error {
 public:
  CodedError(const std::string& message, std::string code)
      : std::runtime_error(message), code_(std::move(code)) {}

  [[nodiscard]] const std::string& code() const { return code_; }

 private:
  std::string code_;
};

// No aggregate, which g++ 12 would destroy twice inside a co_await expression.
class BodyOptions {
 public:
  BodyOptions() {}  // NOLINT(modernize-use-equals-default)

  // How often a body that throws is tried: by default once, or five times for a RetryError. A
  // RemoteError ends the step at once. An OutageError is tried again with no limit.
  BodyOptions& Attempts(std::uint32_t value) {
    attempts_given_ = true;
    return attempts = value, *this;
  }
  // The pause after the first failure. It doubles with each, up to a minute.
  BodyOptions& Backoff(absl::Duration value) { return backoff = value, *this; }
  // How long one attempt may take. It is then withdrawn, and has failed with a TimeoutError.
  BodyOptions& Timeout(absl::Duration value) { return timeout = value, *this; }
  // How often an undo that throws is tried before it waits for a person.
  BodyOptions& UndoAttempts(std::uint32_t value) { return undo_attempts = value, *this; }

  std::uint32_t attempts = 1;
  absl::Duration backoff = absl::Milliseconds(250);
  absl::Duration timeout = absl::InfiniteDuration();
  std::uint32_t undo_attempts = 5;

 private:
  friend class RunContext;

  bool attempts_given_ = false;
};

// What a step's body may take. It is cheap to copy and, except where noted, any thread may use it.
class StepInfo {
 public:
  // An idempotency key, usually RUN/name. It is the same in every replay and retry, until a retry
  // from an earlier operation sets this one aside.
  [[nodiscard]] const std::string& key() const { return key_; }

  // From 1. An attempt that a crash cuts short is made again under its number.
  [[nodiscard]] std::uint32_t attempt() const { return attempt_; }

  // Whether the body should stop: the attempt has timed out, or the run has been cancelled, has
  // ended without it, or is no longer this worker's. A body that throws once it has been told so
  // has not failed. Its outcome is unknown, so its undo runs with no value. What it returns then
  // is kept only for an undo, and not at all after a timeout.
  [[nodiscard]] bool withdrawn() const;
  // Runs `notice` on the loop once that is so, unless the body has ended. The loop's thread only.
  void OnWithdrawn(absl::AnyInvocable<void()> notice) const;

  // Adds an item to one of the run's topics, and gives its index. It need not be awaited: items
  // keep their order, the step ends once they are stored, and one that is refused fails the
  // attempt. If the attempt is given up, readers get a reset. The loop's thread only, until the
  // body has ended.
  template <typename X = Value>
  Promise<std::uint64_t> Send(const std::string& topic, const X& x = X()) const {
    return SendValue(topic, Encode(x));
  }

 private:
  friend class remote::Attempt;

  Promise<std::uint64_t> SendValue(const std::string& topic, const Value& value) const;

  StepInfo(std::string key, std::uint32_t attempt, std::shared_ptr<remote::BodyState> state)
      : key_(std::move(key)), attempt_(attempt), state_(std::move(state)) {}

  std::string key_;
  std::uint32_t attempt_;
  std::shared_ptr<remote::BodyState> state_;
};

namespace remote {

// It takes the arguments, and may take a StepInfo after them.
template <typename F, typename... Arguments>
concept StepCallable =
    std::invocable<F&, Arguments...> || std::invocable<F&, Arguments..., const StepInfo&>;

template <typename F, typename... Arguments>
auto CallInStep(F& f, const StepInfo& step, Arguments&&... arguments) {
  if constexpr (std::invocable<F&, Arguments...>) {
    return f(std::forward<Arguments>(arguments)...);
  } else {
    return f(std::forward<Arguments>(arguments)..., step);
  }
}

template <typename F, typename... Arguments>
using StepResult = Awaited<typename std::conditional_t<
    std::invocable<F&, Arguments...>, std::invoke_result<F&, Arguments...>,
    std::invoke_result<F&, Arguments..., const StepInfo&>>::type>;

template <typename U, typename T>
concept TakesStepValue = !std::is_void_v<T> && StepCallable<U, const std::optional<T>&>;

// In each, the StepInfo must last until the promise has settled.
using StepBody = std::function<Promise<Value>(const StepInfo&)>;
using StepUndo = std::function<Promise<Value>(const std::optional<Value>&, const StepInfo&)>;
// Says why a value cannot be decoded as some type, if it cannot.
using FitCheck = absl::Status (*)(const Value&);

}  // namespace remote

}  // namespace promised
