#include "server/service/export_stream.h"

#include <algorithm>
#include <chrono>
#include <utility>

#include "core/checks/status_macros.h"
#include "proto/rules/limits.h"
#include "server/commit/store_failure.h"

namespace promised::server {
namespace {

// An open snapshot keeps the store from freeing space.
constexpr std::chrono::minutes kLongestPause{1};
constexpr std::chrono::seconds kStoreCheckInterval{1};

}  // namespace

void ExportStream::NextEncoded(EncodedReply reply) {
  const MutexLock lock(mutex_);
  reply_ = std::move(reply);
  RequestTurn();
}

void ExportStream::Close(const absl::Status& why) {
  const MutexLock lock(mutex_);
  failure_.Update(why);
  RequestTurn();
}

void ExportStream::TakeTurn() {
  const absl::Status store = exporter_ ? context_.store.MayKeepSnapshots() : absl::OkStatus();
  MutexLock lock(mutex_);
  if (!store.ok()) failure_.Update(StoreUnavailable(store));
  EncodedReply reply = std::exchange(reply_, nullptr);
  if (!reply && context_.readers.Now() >= give_up_at_) {
    failure_.Update(absl::UnavailableError("the export was not read for a minute"));
  }
  const absl::Status failure = failure_;
  lock.unlock();

  if (!failure.ok()) {
    exporter_.reset();
    share_.reset();
    if (reply) reply(failure);
    return;
  }
  if (reply) {
    absl::StatusOr<std::optional<v1::ExportResponse>> next = Produce();
    give_up_at_ = context_.readers.Now() + kLongestPause;
    if (!next.ok()) {
      reply(StoreUnavailable(next.status()));
    } else if (*next) {
      reply(PartlyEncoded<v1::ExportResponse>{.rest = **std::move(next)});
    } else {
      reply(std::nullopt);
    }
  }
  RequestTurnBy(std::min(give_up_at_, context_.readers.Now() + kStoreCheckInterval));
}

absl::StatusOr<std::optional<v1::ExportResponse>> ExportStream::Produce() {
  if (!exporter_) {
    PROMISED_ASSIGN_OR_RETURN(exporter_, Exporter::Start(context_.store));
    ExportWriter::Begin(unsent_);
  }
  if (sent_ == unsent_.size()) {
    if (ended_) return std::nullopt;
    unsent_.clear();
    sent_ = 0;
    PROMISED_ASSIGN_OR_RETURN(const std::optional<ExportPart> part, exporter_->Next());
    ended_ = !part;
    if (part) exported_ += part->changes.pending.size() + part->changes.settled.size();
    part ? writer_.Add(*part, unsent_) : writer_.End(unsent_);
  }
  v1::ExportResponse response;
  response.set_data(unsent_.substr(sent_, api::kMiB));
  response.set_exported(exported_);
  response.set_estimated_total(exporter_->estimated_total());
  sent_ += response.data().size();
  return response;
}

}  // namespace promised::server
