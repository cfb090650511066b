#include "client/cpp/watch/watch.h"

#include <utility>

#include "absl/strings/str_cat.h"
#include "client/cpp/api/access.h"
#include "client/cpp/api/coding.h"
#include "client/cpp/api/fetch.h"
#include "proto/rules/limits.h"
#include "proto/rules/wire.h"

namespace promised::remote {

Watch::Watch(Connection& connection, const WatchOptions& options)
    : connection_(connection),
      by_ids_(!options.ids.empty()),
      fetch_values_(options.fetch_values),
      awaited_(options.ids.begin(), options.ids.end()) {
  request_.mutable_ids()->Assign(options.ids.begin(), options.ids.end());
  request_.set_prefix(options.prefix);
  request_.mutable_tags()->insert(options.tags.begin(), options.tags.end());
  request_.set_parent(options.parent);
  request_.set_allow_missing(options.allow_missing);
  if (options.after_revision) request_.set_after_revision(*options.after_revision);
}

void Watch::Start(Callback<std::monostate> started) {
  absl::Status status = connection_.Prepare(request_);
  if (const std::size_t bytes = request_.ByteSizeLong(); bytes > api::kMaxRequestBytes) {
    status.Update(absl::InvalidArgumentError(
        absl::StrCat("the request is ", bytes, " bytes long; the limit is ", api::kMaxRequestBytes,
                     " (16 MiB). Watch a prefix, or fewer ids")));
  }
  started_ = std::move(started);
  connection_.transport().Post([self = shared_from_this(), status] {
    if (!status.ok()) return self->Finish(status);
    self->Open();
  });
}

void Watch::Next(Callback<Batch> done) {
  connection_.transport().Post([self = shared_from_this(), done = std::move(done)]() mutable {
    self->next_ = std::move(done);
    self->Deliver();
  });
}

void Watch::Stop() {
  if (stopped_.exchange(true)) return;
  connection_.transport().Post([self = shared_from_this()] {
    self->received_.clear();
    self->fetching_ = false;
    self->Finish(absl::OkStatus());
  });
}

void Watch::Open() {
  if (end_) return;
  // An id that was received may have left retention since, and would then be NOT_FOUND.
  request_.mutable_ids()->Assign(awaited_.begin(), awaited_.end());
  stream_ = connection_.transport().Open(
      "Watch",
      {.on_writable = [this] { stream_->WriteLast(request_.SerializeAsString()); },
       .on_message = [this](const std::string& message) { OnMessage(message); },
       .on_end = [this](const StreamEnd& end) { OnEnd(end); },
       // A quiet watch gets a mark every five seconds.
       .patience = absl::Seconds(8),
       .connect_timeout = retries_.ConnectTimeout(connection_.options(), connection_.transport())});
  Deliver();
}

void Watch::OnMessage(const std::string& message) {
  // Each promise is parsed where it will stay, which spares making and moving a second message.
  std::vector<Snapshot> promises;
  std::uint64_t revision = 0;
  api::WireReader response(message);
  while (const std::optional<api::WireReader::Field> field = response.Next()) {
    if (field->number == v1::WatchResponse::kRevisionFieldNumber) revision = field->varint;
    if (field->number != v1::WatchResponse::kPromisesFieldNumber || !field->bytes) continue;
    auto document = std::make_shared<Document>();
    if (!document->MakePromise().ParseFromArray(field->bytes->data(),
                                                static_cast<int>(field->bytes->size()))) {
      return OnEnd(stream_->Cut(GarbledResponseError()));
    }
    promises.push_back(Access::MakeSnapshot(std::move(document)));
  }
  if (!response.rest().empty()) return OnEnd(stream_->Cut(GarbledResponseError()));
  retries_ = {};
  // A watch on ids needs this too, to be told of one that came and went while it was away.
  request_.set_after_revision(revision);
  for (Snapshot& promise : promises) {
    if (by_ids_) awaited_.erase(promise.id());
    received_.push_back(std::move(promise));
  }
  if (started_) std::exchange(started_, nullptr)(std::monostate());
  if (by_ids_ && awaited_.empty()) return Finish(absl::OkStatus());
  Deliver();
}

void Watch::OnEnd(const StreamEnd& end) {
  stream_ = nullptr;
  // Ids that settled up to `after_revision` are never sent, so only the server knows the end.
  if (end.status.ok() && by_ids_) return Finish(end.status);
  const bool lost_its_place = absl::IsResourceExhausted(end.status) && !started_;
  if (!end.status.ok() && !end.transient() && !lost_its_place) return Finish(end.status);
  retries_.Note(end);
  if (retries_.Exceeds(RetryPolicy::kEndless, connection_.options(), connection_.transport())) {
    return Finish(GiveUp(end, connection_.options()));
  }
  connection_.transport().After(retries_.Pause(connection_.transport()),
                                [self = shared_from_this()] { self->Open(); });
}

void Watch::Finish(const absl::Status& status) {
  stream_ = nullptr;
  end_ = status;
  if (started_) {
    std::exchange(started_,
                  nullptr)(status.ok() ? absl::StatusOr<std::monostate>(std::monostate()) : status);
  }
  Deliver();
}

// A promise that must be fetched is a batch of its own, so only one large value is held at a time.
void Watch::Deliver() {
  if (next_ && !fetching_) {
    Batch batch;
    while (!received_.empty() &&
           !(fetch_values_ && CanFetch(received_.front(), connection_.options()))) {
      batch.push_back(DecodedLazily(connection_.options().codec, received_.front()));
      received_.pop_front();
    }
    if (!batch.empty()) {
      std::exchange(next_, nullptr)(std::move(batch));
    } else if (!received_.empty()) {
      fetching_ = true;
      Fetch(connection_, received_.front(), RetryPolicy::kEndless,
            [self = shared_from_this()](const absl::StatusOr<Snapshot>& whole) {
              if (!std::exchange(self->fetching_, false)) return;
              if (!whole.ok()) {
                self->received_.clear();
                return self->Finish(whole.status());
              }
              self->received_.pop_front();
              std::exchange(self->next_, nullptr)(
                  Batch{DecodedLazily(self->connection_.options().codec, *whole)});
              self->Deliver();
            });
    } else if (end_) {
      std::exchange(next_, nullptr)(end_->ok() ? absl::StatusOr<Batch>(Batch()) : *end_);
    }
  }
  if (stream_ != nullptr && received_.empty()) stream_->Read();
}

}  // namespace promised::remote
