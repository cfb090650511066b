#include "tests/simulation/lister.h"

#include <algorithm>
#include <map>
#include <string>
#include <utility>

#include "google/protobuf/util/time_util.h"
#include "tests/simulation/describe.h"

namespace promised::test {
namespace {

std::int64_t TimeOf(const v1::Promise& promise) {
  return google::protobuf::util::TimeUtil::TimestampToMicroseconds(
      promise.has_settle_time() ? promise.settle_time() : promise.create_time());
}

}  // namespace

void Lister::Require(bool holds, const auto&... otherwise) {
  if (!holds) journal_.Require(false, "list {", request_->ShortDebugString(), "} ", otherwise...);
}

std::vector<const ModelPromise*> Lister::Selected() const {
  std::vector<const ModelPromise*> selected;
  for (const auto& [id, promise] : model_.graph().kept) {
    if (!promise->Matches(*request_)) continue;
    if (!request_->parent().empty() && model_.graph().ParentIsReplaced(*promise)) {
      journal_.Note("list left out a namesake's child", id);
    } else {
      selected.push_back(promise);
    }
  }
  return selected;
}

void Lister::Start(v1::ListRequest request) {
  journal_.Note("list", journal_.tracing ? request.ShortDebugString() : "");
  request_ = std::move(request);
  listed_.clear();
  commits_at_start_ = model_.commits();
  steps_at_start_ = model_.steps_followed();
  revision_at_start_ = model_.revision();
  selected_at_start_ = Selected();
  Ask();
}

void Lister::Ask() {
  if (!request_ || response_) return;
  server_ = dice_.Below(cluster_.size());
  if (cluster_.service(server_) == nullptr) return;
  response_ = std::make_shared<std::optional<Response>>();
  cluster_.service(server_)->List(
      server::Grant::Everything(), *request_,
      [slot = response_](Response response) { slot->emplace(std::move(response)); });
}

void Lister::OnCrash(std::size_t server) {
  if (server == server_) response_.reset();
}

bool Lister::CheckPage() {
  if (!response_ || !*response_) return false;
  const Response page = **std::exchange(response_, nullptr);
  if (!page.ok()) {
    Require(absl::IsUnavailable(page.status()) && Cluster::Explains(page.status()), "failed with ",
            page.status().ToString());
    return false;
  }
  const bool first = request_->page_token().empty();
  journal_.Note(first ? "first page" : "later page", page->promises_size());
  if (first) revision_ = page->revision();
  Require(page->revision() == revision_ && revision_ >= revision_at_start_ &&
              revision_ <= model_.revision(),
          "is as of revision ", page->revision());
  Require(request_->page_size() == 0 ||
              std::cmp_less_equal(page->promises_size(), request_->page_size()),
          "has a page that is too long");
  listed_.insert(listed_.end(), page->promises().begin(), page->promises().end());
  if (!page->next_page_token().empty()) {
    Require(page->next_page_token() != request_->page_token(), "does not move on");
    request_->set_page_token(page->next_page_token());
    Ask();
    return true;
  }
  model_.commits() == commits_at_start_ ? CheckExactly() : CheckAmongChanges();
  request_.reset();
  return true;
}

// A backward step of the clock can leave settle times out of the order of revisions. A list goes by
// revisions, so it may then be out of order too, and miss settled promises within its bounds.
bool Lister::TimesAreInOrder() const {
  std::vector<const ModelPromise*> settled = model_.graph().history;
  std::erase_if(settled, [](const ModelPromise* promise) { return !promise->kept; });
  return std::ranges::is_sorted(settled, {}, &ModelPromise::time);
}

void Lister::CheckOrder(bool times_count) {
  for (std::size_t i = 1; i < listed_.size(); ++i) {
    const v1::Promise& before = listed_[i - 1];
    const v1::Promise& after = listed_[i];
    const std::int64_t gain = TimeOf(after) - TimeOf(before);
    const bool in_time = request_->sort() == v1::SORT_OLDEST ? gain >= 0 : gain <= 0;
    Require(by_time() ? in_time || !times_count : before.id() < after.id(), "has ", before.id(),
            " before ", after.id());
  }
}

void Lister::CheckExactly() {
  const bool times_count = TimesAreInOrder();
  CheckOrder(times_count);
  std::map<std::string, const ModelPromise*> owed;
  for (const ModelPromise* promise : selected_at_start_) owed[promise->id] = promise;
  for (const v1::Promise& promise : listed_) {
    const auto own = owed.extract(promise.id());
    const std::string got = Describe(promise);
    const std::string expected = own ? Describe(own.mapped()->ToMessage()) : "that it has no place";
    Require(got == expected, "has\n  ", got, "\nbut the model says\n  ", expected);
  }
  if (bounds_time() && !times_count) {
    std::erase_if(owed, [](const auto& entry) { return !entry.second->pending(); });
  }
  if (!owed.empty()) Require(false, "lacks ", owed.begin()->first);
  if (listed_.empty()) return;
  journal_.Note("list checked exactly");
  if (by_time() && times_count) journal_.Note("list in order of time");
  if (bounds_time()) journal_.Note("list within times");
  if (request_->stage() != v1::STAGE_UNSPECIFIED) journal_.Note("list by stage");
  if (!request_->parent().empty()) journal_.Note("list by parent");
  if (!request_->schedule().empty()) journal_.Note("list by schedule");
}

void Lister::CheckAmongChanges() {
  journal_.Note("list among changes");
  CheckOrder(false);
  for (const v1::Promise& promise : listed_) {
    if (promise.revision() == 0) continue;
    Require(promise.revision() <= model_.revision() &&
                model_.graph().history[promise.revision() - 1]->Matches(*request_),
            "has ", Describe(promise));
  }
  // A step of the clock changes the times of pending promises.
  if (bounds_time() || (by_time() && model_.steps_followed() != steps_at_start_)) return;
  for (const ModelPromise* promise : Selected()) {
    const bool settled_since = promise->revision > revision_at_start_;
    // A change to a schedule may take its tags or its queue away, and another bring them back.
    const bool may_have_left =
        (promise->schedule && (!request_->tags().empty() || !request_->queue().empty())) ||
        (promise->pending() && request_->stage() != v1::STAGE_UNSPECIFIED) ||
        (!request_->parent().empty() && promise->parent->successor != nullptr);
    if (std::ranges::count(selected_at_start_, promise) == 0 || may_have_left ||
        (settled_since && by_time())) {
      continue;
    }
    const std::ptrdiff_t times = std::ranges::count(listed_, promise->id, &v1::Promise::id);
    Require(times == 1, "has ", promise->id, " ", times, " times");
  }
}

}  // namespace promised::test
