#pragma once

// The typed part of a join: which type it gives, and how its value is gathered.

#include <cstddef>
#include <iterator>
#include <tuple>
#include <type_traits>
#include <utility>
#include <variant>
#include <vector>

#include "promised/internal/join_inputs.h"
#include "promised/outcome.h"
#include "promised/promise.h"

namespace promised::internal {

template <typename R>
concept InputRange = requires(R& range) {
  { std::begin(range) } -> std::forward_iterator;
  { std::end(range) } -> std::same_as<decltype(std::begin(range))>;
};

template <typename R>
using RangeValue = Awaited<decltype(*std::begin(std::declval<R&>()))>;

// NOLINTBEGIN(google-readability-casting): it takes each use of kKind for a cast.

// What All and AllSettled list for an input of type T.
template <JoinKind kKind, typename T>
auto Entry(Node& input) {
  if constexpr (kKind == JoinKind::kAll) {
    return Cell<T>::Of(input).Take();
  } else {
    return input.fulfilled() ? Outcome<T>::Fulfilled(Cell<T>::Of(input).Take())
                             : Outcome<T>::Rejected(input.reason());
  }
}

template <JoinKind kKind, typename T>
using EntryType = decltype(Entry<kKind, T>(std::declval<Node&>()));

template <JoinKind kKind>
inline constexpr bool kHasWinner = kKind == JoinKind::kRace || kKind == JoinKind::kAny;

template <JoinKind kKind, typename T>
auto GatherRange(const JoinInputs& inputs, std::size_t last) {
  if constexpr (std::is_void_v<T> && kKind != JoinKind::kAllSettled) {
    return;
  } else if constexpr (kHasWinner<kKind>) {
    return Cell<T>::Of(inputs[last]).Take();
  } else {
    std::vector<EntryType<kKind, T>> entries;
    entries.reserve(inputs.size());
    for (std::size_t i = 0; i < inputs.size(); ++i) entries.push_back(Entry<kKind, T>(inputs[i]));
    return entries;
  }
}

template <typename Result, std::size_t kIndex, typename T>
Result TakeAlternative(Node& input) {
  return Result(std::in_place_index<kIndex>, Cell<T>::Of(input).Take());
}

template <JoinKind kKind, typename... Ts, std::size_t... kIndex>
auto GatherIndexed(const JoinInputs& inputs, std::size_t last, std::index_sequence<kIndex...>) {
  using First = std::tuple_element_t<0, std::tuple<Ts...>>;
  if constexpr ((std::same_as<First, Ts> && ...) &&
                (kHasWinner<kKind> || (kKind == JoinKind::kAll && std::is_void_v<First>))) {
    return GatherRange<kKind, First>(inputs, last);
  } else if constexpr (kHasWinner<kKind>) {
    using Result = std::variant<Stored<Ts>...>;
    constexpr Result (*kTake[])(Node&) = {&TakeAlternative<Result, kIndex, Ts>...};
    return kTake[last](inputs[last]);
  } else {
    return std::tuple<EntryType<kKind, Ts>...>{Entry<kKind, Ts>(inputs[kIndex])...};
  }
}

// NOLINTEND(google-readability-casting)

template <JoinKind kKind, typename... Ts>
auto GatherArguments(const JoinInputs& inputs, std::size_t last) {
  return GatherIndexed<kKind, Ts...>(inputs, last, std::index_sequence_for<Ts...>());
}

template <typename T>
class JoinCell final : public Cell<T> {
 public:
  using Gather = T (*)(const JoinInputs&, std::size_t);

  JoinCell(JoinKind kind, std::size_t size, Gather gather)
      : gather_(gather), inputs_(*this, kind, size, &Fulfil) {}

  JoinInputs& inputs() { return inputs_; }

 private:
  static void Fulfil(Node& node, const JoinInputs& inputs, std::size_t last) {
    auto& join = static_cast<JoinCell&>(node);
    join.Try([&] { return join.gather_(inputs, last); });
  }

  void DropSources() override { inputs_.Drop(); }

  Gather gather_;
  JoinInputs inputs_;
};

template <typename T, typename AddAll>
Promise<T> MakeJoin(JoinKind kind, std::size_t size, T (*gather)(const JoinInputs&, std::size_t),
                    AddAll add_all) {
  auto* join = new JoinCell<T>(kind, size, gather);
  NodeRef node = NodeRef::Adopt(join);
  add_all(join->inputs());
  join->inputs().Start();
  return Access::MakePromise<T>(std::move(node));
}

template <typename X>
void AddInput(JoinInputs& inputs, X&& x) {
  inputs.Add(*Access::NodeOf(promised::Resolve(std::forward<X>(x))));
}

template <JoinKind kKind, typename R>
auto JoinRange(R&& range) {
  const auto size = static_cast<std::size_t>(std::distance(std::begin(range), std::end(range)));
  return MakeJoin(kKind, size, &GatherRange<kKind, RangeValue<R>>, [&](JoinInputs& inputs) {
    for (auto&& x : range) {
      // A temporary may be a view of someone else's elements: move only what cannot be copied.
      if constexpr (std::is_lvalue_reference_v<R> ||
                    Copyable<std::remove_cvref_t<decltype(x)>>::value) {
        AddInput(inputs, x);
      } else {
        AddInput(inputs, std::move(x));
      }
    }
  });
}

template <JoinKind kKind, typename... Xs>
auto JoinArguments(Xs&&... xs) {
  return MakeJoin(kKind, sizeof...(Xs), &GatherArguments<kKind, Awaited<Xs>...>,
                  [&](JoinInputs& inputs) { (AddInput(inputs, std::forward<Xs>(xs)), ...); });
}

template <JoinKind kKind, typename... Xs>
auto Join(Xs&&... xs) {
  if constexpr (sizeof...(Xs) == 1) {
    return JoinRange<kKind>(std::forward<Xs>(xs)...);
  } else {
    return JoinArguments<kKind>(std::forward<Xs>(xs)...);
  }
}

template <typename... Xs>
concept Joinable = sizeof...(Xs) >= 2 || (sizeof...(Xs) == 1 && (InputRange<Xs> && ...));

}  // namespace promised::internal
