#pragma once

// What a promise can be resolved with: a value, a promise, a foreign thenable, or a choice of them.

#include <concepts>
#include <type_traits>
#include <variant>

namespace promised {

template <typename T>
class Promise;
template <typename T>
class Deferred;

// A foreign source of one result, such as another library's future:
//
//   struct Download {
//     using ValueType = std::string;
//     void Then(Deferred<std::string> result);
//   };
//
// A promise that is resolved with one calls Then once, in a microtask, and destroys the thenable
// when that returns. `result` stands for JavaScript's pair of resolving functions, so the first
// call on it wins. A throw from Then rejects, unless `result` had been used.
template <typename X>
concept Thenable = std::move_constructible<X> &&
                   requires(X& x, Deferred<typename X::ValueType>& result) { x.Then(result); };

namespace internal {

template <typename X>
inline constexpr bool kIsPromise = false;
template <typename T>
inline constexpr bool kIsPromise<Promise<T>> = true;

template <typename X>
concept Adoptable = kIsPromise<X> || Thenable<X>;

// A variant with a promise or thenable among its alternatives is a choice made at run time. Any
// other variant is an ordinary value.
template <typename X>
inline constexpr bool kIsChoice = false;
template <typename... Xs>
inline constexpr bool kIsChoice<std::variant<Xs...>> = (Adoptable<Xs> || ...);

template <typename X>
struct Unwrap {
  using Type = X;
};
template <typename T>
struct Unwrap<Promise<T>> {
  using Type = T;
};
template <Thenable X>
struct Unwrap<X> {
  using Type = typename X::ValueType;
};
template <typename X, typename... Xs>
  requires kIsChoice<std::variant<X, Xs...>>
struct Unwrap<std::variant<X, Xs...>> : Unwrap<X> {
  static_assert((std::same_as<typename Unwrap<X>::Type, typename Unwrap<Xs>::Type> && ...),
                "every alternative must resolve to the same type");
};

}  // namespace internal

// The type of value that resolving with an X leads to. It is T for Promise<T>, for a thenable of T,
// and for a std::variant of those and T; otherwise it is X itself.
template <typename X>
using Awaited = typename internal::Unwrap<std::remove_cvref_t<X>>::Type;

// An X can resolve a Promise<T>: it leads to a T, or is a plain value that converts to one.
template <typename X, typename T>
concept Resolves = std::same_as<Awaited<X>, T> ||
                   (std::same_as<Awaited<X>, std::remove_cvref_t<X>> && std::convertible_to<X, T>);

}  // namespace promised
