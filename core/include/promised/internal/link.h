#pragma once

// The node that Then, Catch and Finally make, and how its handlers are called.

#include <concepts>
#include <functional>
#include <optional>
#include <type_traits>
#include <utility>
#include <variant>

#include "promised/internal/cell.h"

namespace promised::internal {

// Whether a promise of T has a value that F accepts as an Argument.
template <typename F, typename T, typename Argument>
concept Takes = !std::is_void_v<T> && std::invocable<F&, Argument>;

template <typename F, typename T>
concept ValueHandler =
    std::invocable<F&> || Takes<F, T, const Stored<T>&> || Takes<F, T, Stored<T>>;

template <typename F>
concept ReasonHandler = std::invocable<F&, const Reason&> || std::invocable<F&>;

template <typename T, typename F>
decltype(auto) CallWithValue(F& handler, Node& source) {
  if constexpr (Takes<F, T, const Stored<T>&>) {
    return std::invoke(handler, Cell<T>::Of(source).Peek());
  } else if constexpr (Takes<F, T, Stored<T>>) {
    // A reference into the argument would not outlive this call.
    using Result = std::remove_cvref_t<std::invoke_result_t<F&, T>>;
    return static_cast<Result>(std::invoke(handler, Cell<T>::Of(source).Take()));
  } else {
    return handler();
  }
}

template <typename F>
decltype(auto) CallWithReason(F& handler, Node& source) {
  if constexpr (std::invocable<F&, const Reason&>) {
    return std::invoke(handler, source.reason());
  } else {
    return handler();
  }
}

template <typename F, typename T>
using ValueResult = decltype(CallWithValue<T>(std::declval<F&>(), std::declval<Node&>()));
template <typename F>
using ReasonResult = decltype(CallWithReason(std::declval<F&>(), std::declval<Node&>()));

// Calls `body(Cell<T>& link, Node& source)`, which must not throw, when the source has settled.
// Only a link whose handler may return a promise has room to keep its source for that promise.
template <typename T, bool kMayFollow, typename Body>
class Link final : public Cell<T> {
 public:
  Link(Node& source, Body&& body) : body_(std::move(body)) {
    this->AddRef();
    source.Subscribe(*this);
  }

 private:
  void Run(NodeRef source) noexcept override {
    if (this->producing()) {
      (*body_)(*this, *source);
      if (!Lend(source)) DropBody();
      this->Release();
    } else {
      if (!source->pending()) DropBody();
      Node::Run(std::move(source));
    }
  }

  void Discard() noexcept override {
    DropBody();
    Node::Discard();
  }

  // Keeps `source`, and returns true, if the promise that the handler returned may refer to it.
  bool Lend(NodeRef& source) {
    if constexpr (kMayFollow) {
      if (this->follows_borrower()) {
        borrowed_source_ = std::move(source);
        return true;
      }
    }
    return false;
  }

  // Handles may keep the link long after it has run; they must not keep its captures too.
  void DropBody() {
    body_.reset();
    borrowed_source_ = {};
  }

  std::optional<Body> body_;
  [[no_unique_address]] std::conditional_t<kMayFollow, NodeRef, std::monostate> borrowed_source_;
};

template <typename Result>
inline constexpr bool kMayBePromise = kIsPromise<Result> || kIsChoice<Result>;

// `Results` are the return types of the handlers that `body` calls.
template <typename T, typename... Results, typename Body>
NodeRef MakeLink(Node& source, Body body) {
  source.CheckThread();
  constexpr bool kMayFollow = (kMayBePromise<std::remove_cvref_t<Results>> || ...);
  return NodeRef::Adopt(new Link<T, kMayFollow, Body>(source, std::move(body)));
}

}  // namespace promised::internal
