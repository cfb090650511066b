#pragma once

// The node that Then, Catch and Finally make, and how its handlers are called.

#include <concepts>
#include <functional>
#include <optional>
#include <type_traits>
#include <utility>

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
template <typename T, typename Body>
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
      if (this->follows_borrower()) {
        borrowed_source_ = std::move(source);
      } else {
        DropBody();
      }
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

  // Handles may keep the link long after it has run; they must not keep its captures too.
  void DropBody() {
    body_.reset();
    borrowed_source_ = {};
  }

  std::optional<Body> body_;
  NodeRef borrowed_source_;
};

template <typename T, typename Body>
NodeRef MakeLink(Node& source, Body body) {
  source.CheckThread();
  return NodeRef::Adopt(new Link<T, Body>(source, std::move(body)));
}

}  // namespace promised::internal
