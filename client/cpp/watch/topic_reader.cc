#include "promised/topic_reader.h"

#include <deque>
#include <utility>

#include "client/cpp/api/conversions.h"
#include "client/cpp/watch/topic_feed.h"
#include "promised/loop.h"

namespace promised {

// It lives on its loop's thread, and the connection holds it only weakly.
class TopicReader::State : public std::enable_shared_from_this<State> {
 public:
  State(std::shared_ptr<remote::Connection> connection, std::string id, std::string topic,
        const ReadOptions& options)
      : connection_(std::move(connection)),
        feed_(std::make_shared<remote::TopicFeed>(*connection_, std::move(id), std::move(topic),
                                                  options)) {}

  Promise<std::optional<Item>> Next() {
    Promise<std::optional<Item>> next = waiting_.emplace_back().promise();
    // Otherwise a batch is on its way.
    if (waiting_.size() == 1) Serve();
    return next;
  }

  void Stop() {
    feed_->Stop();
    if (!waiting_.empty()) Fail(absl::CancelledError("the reader was destroyed"));
  }

 private:
  using Batch = remote::TopicFeed::Batch;

  void Serve() {
    for (; !waiting_.empty() && !items_.empty(); waiting_.pop_front(), items_.pop_front()) {
      waiting_.front().Resolve(std::optional(items_.front()));
    }
    if (waiting_.empty()) return;
    feed_->Next(
        [loop = Loop::Current().handle(), weak = weak_from_this()](absl::StatusOr<Batch> batch) {
          loop.Post([weak, batch = std::move(batch)]() mutable {
            if (const std::shared_ptr<State> self = weak.lock()) self->OnBatch(std::move(batch));
          });
        });
  }

  void OnBatch(absl::StatusOr<Batch> batch) {
    if (!batch.ok()) return Fail(remote::ReasonOfCall(batch.status()));
    items_ = std::move(batch->items);
    if (!batch->settled) return Serve();
    for (const auto& call : std::exchange(waiting_, {})) {
      call.Try([&settled = *batch->settled] {
        if (settled.state() == PromiseState::kRejected) settled.outcome()->reason().Throw();
        return std::optional<Item>();
      });
    }
  }

  void Fail(const Reason& reason) {
    for (const auto& call : std::exchange(waiting_, {})) call.Reject(reason);
  }

  const std::shared_ptr<remote::Connection> connection_;
  const std::shared_ptr<remote::TopicFeed> feed_;
  std::deque<Item> items_;
  std::deque<Deferred<std::optional<Item>>> waiting_;
};

TopicReader::TopicReader(std::shared_ptr<remote::Connection> connection, std::string id,
                         std::string topic, const ReadOptions& options)
    : state_(std::make_shared<State>(std::move(connection), std::move(id), std::move(topic),
                                     options)) {}

TopicReader::~TopicReader() {
  if (state_ != nullptr) state_->Stop();
}

Promise<std::optional<Item>> TopicReader::Next() { return state_->Next(); }

}  // namespace promised
