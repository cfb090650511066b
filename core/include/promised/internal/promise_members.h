#pragma once

// Defines the member templates that promised/promise.h declares, so that it reads as a manual.

#include "promised/promise.h"

namespace promised {

template <typename T>
template <std::invocable<Deferred<T>&> F>
Promise<T>::Promise(F&& executor) : node_(internal::Cell<T>::Make()) {
  const Deferred<T> deferred = internal::Access::MakeDeferred<T>(node_);
  // NOLINTNEXTLINE(performance-unnecessary-copy-initialization)
  Deferred<T> lent = deferred;  // The executor may move from its argument and then throw.
  try {
    std::forward<F>(executor)(lent);
  } catch (...) {
    deferred.Reject(std::current_exception());
  }
}

template <typename T>
template <internal::ValueHandler<T> F>
auto Promise<T>::Then(F on_fulfilled) const -> Promise<Awaited<internal::ValueResult<F, T>>> {
  using U = Awaited<internal::ValueResult<F, T>>;
  return internal::Access::MakePromise<U>(internal::MakeLink<U, internal::ValueResult<F, T>>(
      node(), [f = std::move(on_fulfilled)](internal::Cell<U>& link, internal::Node& from) mutable {
        if (from.rejected()) return link.Reject(from.reason());
        link.Try([&]() -> decltype(auto) { return internal::CallWithValue<T>(f, from); });
      }));
}

template <typename T>
template <internal::ValueHandler<T> F, internal::ReasonHandler G>
auto Promise<T>::Then(F on_fulfilled, G on_rejected) const
    -> Promise<Awaited<internal::ValueResult<F, T>>> {
  using U = Awaited<internal::ValueResult<F, T>>;
  static_assert(Resolves<internal::ReasonResult<G>, U>, "both handlers must lead to one type");
  return internal::Access::MakePromise<U>(
      internal::MakeLink<U, internal::ValueResult<F, T>, internal::ReasonResult<G>>(
          node(), [f = std::move(on_fulfilled), g = std::move(on_rejected)](
                      internal::Cell<U>& link, internal::Node& from) mutable {
            if (from.rejected()) {
              link.Try([&]() -> decltype(auto) { return internal::CallWithReason(g, from); });
            } else {
              link.Try([&]() -> decltype(auto) { return internal::CallWithValue<T>(f, from); });
            }
          }));
}

template <typename T>
template <internal::ReasonHandler G>
Promise<T> Promise<T>::Catch(G on_rejected) const {
  static_assert(Resolves<internal::ReasonResult<G>, T>,
                "the handler must lead to the promise's type; one that only throws needs `-> T`");
  return Promise(internal::MakeLink<T, internal::ReasonResult<G>>(
      node(), [g = std::move(on_rejected)](internal::Cell<T>& link, internal::Node& from) mutable {
        if (from.fulfilled()) return link.SettleAs(from);
        link.Try([&]() -> decltype(auto) { return internal::CallWithReason(g, from); });
      }));
}

namespace internal {

// Settles as `outcome` did once `cleanup` has fulfilled.
template <typename T>
Promise<T> PassOnAfter(Node& cleanup, Node& outcome) {
  NodeRef node = MakeLink<T>(cleanup, [kept = NodeRef(outcome)](Cell<T>& link, Node& from) {
    link.SettleAs(from.rejected() ? from : *kept);
  });
  node->MarkBorrowing();
  return Access::MakePromise<T>(std::move(node));
}

}  // namespace internal

// The inner promise and its adoption are what give ECMAScript's count of microtasks.
template <typename T>
template <std::invocable F>
Promise<T> Promise<T>::Finally(F on_settled) const {
  return Promise(internal::MakeLink<T, Promise<T>>(
      node(), [f = std::move(on_settled)](internal::Cell<T>& link, internal::Node& from) mutable {
        link.Try([&] {
          if constexpr (std::is_void_v<decltype(f())>) {
            f();
            return internal::PassOnAfter<T>(*internal::Access::NodeOf(promised::Resolve()), from);
          } else {
            return internal::PassOnAfter<T>(*internal::Access::NodeOf(promised::Resolve(f())),
                                            from);
          }
        });
      }));
}

template <typename T>
template <std::invocable F>
  requires Resolves<std::invoke_result_t<F>, T>
bool Deferred<T>::Try(F&& produce) const {
  if (!resolver().Claim()) return false;
  try {
    if constexpr (std::is_void_v<std::invoke_result_t<F>>) {
      std::forward<F>(produce)();
      Deliver(std::monostate());
    } else {
      Deliver(std::forward<F>(produce)());
    }
  } catch (...) {
    resolver_->Reject(std::current_exception());
  }
  return true;
}

template <typename T>
template <typename X>
void Deferred<T>::Deliver(X&& x) const {
  using Plain = std::remove_cvref_t<X>;
  if (resolver_->OnLoopThread()) {
    if (const internal::NodeRef node = resolver_->Finish()) {
      internal::Cell<T>::Of(*node).Try([&]() -> X&& { return std::forward<X>(x); });
    }
  } else if constexpr (internal::kIsPromise<Plain>) {
    internal::ThrowWrongLoop();
  } else if constexpr (internal::kIsChoice<Plain>) {
    std::visit([this]<typename Y>(Y&& chosen) { this->Deliver(std::forward<Y>(chosen)); },
               std::forward<X>(x));
  } else {
    // Converted here, because `x` may be a view of something on the caller's stack.
    std::conditional_t<Thenable<Plain>, Plain, internal::Stored<T>> owned = std::forward<X>(x);
    resolver_->Post(
        [self = *this, sent = std::move(owned)]() mutable { self.Deliver(std::move(sent)); });
  }
}

}  // namespace promised
