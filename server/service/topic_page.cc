#include "server/service/topic_page.h"

#include <algorithm>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "core/checks/status_macros.h"
#include "server/service/response_builder.h"

namespace promised::server {
namespace {

constexpr std::uint32_t kMostItems = 10'000;

// A cursor says which promise was read, and that the item `next` is its topic's first after a
// revision.
void SetEnd(const engine::TopicView& view, std::uint64_t next, Revision after, v1::TopicPage& out) {
  out.set_next(next);
  if (view.owner_sequence != 0) {
    out.set_cursor(absl::StrCat(view.owner_sequence, ".", next, ".", after));
  }
}

absl::Status Lost(const engine::ReadTopic& read, std::uint64_t next_kept) {
  const std::uint64_t last = next_kept - 1;
  return absl::OutOfRangeError(
      absl::StrCat(last == read.first ? absl::StrCat("item ", last)
                                      : absl::StrCat("items ", read.first, " to ", last),
                   " of topic \"", read.topic, "\" of \"", read.owner,
                   last == read.first ? "\" is" : "\" are", " no longer kept",
                   read.last ? "" : absl::StrCat("; read after ", last, ", or skip what is lost")));
}

// Gives a revision after which the first item that is kept has an index of at least `first`.
absl::StatusOr<Revision> FindStart(const engine::TopicView& view, const engine::Term& term,
                                   StoreSnapshot& snapshot) {
  const std::uint64_t first = view.read.first;
  // Each item takes a revision, which bounds the search from both sides.
  Revision low = view.first + first - 1;
  Revision high = view.latest - (view.count - first);
  while (first > 0 && low < high) {
    const Revision middle = low + (high - low) / 2 + 1;
    PROMISED_ASSIGN_OR_RETURN(const auto next,
                              snapshot.ScanTerm(term, {.first = middle, .last = high}, 1));
    PROMISED_ASSIGN_OR_RETURN(const Records found, snapshot.ReadIndexed(next));
    if (!found.empty() && found.front().item()->index < first) {
      low = next.front();
    } else {
      high = middle - 1;
    }
  }
  return low;
}

}  // namespace

absl::StatusOr<engine::ReadTopic> ToCommand(const v1::ReadTopicRequest& request) {
  engine::ReadTopic read{.owner = request.id(),
                         .topic = request.topic(),
                         .first = request.first(),
                         .last = request.last(),
                         .skip_lost = request.skip_lost(),
                         .allow_missing = request.allow_missing(),
                         .max_items = request.max_items() == 0
                                          ? kMostItems
                                          : std::min(request.max_items(), kMostItems)};
  if (request.cursor().empty()) return read;
  const std::vector<absl::string_view> fields = absl::StrSplit(request.cursor(), '.');
  std::uint64_t next = 0;
  if (fields.size() != 3 || !absl::SimpleAtoi(fields[0], &read.owner_sequence) ||
      !absl::SimpleAtoi(fields[1], &next) || !absl::SimpleAtoi(fields[2], &read.after)) {
    return absl::InvalidArgumentError("cursor is not that of an earlier page; leave it empty");
  }
  if (next != read.first) read.after = 0;
  return read;
}

void AddTopicPage(const engine::TopicView& view, ResponseBuilder& builder, v1::TopicPage& out) {
  if (view.item) {
    builder.Add(*view.item, *out.add_items());
    return SetEnd(view, view.read.first + 1, view.item->settlement->revision, out);
  }
  SetEnd(view, view.read.first, view.read.first == view.count ? view.latest : 0, out);
  if (view.settled) builder.Add(*view.settled, *out.mutable_promise());
}

absl::Status ReadTopicPage(const engine::TopicView& view, StoreSnapshot& snapshot,
                           v1::TopicPage& out) {
  const engine::ReadTopic& read = view.read;
  const engine::Term term =
      engine::TopicTerm(engine::TopicPart::kItems, view.owner_sequence, read.topic);
  Revision after = read.last ? view.last - 1 : read.after;
  if (after == 0 && !read.last) {
    PROMISED_ASSIGN_OR_RETURN(after, FindStart(view, term, snapshot));
  }
  PROMISED_ASSIGN_OR_RETURN(
      const std::vector<Revision> revisions,
      snapshot.ScanTerm(term, {.first = after + 1, .last = read.last ? view.last : view.latest},
                        read.max_items));
  if (revisions.empty() && read.last) {
    if (view.settled) return Lost(read, view.count);
    // A later item has taken its place since the engine answered.
    return absl::UnavailableError("the last item was removed while it was read");
  }
  PROMISED_ASSIGN_OR_RETURN(const Records items, snapshot.ReadIndexed(revisions));

  ResponseBuilder builder;
  std::uint64_t next = read.first;
  bool is_at_end = items.size() < read.max_items;
  for (const Record& item : items) {
    const std::uint64_t index = item.item()->index;
    const bool follows_gap = index > next && !read.skip_lost && !read.last;
    if (follows_gap && out.items().empty()) return Lost(read, index);
    if (follows_gap || !builder.Fits(item)) {
      is_at_end = false;
      break;
    }
    after = item.settlement->revision;
    if (index < next) continue;
    builder.Add(item, *out.add_items());
    next = index + 1;
  }
  if (is_at_end && next < view.count && !read.last) {
    if (!read.skip_lost && out.items().empty()) return Lost(read, view.count);
    if (read.skip_lost) next = view.count;
  }
  SetEnd(view, next, after, out);
  if (view.settled && (read.last || next == view.count) && builder.Fits(*view.settled)) {
    builder.Add(*view.settled, *out.mutable_promise());
  }
  return builder.Finish(snapshot);
}

}  // namespace promised::server
