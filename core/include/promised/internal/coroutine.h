#pragma once

// What makes a function that returns Promise<T> an async function.

#include <coroutine>
#include <exception>
#include <type_traits>
#include <utility>

#include "promised/internal/cell.h"

namespace promised::internal {

// The untyped part of a coroutine, which is the reaction to whatever it awaits. It is resumed only
// from the microtask queue, never by symmetric transfer, which overflows g++'s stack at -O0.
class Frame : public Reaction {
 public:
  std::suspend_never initial_suspend() noexcept { return {}; }
  std::suspend_never final_suspend() noexcept { return {}; }
  void unhandled_exception() noexcept;

  template <typename T>
  class Awaiter {
   public:
    Awaiter(Frame& frame, NodeRef source) : frame_(frame), source_(std::move(source)) {}

    bool await_ready() noexcept { return false; }
    void await_suspend(std::coroutine_handle<> handle) { frame_.Suspend(handle, *source_); }
    T await_resume() { return Cell<T>::Of(*source_).TakeOrThrow(); }

   private:
    Frame& frame_;
    NodeRef source_;
  };

  template <typename X>
    requires Adoptable<std::remove_cvref_t<X>>
  Awaiter<Awaited<X>> await_transform(X&& x) {
    if constexpr (kIsPromise<std::remove_cvref_t<X>>) {
      return {*this, Access::NodeOf(std::forward<X>(x))};
    } else {
      NodeRef adopter = Cell<Awaited<X>>::Make();
      Cell<Awaited<X>>::Of(*adopter).Resolve(std::forward<X>(x));
      return {*this, std::move(adopter)};
    }
  }

 protected:
  explicit Frame(NodeRef result);
  ~Frame();

  NodeRef result_;

 private:
  void Suspend(std::coroutine_handle<> handle, Node& source);
  void Run(NodeRef source) noexcept override;
  void Discard() noexcept override;

  std::coroutine_handle<> handle_;  // Null until the first suspension.
};

template <typename T>
class Coroutine final : public Frame {
 public:
  Coroutine() : Frame(Cell<T>::Make()) {}

  Promise<T> get_return_object() { return Access::MakePromise<T>(result_); }

  template <Resolves<T> X = T>
  void return_value(X&& x) {
    Cell<T>::Of(*result_).Resolve(std::forward<X>(x));
  }
};

template <>
class Coroutine<void> final : public Frame {
 public:
  Coroutine() : Frame(Cell<void>::Make()) {}

  Promise<void> get_return_object();
  void return_void() { Cell<void>::Of(*result_).Resolve(std::monostate()); }
};

}  // namespace promised::internal
