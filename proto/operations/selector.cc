#include "proto/operations/selector.h"

namespace promised::api {
namespace {

// An unset variable in a script gives an empty string, which must not widen a selection.
absl::StatusOr<std::string> AsFilter(std::string_view json) {
  if (json == R"("")") return Invalid(R"(it is empty; to select everything, give "all":true)");
  return AsString(json);
}

}  // namespace

void ReadSelector(Members& members, v1::Selector& selector) {
  members.AtMostOne("id", "ids");
  if (auto ids = members.Read("ids", AsIds)) {
    if (ids->empty()) members.Fail(R"("ids" is empty)");
    selector.mutable_ids()->Swap(&*ids);
  }
  if (auto id = members.Read("id", AsId)) selector.add_ids(*std::move(id));
  selector.set_prefix(members.Read("prefix", AsFilter).value_or(""));
  if (auto tags = members.Read("tags", AsTags)) {
    if (tags->empty()) members.Fail(R"("tags" is empty)");
    selector.mutable_tags()->swap(*tags);
  }
  selector.set_queue(members.Read("queue", AsFilter).value_or(""));
  selector.set_all(members.Read("all", AsBool).value_or(false));
}

absl::Status CheckSelector(const v1::Selector& selector) {
  const bool filters =
      !selector.prefix().empty() || !selector.tags().empty() || !selector.queue().empty();
  const std::array ways = {!selector.ids().empty(), filters, selector.all()};
  if (std::ranges::count(ways, true) == 0) {
    return Invalid(
        "nothing is selected; give an id, a prefix that is not empty, tags or a queue, or ask for "
        "all");
  }
  if (std::ranges::count(ways, true) > 1) {
    return Invalid("select by ids, or by prefix, tags and queue, or all, but in only one way");
  }
  PROMISED_RETURN_IF_ERROR(CheckIds("ids", selector.ids(), kMaxSelectedIds));
  PROMISED_RETURN_IF_ERROR(CheckIdOrEmpty("prefix", selector.prefix()));
  PROMISED_RETURN_IF_ERROR(CheckNameOrEmpty("queue", selector.queue()));
  return CheckTags(selector.tags());
}

}  // namespace promised::api
