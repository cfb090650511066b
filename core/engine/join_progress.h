#pragma once

// How a pending join counts its inputs, and the list that it ends with.

#include <cstdint>
#include <optional>
#include <utility>

#include "core/engine/graph.h"
#include "core/engine/record.h"
#include "promised/internal/join_rule.h"

namespace promised::engine {

// Gives a join's node its progress, with one unattached link for each input.
void StartJoin(Node& node);

// Notes that the source of `link` has settled as `input`.
[[nodiscard]] internal::Verdict CountInput(Link& link, const Settlement& input);

// How many inputs have been counted; nothing unless the node is a join.
[[nodiscard]] std::optional<std::uint32_t> SettledInputs(const Node& node);

// The join's list of values or of reasons, and its expanded size.
std::pair<Items, std::uint64_t> CollectItems(Node& node, bool fulfilled);

}  // namespace promised::engine
