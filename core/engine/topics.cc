#include "core/engine/topics.h"

#include <algorithm>

namespace promised::engine {

const Topic* FindTopic(const Record& owner, std::string_view name) {
  if (!owner.topics()) return nullptr;
  const auto found = std::ranges::lower_bound(*owner.topics(), name, {}, &Topic::name);
  return found != owner.topics()->end() && found->name == name ? &*found : nullptr;
}

bool HasMailbox(const Record& owner) {
  const Step* step = owner.step().get();
  return step != nullptr && step->binding != Binding::kPlain;
}

bool Keeps(const Record& owner, const Record& item) {
  const Item& its = *item.item();
  const Topic* topic = its.owner_sequence == owner.sequence ? FindTopic(owner, its.topic) : nullptr;
  return topic != nullptr &&
         (its.revision == topic->last || (its.is_message && its.revision > topic->kept_after));
}

}  // namespace promised::engine
