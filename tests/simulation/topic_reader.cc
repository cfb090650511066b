#include "tests/simulation/topic_reader.h"

#include <algorithm>
#include <utility>

#include "google/protobuf/util/time_util.h"
#include "tests/simulation/describe.h"

namespace promised::test {
namespace {

// As for a waiter, the outcome is all that counts.
std::string DescribeEnd(v1::Promise promise) {
  promise.clear_child_count();
  promise.clear_tags();
  promise.clear_parent();
  return Describe(promise);
}

}  // namespace

void TopicReader::Require(bool holds, const auto&... otherwise) {
  if (!holds) journal_.Require(false, "read {", request_->ShortDebugString(), "} ", otherwise...);
}

void TopicReader::Start(v1::ReadTopicRequest request) {
  HangUp();
  request_ = std::move(request);
  followed_.clear();
  was_cut_off_ = false;
}

void TopicReader::Pull() {
  if (!request_ || response_) return;
  server_ = dice_.Below(cluster_.size());
  if (cluster_.service(server_) == nullptr) return;
  journal_.Note("page asked for", journal_.tracing ? request_->ShortDebugString() : "", " on ",
                server_);
  asked_at_ = cluster_.elapsed();
  revision_when_asked_ = model_.revision();
  made_when_asked_ = model_.graph().made();
  owner_when_asked_ = model_.graph().Find(request_->id());
  response_ = std::make_shared<std::optional<Response>>();
  call_ = cluster_.service(server_)->ReadTopic(
      server::Grant::Everything(), *request_,
      [slot = response_](Response response) { slot->emplace(std::move(response)); });
}

void TopicReader::HangUp() {
  if (call_) call_->Close(absl::CancelledError());
  call_.reset();
  response_.reset();
}

void TopicReader::OnCrash(std::size_t server) {
  if (server != server_ || !response_) return;
  was_cut_off_ = true;
  HangUp();
}

void TopicReader::CheckPage() {
  if (!response_ || !*response_) return;
  const Response response = **std::exchange(response_, nullptr);
  call_.reset();
  response.ok() ? Take(response->page()) : TakeError(response.status());
}

std::vector<const ModelPromise*> TopicReader::Owners() const {
  if (!followed_.empty()) return followed_;
  std::vector<const ModelPromise*> owners = model_.graph().Namesakes(request_->id());
  std::erase_if(owners, [this](const ModelPromise* owner) {
    return owner != owner_when_asked_ && owner->number <= made_when_asked_;
  });
  return owners;
}

const ModelTopic& TopicReader::TopicOf(const ModelPromise& owner) const {
  static const ModelTopic kEmpty;
  const auto found = owner.topics.find(request_->topic());
  return found == owner.topics.end() ? kEmpty : found->second;
}

std::size_t TopicReader::CountWhenAsked(const ModelTopic& topic) const {
  return std::ranges::count_if(
      topic.items, [this](const auto* item) { return item->revision <= revision_when_asked_; });
}

bool TopicReader::MayHaveWaitedOut() const {
  const Micros max_wait(
      google::protobuf::util::TimeUtil::DurationToMicroseconds(request_->max_wait()));
  return request_->last() ||
         (request_->has_max_wait() && cluster_.elapsed() >= asked_at_ + max_wait);
}

std::string TopicReader::FaultOfItem(const v1::Item& item, const ModelTopic& topic) const {
  if (item.index() >= topic.items.size()) return "an item that was never sent";
  const ModelPromise& own = *topic.items[item.index()];
  v1::Item expected = ItemOf(own);
  expected.mutable_value()->set_text(own.outcome.value);
  return model_.ExpandDropped(Describe(item)) == Describe(expected) ? "" : Describe(expected);
}

std::string TopicReader::FaultOfLast(const v1::TopicPage& page, const ModelTopic& topic) const {
  const ModelPromise* least = topic.Last(CountWhenAsked(topic));
  if (page.items().empty()) {
    return least == nullptr ? "" : "that there is a last item";
  }
  const v1::Item& item = page.items(0);
  if (page.items_size() > 1 || item.reset() ||
      (least != nullptr && item.index() < least->item->index)) {
    return "that this is not the last item";
  }
  return FaultOfItem(item, topic);
}

std::string TopicReader::FaultOfItems(const v1::TopicPage& page, const ModelTopic& topic) const {
  std::uint64_t at = request_->first();
  const auto move_to = [&](std::uint64_t index) {
    while (at < index && at < topic.items.size() && request_->skip_lost() && !topic.items[at]->kept)
      ++at;
    return at == index;
  };
  for (const v1::Item& item : page.items()) {
    if (!move_to(item.index())) return absl::StrCat("that item ", at, " comes next");
    if (std::string fault = FaultOfItem(item, topic); !fault.empty()) return fault;
    ++at;
  }
  if (!move_to(page.next())) return absl::StrCat("that it is to go on from ", at);
  if (request_->max_items() != 0 && std::cmp_greater(page.items_size(), request_->max_items())) {
    return "that the page is too long";
  }
  if (page.has_promise()) return at < topic.items.size() ? "that items are left" : "";
  if (at > request_->first()) return "";
  if (at < CountWhenAsked(topic)) return "that there was an item";
  return MayHaveWaitedOut() ? "" : "that it should have waited";
}

std::string TopicReader::FaultOfPage(const v1::TopicPage& page, const ModelPromise& owner) const {
  const ModelTopic& topic = TopicOf(owner);
  if (page.has_promise()) {
    std::string outcome = DescribeEnd(owner.ToMessage());
    if (owner.pending() || model_.ExpandDropped(DescribeEnd(page.promise())) != outcome) {
      return outcome;
    }
  } else if (!owner.pending() && owner.revision <= revision_when_asked_ && !request_->last() &&
             page.next() >= topic.items.size()) {
    return "that the promise had settled";
  }
  return request_->last() ? FaultOfLast(page, topic) : FaultOfItems(page, topic);
}

void TopicReader::Take(const v1::TopicPage& page) {
  std::string got = absl::StrCat("next=", page.next());
  for (const v1::Item& item : page.items()) absl::StrAppend(&got, "\n  ", Describe(item));
  if (page.has_promise()) absl::StrAppend(&got, "\n  ", DescribeEnd(page.promise()));
  journal_.Note("page", request_->id(), " ", request_->topic(), " ", got);
  std::string fault = "that there is no such promise";
  std::vector<const ModelPromise*> owners = Owners();
  std::erase_if(owners, [&](const ModelPromise* owner) {
    const std::string its = FaultOfPage(page, *owner);
    if (!its.empty()) fault = its;
    return !its.empty();
  });
  const bool found_nothing = page.items().empty() && !page.has_promise() && followed_.empty() &&
                             page.cursor().empty() && request_->allow_missing() &&
                             MayHaveWaitedOut() &&
                             (owner_when_asked_ == nullptr || !owner_when_asked_->kept);
  Require(!owners.empty() || found_nothing, "gave ", got, "\nbut the model says ", fault);
  if (owners.empty() || request_->last()) {
    if (!page.items().empty()) journal_.Note("read the last item");
    if (request_->last()) request_.reset();
    return;
  }
  if (!page.items().empty()) {
    const ModelPromise& first = *TopicOf(*owners[0]).items[page.items(0).index()];
    if (first.revision > revision_when_asked_) journal_.Note("reader woken by an item");
    if (std::exchange(was_cut_off_, false) && !followed_.empty()) journal_.Note("read resumed");
  }
  if (std::ranges::any_of(page.items(), &v1::Item::reset)) journal_.Note("read a reset");
  if (page.next() > request_->first() + page.items_size()) journal_.Note("lost items passed over");
  if (page.has_promise()) {
    journal_.Note(owners[0]->revision > revision_when_asked_ ? "reader woken by the outcome"
                                                             : "read to the end");
    return request_.reset();
  }
  if (page.next() == request_->first()) journal_.Note("read waited in vain");
  request_->set_first(page.next());
  // A page that reconnects knows only the index.
  request_->set_cursor(dice_.Percent(85) ? page.cursor() : "");
  followed_ = request_->cursor().empty() ? std::vector<const ModelPromise*>() : std::move(owners);
}

void TopicReader::TakeError(const absl::Status& error) {
  journal_.Note("page refused", request_->id(), " ", error.ToString());
  const std::vector<const ModelPromise*> owners = Owners();
  if (absl::IsOutOfRange(error)) {
    const auto has_lost_it = [this](const ModelPromise* owner) {
      const std::vector<ModelPromise*>& items = TopicOf(*owner).items;
      const ModelPromise* last = TopicOf(*owner).Last(items.size());
      if (request_->last()) return last != nullptr && !last->kept;
      return request_->first() < items.size() && !items[request_->first()]->kept;
    };
    Require(!request_->skip_lost() && std::ranges::any_of(owners, has_lost_it),
            "was refused an item that is kept: ", error.message());
    journal_.Note("reader told of a lost item");
    request_->last() ? request_.reset() : request_->set_skip_lost(true);
  } else if (absl::IsNotFound(error)) {
    const bool was_missing =
        followed_.empty() && owner_when_asked_ == nullptr && !request_->allow_missing();
    Require(was_missing || !std::ranges::all_of(owners, &ModelPromise::kept), "found no promise");
    if (!followed_.empty() && model_.graph().Find(request_->id()) != nullptr) {
      journal_.Note("cursor refused for a namesake");
    }
    request_.reset();
  } else {
    // The item that was last when a server looked may be gone by the time that it is read.
    const auto has_moved_on = [this](const ModelPromise* owner) {
      const ModelTopic& topic = TopicOf(*owner);
      return !owner->kept || (!owner->pending() && owner->revision <= model_.swept()) ||
             CountWhenAsked(topic) < topic.items.size();
    };
    const bool was_overtaken = request_->last() && std::ranges::any_of(owners, has_moved_on);
    Require(absl::IsUnavailable(error) && (was_overtaken || Cluster::Explains(error)),
            "failed with ", error.ToString());
    was_cut_off_ = true;
  }
}

void TopicReader::RequireCaughtUp() {
  if (!response_) return;
  const ModelPromise* owner = model_.graph().Find(request_->id());
  Require(followed_.empty() || std::ranges::count(followed_, owner) > 0,
          "waits for a promise that is gone");
  Require(owner == nullptr ? request_->allow_missing()
                           : owner->pending() && TopicOf(*owner).items.size() <= request_->first(),
          "is never answered");
}

}  // namespace promised::test
