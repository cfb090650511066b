#include "client/cpp/watch/topic_feed.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/cpp/api/access.h"
#include "client/cpp/api/coding.h"
#include "client/cpp/api/fetch.h"
#include "proto/text/text.h"

namespace promised::remote {
namespace {

constexpr absl::Duration kPauseAtWaitLimit = absl::Seconds(1);

std::uint64_t ReadTopicPage(Connection& connection, const v1::ReadTopicRequest& request,
                            RetryPolicy policy, Callback<v1::TopicPage> done) {
  const absl::Status& options = connection.options_status();
  if (const absl::Status status = options.ok() ? api::Validate(request) : options; !status.ok()) {
    done(status);
    return 0;
  }
  return connection.session().ReadTopic(
      request, policy, [done = std::move(done)](const absl::StatusOr<SessionReply>& reply) mutable {
        if (!reply.ok()) return done(reply.status());
        v1::Answer& answer = *reply->message->mutable_answer();
        if (answer.has_page()) return done(std::move(*answer.mutable_page()));
        done(absl::FailedPreconditionError(
            "the server keeps no topics, so it is older than this client; upgrade the server"));
      });
}

bool NeedsFetch(const v1::Item& item, const ClientOptions& options) {
  return item.value().has_reference() &&
         item.value().reference().size() <= options.max_result_bytes;
}

// Gives `item` with its content in place of its reference.
void FetchItem(Connection& connection, const v1::Item& item, RetryPolicy policy,
               Callback<Item> done) {
  v1::Promise holder;
  *holder.mutable_value() = item.value();
  Fetch(connection, Access::MakeSnapshot(std::move(holder)), policy,
        [whole = std::make_shared<v1::Item>(item), codec = connection.options().codec,
         done = std::move(done)](const absl::StatusOr<Snapshot>& fetched) mutable {
          if (!fetched.ok()) return done(fetched.status());
          *whole->mutable_value() = Access::MessageOf(fetched->value());
          done(Access::MakeItem(whole, codec));
        });
}

}  // namespace

TopicFeed::TopicFeed(Connection& connection, std::string id, std::string topic,
                     const ReadOptions& options)
    : connection_(connection) {
  request_.set_id(std::move(id));
  request_.set_topic(std::move(topic));
  // No topic gets as far as the highest index, and the one after it would be the first.
  if (options.after) request_.set_first(std::min(*options.after, UINT64_MAX - 1) + 1);
  request_.set_skip_lost(options.skip_lost);
  request_.set_allow_missing(options.allow_missing);
}

void TopicFeed::Next(Callback<Batch> done) {
  connection_.transport().Post([self = shared_from_this(), done = std::move(done)]() mutable {
    self->done_ = std::move(done);
    self->Advance();
  });
}

void TopicFeed::Stop() {
  if (stopped_.exchange(true)) return;
  connection_.transport().Post([self = shared_from_this()] {
    if (self->call_ != 0) self->connection_.StopWaiting(self->call_);
    self->Deliver(Batch());
  });
}

// An item that must be fetched is a batch of its own, so only one large value is held at a time.
void TopicFeed::Advance() {
  if (stopped_) return Deliver(Batch());
  if (received_.empty()) return settled_ ? DeliverEnd() : ReadPage();
  const ClientOptions& options = connection_.options();
  Batch batch;
  for (; !received_.empty() && !NeedsFetch(*received_.front(), options); received_.pop_front()) {
    batch.items.push_back(Access::MakeItem(std::move(received_.front()), options.codec));
  }
  if (batch.items.empty()) return FetchFirstItem();
  Deliver(std::move(batch));
}

void TopicFeed::ReadPage() {
  call_ = ReadTopicPage(connection_, request_, RetryPolicy::kEndless,
                        [self = shared_from_this()](absl::StatusOr<v1::TopicPage> page) {
                          self->OnPage(std::move(page));
                        });
}

void TopicFeed::OnPage(absl::StatusOr<v1::TopicPage> page) {
  call_ = 0;
  // A reader that has begun keeps its place, even if others have filled the server with waits.
  if (begun_ && absl::IsResourceExhausted(page.status())) {
    return connection_.transport().After(kPauseAtWaitLimit,
                                         [self = shared_from_this()] { self->Advance(); });
  }
  if (!page.ok()) return Deliver(page.status());
  begun_ = true;
  request_.set_first(page->next());
  request_.set_cursor(page->cursor());
  for (v1::Item& item : *page->mutable_items()) {
    received_.push_back(std::make_shared<v1::Item>(std::move(item)));
  }
  if (page->has_promise()) settled_ = Access::MakeSnapshot(std::move(*page->mutable_promise()));
  Advance();
}

void TopicFeed::FetchFirstItem() {
  FetchItem(connection_, *received_.front(), RetryPolicy::kEndless,
            [self = shared_from_this()](const absl::StatusOr<Item>& item) {
              const v1::ReadTopicRequest& request = self->request_;
              const bool lost = absl::IsNotFound(item.status());
              if (lost && !request.skip_lost()) {
                return self->Deliver(absl::OutOfRangeError(absl::StrCat(
                    "item ", self->received_.front()->index(), " of ", api::Quote(request.topic()),
                    " of ", api::Quote(request.id()), " is no longer kept")));
              }
              if (!lost && !item.ok()) return self->Deliver(item.status());
              self->received_.pop_front();
              if (lost) return self->Advance();
              self->Deliver(Batch{.items = {*item}});
            });
}

// A reader is told why the promise was rejected, but has no use for its value.
void TopicFeed::DeliverEnd() {
  auto deliver = [self = shared_from_this()](const absl::StatusOr<Snapshot>& settled) {
    if (!settled.ok()) return self->Deliver(settled.status());
    self->Deliver(Batch{.settled = DecodedLazily(self->connection_.options().codec, *settled)});
  };
  if (settled_->state() != PromiseState::kRejected || !CanFetch(*settled_, connection_.options())) {
    return deliver(*settled_);
  }
  Fetch(connection_, *settled_, RetryPolicy::kEndless, std::move(deliver));
}

void TopicFeed::Deliver(absl::StatusOr<Batch> batch) {
  if (done_) std::exchange(done_, nullptr)(std::move(batch));
}

void ReadLastItem(Connection& connection, std::string id, std::string topic,
                  Callback<std::optional<Item>> done) {
  v1::ReadTopicRequest request;
  request.set_id(std::move(id));
  request.set_topic(std::move(topic));
  request.set_last(true);
  auto on_page = [&connection, done = std::move(done)](absl::StatusOr<v1::TopicPage> page) mutable {
    if (!page.ok()) return done(page.status());
    if (page->items().empty()) return done(std::optional<Item>());
    v1::Item& last = *page->mutable_items(0);
    if (!NeedsFetch(last, connection.options())) {
      return done(std::optional(Access::MakeItem(std::make_shared<v1::Item>(std::move(last)),
                                                 connection.options().codec)));
    }
    FetchItem(connection, last, RetryPolicy::kBounded,
              [done = std::move(done)](const absl::StatusOr<Item>& item) mutable {
                if (!item.ok()) return done(item.status());
                done(std::optional(*item));
              });
  };
  ReadTopicPage(connection, request, RetryPolicy::kBounded, std::move(on_page));
}

}  // namespace promised::remote
