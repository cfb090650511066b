#pragma once

// A node with a typed value, and the resolution procedure.

#include <exception>
#include <memory>
#include <tuple>
#include <type_traits>
#include <utility>
#include <variant>

#include "promised/internal/node.h"
#include "promised/thenable.h"

namespace promised::internal {

template <typename T>
using Stored = std::conditional_t<std::is_void_v<T>, std::monostate, T>;

// Containers claim to be copyable whatever they hold, so this looks inside them, but not inside
// views such as std::span.
template <typename T>
struct Copyable : std::is_copy_constructible<T> {};
template <typename T>
  requires(!std::same_as<typename T::value_type, T> && !std::is_trivially_copy_constructible_v<T>)
struct Copyable<T>
    : std::conjunction<std::is_copy_constructible<T>, Copyable<Stored<typename T::value_type>>> {};
template <typename A, typename B>
struct Copyable<std::pair<A, B>> : std::conjunction<Copyable<A>, Copyable<B>> {};
template <typename... Ts>
struct Copyable<std::tuple<Ts...>> : std::conjunction<Copyable<Ts>...> {};
template <typename... Ts>
struct Copyable<std::variant<Ts...>> : std::conjunction<Copyable<Ts>...> {};

// The library's way into the public handles.
struct Access {
  template <typename T>
  static Promise<T> MakePromise(NodeRef node) {
    return Promise<T>(std::move(node));
  }

  template <typename T>
  static Deferred<T> MakeDeferred(NodeRef node) {
    return Deferred<T>(std::move(node));
  }

  template <typename T>
  static NodeRef NodeOf(Promise<T> promise) {
    promise.node().CheckThread();
    return std::move(promise.node_);
  }
};

template <typename T>
class Cell : public Node {
 public:
  static NodeRef Make() { return NodeRef::Adopt(new Cell); }
  static Cell& Of(Node& node) { return static_cast<Cell&>(node); }

  // Promises/A+ 2.3. Throws, with the cell unchanged, if `x` cannot be converted or adopted.
  template <typename X>
  void Resolve(X&& x) {
    using Plain = std::remove_cvref_t<X>;
    if constexpr (kIsPromise<Plain>) {
      Follow(Access::NodeOf(std::forward<X>(x)));
    } else if constexpr (Thenable<Plain>) {
      QueueMicrotask([self = NodeRef(*this), thenable = std::forward<X>(x)]() mutable {
        auto result = Access::MakeDeferred<T>(std::move(self));
        try {
          thenable.Then(result);
        } catch (...) {
          result.Reject(std::current_exception());
        }
      });
    } else if constexpr (kIsChoice<Plain>) {
      std::visit([this]<typename Y>(Y&& chosen) { this->Resolve(std::forward<Y>(chosen)); },
                 std::forward<X>(x));
    } else {
      std::construct_at(std::addressof(value_), std::forward<X>(x));
      has_value_ = true;
      MarkFulfilled();
    }
  }

  // Resolves with what `produce` returns, or rejects with what it throws.
  template <typename F>
  void Try(F&& produce) noexcept {
    try {
      if constexpr (std::is_void_v<decltype(produce())>) {
        produce();
        Resolve(std::monostate());
      } else {
        Resolve(produce());
      }
    } catch (...) {
      Reject(std::current_exception());
    }
  }

  [[nodiscard]] const Stored<T>& Peek() const {
    if (!has_value_) ThrowValueTaken();
    return value_;
  }

  // The value, for a caller that owns a count. It is copied only if someone else could miss it.
  Stored<T> Take() {
    if (!has_value_) ThrowValueTaken();
    if constexpr (Copyable<Stored<T>>::value) {
      if (!has_one_owner()) return value_;
    }
    Stored<T> value = std::move(value_);
    DropValue();
    return value;
  }

  T TakeOrThrow() {
    if (rejected()) reason().Throw();
    if constexpr (!std::is_void_v<T>) return Take();
  }

  void SettleAs(Node& source) noexcept final {
    if (source.rejected()) return Reject(source.reason());
    Try([&] { return Of(source).Take(); });
  }

 protected:
  Cell() {}  // NOLINT(modernize-use-equals-default): the union would delete a defaulted one.
  ~Cell() override { DropValue(); }

 private:
  void DropValue() {
    if (std::exchange(has_value_, false)) std::destroy_at(std::addressof(value_));
  }

  // Unlike std::optional, this leaves the padding after the flag for a link's handler to use.
  union {
    Stored<T> value_;
  };
  bool has_value_ = false;
};

}  // namespace promised::internal
