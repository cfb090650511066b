#include "tests/simulation/model_topic.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "google/protobuf/util/time_util.h"
#include "tests/simulation/model_promise.h"

namespace promised::test {
namespace {

bool IsUnread(const ModelPromise* item) { return item->item->mail == ModelItem::Mail::kUnread; }

}  // namespace

ModelPromise* ModelTopic::FirstUnread() const {
  const auto found = std::ranges::find_if(items, IsUnread);
  return found == items.end() ? nullptr : *found;
}

const ModelPromise* ModelTopic::Last(std::size_t count) const {
  while (count > 0 && items[count - 1]->item->reset_from) --count;
  return count == 0 ? nullptr : items[count - 1];
}

std::size_t ModelTopic::unread() const { return std::ranges::count_if(items, IsUnread); }

v1::Item ItemOf(const ModelPromise& item) {
  const ModelItem& its = *item.item;
  v1::Item shown;
  shown.set_index(its.index);
  *shown.mutable_time() =
      google::protobuf::util::TimeUtil::MicrosecondsToTimestamp(item.settled.count());
  shown.set_ask(its.ask);
  shown.set_step(its.step);
  shown.set_attempt(its.attempt);
  shown.set_reset(its.reset_from.has_value());
  shown.set_reset_from(its.reset_from.value_or(0));
  return shown;
}

std::string NameOfItem(const std::string& owner, const std::string& topic, std::uint64_t index) {
  return absl::StrCat(owner, "<", topic, ":", index, ">");
}

}  // namespace promised::test
