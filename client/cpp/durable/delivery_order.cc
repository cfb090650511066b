#include "client/cpp/durable/delivery_order.h"

#include <algorithm>

namespace promised::remote {

void DeliveryOrder::ForgetPending(const std::string& id) {
  creating_.erase(id);
  writing_.erase(id);
  if (const auto old = pending_.extract(id)) pending_by_age_.erase({old.mapped(), id});
}

void DeliveryOrder::Pending(const std::string& id, Tick as_of) {
  ForgetPending(id);
  pending_[id] = as_of;
  pending_by_age_.emplace(as_of, id);
}

void DeliveryOrder::Settled(const std::string& id, std::uint64_t revision, Tick learned_at) {
  ForgetPending(id);
  settled_[revision] = {id, learned_at};
}

std::optional<std::string> DeliveryOrder::Take() {
  if (settled_.empty() || creating()) return std::nullopt;
  const Tick learned_at = settled_.begin()->second.second;
  if (!pending_by_age_.empty() && pending_by_age_.begin()->first <= learned_at) return std::nullopt;
  const auto is_earlier = [&](const auto& write) { return write.second < learned_at; };
  if (std::ranges::any_of(writing_, is_earlier)) return std::nullopt;
  return std::move(settled_.extract(settled_.begin()).mapped().first);
}

std::vector<std::string> DeliveryOrder::Stale() const {
  std::vector<std::string> ids;
  if (settled_.empty()) return ids;
  for (const auto& [as_of, id] : pending_by_age_) {
    if (as_of > settled_.begin()->second.second) break;
    ids.push_back(id);
  }
  return ids;
}

}  // namespace promised::remote
