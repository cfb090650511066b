#pragma once

#include <utility>
#include <variant>

#include "promised/internal/cell.h"
#include "promised/reason.h"

namespace promised {

// How a promise ended, such as one input of AllSettled.
template <typename T>
class Outcome {
 public:
  using value_type = internal::Stored<T>;  // std::monostate for void.

  static Outcome Fulfilled(value_type value) { return {std::in_place_index<0>, std::move(value)}; }
  static Outcome Rejected(const Reason& reason) { return {std::in_place_index<1>, reason}; }

  [[nodiscard]] bool fulfilled() const { return held_.index() == 0; }

  // Throws the reason if the input was rejected.
  [[nodiscard]] const value_type& value() const& {
    if (!fulfilled()) reason().Throw();
    return std::get<0>(held_);
  }
  [[nodiscard]] value_type value() && {
    if (!fulfilled()) reason().Throw();
    return std::get<0>(std::move(held_));
  }

  // Throws std::bad_variant_access if the input was fulfilled.
  [[nodiscard]] const Reason& reason() const { return std::get<1>(held_); }

 private:
  template <typename Index, typename X>
  Outcome(Index index, X&& x) : held_(index, std::forward<X>(x)) {}

  std::variant<value_type, Reason> held_;
};

}  // namespace promised
