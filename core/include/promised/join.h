#pragma once

// The four joins. Each takes either one range, or two or more arguments of any types. An input is
// anything that Resolve takes: a promise, a thenable or a plain value. In a tuple or variant,
// std::monostate stands for void.
//
// Of inputs that have already settled, the first listed counts first. A join handles the rejection
// of every input, and once it is decided it stops observing them, without cancelling them.

#include <utility>

#include "promised/internal/join_cell.h"
#include "promised/outcome.h"
#include "promised/promise.h"

namespace promised {

// Fulfils with the values in input order, or takes the first rejection. A range gives a
// Promise<std::vector<T>>, and arguments a Promise<std::tuple<Ts...>>. If every input is void, the
// result is a Promise<void>.
template <typename... Inputs>
  requires internal::Joinable<Inputs...>
[[nodiscard]] auto All(Inputs&&... inputs) {
  return internal::Join<internal::JoinKind::kAll>(std::forward<Inputs>(inputs)...);
}

// Fulfils with every outcome in input order. A range gives a Promise<std::vector<Outcome<T>>>, and
// arguments a Promise<std::tuple<Outcome<Ts>...>>.
template <typename... Inputs>
  requires internal::Joinable<Inputs...>
[[nodiscard]] auto AllSettled(Inputs&&... inputs) {
  return internal::Join<internal::JoinKind::kAllSettled>(std::forward<Inputs>(inputs)...);
}

// Settles as the first input to settle; with no inputs it stays pending. Inputs of one type give a
// Promise<T>. Mixed types give a Promise<std::variant<Ts...>>, whose index is the winner's.
template <typename... Inputs>
  requires internal::Joinable<Inputs...>
[[nodiscard]] auto Race(Inputs&&... inputs) {
  return internal::Join<internal::JoinKind::kRace>(std::forward<Inputs>(inputs)...);
}

// Fulfils as the first input to fulfil, or rejects with an AggregateError when none is left that
// could. Its type is that of Race.
template <typename... Inputs>
  requires internal::Joinable<Inputs...>
[[nodiscard]] auto Any(Inputs&&... inputs) {
  return internal::Join<internal::JoinKind::kAny>(std::forward<Inputs>(inputs)...);
}

}  // namespace promised
