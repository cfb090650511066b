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
  if (topic == nullptr) return false;
  const Revision first_needed =
      topic->lent.empty() ? topic->taken_through + 1 : topic->lent.front().revision;
  // A step with no mailbox may yet become a run, which then takes all that it has counted.
  return its.revision == topic->last || (its.is_message && its.revision >= first_needed);
}

}  // namespace promised::engine
