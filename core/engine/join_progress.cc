#include "core/engine/join_progress.h"

#include <algorithm>
#include <memory>

#include "core/checks/invariant.h"

namespace promised::engine {
namespace {

internal::JoinKind RuleFor(Kind kind) {
  switch (kind) {
    case Kind::kRace:
      return internal::JoinKind::kRace;
    case Kind::kAny:
      return internal::JoinKind::kAny;
    case Kind::kAllSettled:
      return internal::JoinKind::kAllSettled;
    case Kind::kSome:
      return internal::JoinKind::kSome;
    default:
      return internal::JoinKind::kAll;
  }
}

void Grow(std::uint64_t& size, std::uint64_t by) { size = std::min(size + by, kMaxSize); }

}  // namespace

void StartJoin(Node& node) {
  const Join& join = *node.record.join();
  node.EditTies().join = std::make_unique<JoinProgress>(JoinProgress{
      .rule = {RuleFor(node.record.kind), join.input_count, join.count},
      .links = std::vector<Link>(join.input_count, Link{.owner = &node}),
  });
}

internal::Verdict CountInput(Link& link, const Settlement& input) {
  JoinProgress& join = *link.owner->join();
  const Kind kind = link.owner->record.kind;
  Invariant(link.counted == 0 && link.source == nullptr, "a join counts a settled input once");
  link.counted = input.revision;
  link.fulfilled = input.state == State::kFulfilled;
  const std::uint64_t size = kItemOverhead + input.value.size;
  if (kind == Kind::kAllSettled) {
    Grow(join.values_size, size + kValueOverhead + input.origin.size());
  } else {
    Grow(link.fulfilled ? join.values_size : join.reasons_size, size);
  }
  if (kind == Kind::kSome && link.fulfilled) join.arrivals.push_back(input.revision);
  return join.rule.Count(link.fulfilled);
}

std::optional<std::uint32_t> SettledInputs(const Node& node) {
  if (!node.join()) return std::nullopt;
  return node.join()->rule.settled();
}

std::pair<Items, std::uint64_t> CollectItems(Node& node, bool fulfilled) {
  JoinProgress& join = *node.join();
  Items items{.outcomes = node.record.kind == Kind::kAllSettled};
  if (node.record.kind == Kind::kSome && fulfilled) {
    items.revisions = std::move(join.arrivals);
  } else {
    for (const Link& link : join.links) {
      if (link.counted != 0 && (items.outcomes || link.fulfilled == fulfilled)) {
        items.revisions.push_back(link.counted);
      }
    }
  }
  std::uint64_t size = fulfilled ? join.values_size : join.reasons_size;
  Grow(size, kValueOverhead);
  return {std::move(items), size};
}

}  // namespace promised::engine
