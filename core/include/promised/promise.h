#pragma once

// Promise<T> and Deferred<T>: Promises/A+, with ECMAScript's order of handlers.
//
// Threads. A promise belongs to the Loop of the thread that made it, and its handlers run there.
// Use, copy and destroy it only on that thread; other threads take part through a Deferred. Making
// a promise with no loop, or chaining on one from elsewhere, throws std::logic_error.
//
// Values. Any number of consumers may read a copyable value. A move-only value may be read by
// reference until a consumer takes it: a handler with a by-value or rvalue parameter, a co_await,
// a join, an adoption, or a link that passes it on. Later consumers fail with FAILED_PRECONDITION.
//
// Coroutines. A coroutine that returns Promise<T> is an async function. It runs at once as far as
// its first co_await, which takes a promise or a thenable, always yields to the microtask queue,
// and gives the value or throws the reason. co_return resolves its promise, and a throw rejects it.
// g++ 12 miscompiles some lambdas, aggregates and conditions around co_await: docs/cpp-promises.md.

#include <concepts>
#include <exception>
#include <type_traits>
#include <utility>
#include <variant>

#include "absl/functional/any_invocable.h"
#include "promised/internal/cell.h"
#include "promised/internal/coroutine.h"
#include "promised/internal/link.h"
#include "promised/internal/resolver.h"
#include "promised/reason.h"
#include "promised/thenable.h"

namespace promised {

enum class PromiseState { kPending, kFulfilled, kRejected };

// A shared handle to an eventual T, which may be void. Dropping it cancels no handler.
template <typename T>
class Promise {
  static_assert(std::same_as<Awaited<T>, T>,
                "a promise cannot hold a reference, a const, a promise or a thenable");

 public:
  using promise_type = internal::Coroutine<T>;

  // Calls `executor` at once with the promise's Deferred. A throw rejects, unless it had resolved.
  template <std::invocable<Deferred<T>&> F>
  explicit Promise(F&& executor);

  // Gives a promise that is resolved with what the handler returns, or rejected with what it
  // throws. A rejection of this promise is passed on.
  //
  // A handler takes the value, or nothing. It runs in a microtask, never inside this call, and
  // after those added earlier. It is destroyed once it has run or been skipped. If it is a
  // coroutine, it and a `const T&` argument last until that ends, so its captures are safe.
  template <internal::ValueHandler<T> F>
  auto Then(F on_fulfilled) const -> Promise<Awaited<internal::ValueResult<F, T>>>;

  // As above, with a handler that takes a `const Reason&`, or nothing, and leads to the same type.
  // It sees a rejection of this promise, but not a throw from `on_fulfilled`.
  template <internal::ValueHandler<T> F, internal::ReasonHandler G>
  auto Then(F on_fulfilled, G on_rejected) const -> Promise<Awaited<internal::ValueResult<F, T>>>;

  // Passes a value on, and recovers from a rejection with what the handler returns.
  template <internal::ReasonHandler G>
  Promise Catch(G on_rejected) const;

  // Runs the handler on either outcome, waits for any promise that it returns, and passes the
  // outcome on. If the handler throws or its promise rejects, that reason is passed instead.
  template <std::invocable F>
  Promise Finally(F on_settled) const;

  // A promise that follows another is pending. Looking does not count as handling a rejection.
  [[nodiscard]] PromiseState state() const {
    if (node().pending()) return PromiseState::kPending;
    return node().fulfilled() ? PromiseState::kFulfilled : PromiseState::kRejected;
  }

  // Whether both are handles to one promise.
  bool operator==(const Promise& other) const { return &node() == &other.node(); }

 private:
  friend struct internal::Access;

  explicit Promise(internal::NodeRef node) : node_(std::move(node)) {}

  [[nodiscard]] internal::Node& node() const {
    if (!node_) internal::ThrowMovedFrom();
    return *node_;
  }

  internal::NodeRef node_;
};

// The right to resolve or reject one promise. Copies share it: the first call on any of them wins
// and returns true, and later calls do nothing and return false. Until then it keeps Loop::Run from
// returning. If every copy is destroyed first, the promise rejects with AbandonedError.
//
// Except where noted, it may be used, copied and destroyed on any thread, even after its loop is
// gone. On the loop's thread a call takes effect at once; from elsewhere, in a posted task.
template <typename T>
class Deferred {
 public:
  // Makes a pending promise on the calling thread's loop.
  Deferred() : Deferred(internal::Cell<T>::Make()) {}

  // Loop's thread only.
  [[nodiscard]] Promise<T> promise() const {
    return internal::Access::MakePromise<T>(resolver().node());
  }

  // Fulfils with a value, or follows a promise or thenable. A promise can be followed only from the
  // loop's thread; otherwise this rejects with std::logic_error.
  template <Resolves<T> X = internal::Stored<T>>
  bool Resolve(X&& x) const {
    return Try([&]() -> X&& { return std::forward<X>(x); });
  }
  bool Resolve() const
    requires std::is_void_v<T>
  {
    return Try([] {});
  }

  bool Reject(const Reason& reason) const {
    if (!resolver().Claim()) return false;
    resolver_->Reject(reason);
    return true;
  }

  // If this call wins, runs `produce` here and now, and resolves with what it returns or rejects
  // with what it throws.
  template <std::invocable F>
    requires Resolves<std::invoke_result_t<F>, T>
  bool Try(F&& produce) const;

  // If this call wins, the promise will never settle. The handlers and coroutines that wait for it
  // are destroyed without being run, and so in turn are those that wait only for them. Loop's
  // thread only.
  bool Forsake() const {
    const internal::NodeRef node = resolver().node();
    if (!resolver_->Claim()) return false;
    if (resolver_->Finish()) node->Forsake();
    return true;
  }

  // Runs `task`, once and in a microtask, if the promise is still unresolved when nothing can
  // observe it any more: it has no handle, no handler, no awaiting coroutine, and no undecided join
  // that is itself observed. So the loser of a race can stop its work. The promise then counts as
  // handled. The task replaces any earlier one, and is destroyed on the loop's thread when it has
  // run or the deferred is used. Loop's thread only.
  void OnUnobserved(absl::AnyInvocable<void()> task) const {
    resolver().OnUnobserved(std::move(task));
  }

 private:
  friend struct internal::Access;

  explicit Deferred(internal::NodeRef node)
      : resolver_(internal::Resolver::Make(std::move(node))) {}

  [[nodiscard]] internal::Resolver& resolver() const {
    if (!resolver_) internal::ThrowMovedFrom();
    return *resolver_;
  }

  template <typename X>
  void Deliver(X&& x) const;

  internal::Ref<internal::Resolver> resolver_;
};

// A promise resolved with `x`. If `x` is a promise, the result is that same promise.
template <typename X>
[[nodiscard]] Promise<Awaited<X>> Resolve(X&& x) {
  using Plain = std::remove_cvref_t<X>;
  if constexpr (internal::kIsPromise<Plain>) {
    return std::forward<X>(x);
  } else if constexpr (internal::kIsChoice<Plain>) {
    return std::visit([]<typename Y>(Y&& y) { return promised::Resolve(std::forward<Y>(y)); },
                      std::forward<X>(x));
  } else {
    static_assert(!std::is_array_v<Plain>, "pass a std::string or a container, not an array");
    internal::NodeRef node = internal::Cell<Awaited<X>>::Make();
    internal::Cell<Awaited<X>>::Of(*node).Resolve(std::forward<X>(x));
    return internal::Access::MakePromise<Awaited<X>>(std::move(node));
  }
}

// A fulfilled Promise<void>. `Resolve().Then(f)` runs `f` in a microtask.
[[nodiscard]] Promise<void> Resolve();

// A rejected promise. Returning one from a handler rejects without the cost of a throw.
template <typename T = void>
[[nodiscard]] Promise<T> Reject(const Reason& reason) {
  internal::NodeRef node = internal::Cell<T>::Make();
  node->Reject(reason);
  return internal::Access::MakePromise<T>(std::move(node));
}

}  // namespace promised

#include "promised/internal/promise_members.h"
