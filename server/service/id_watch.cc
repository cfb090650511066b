#include "server/service/id_watch.h"

#include <algorithm>
#include <utility>

#include "absl/container/flat_hash_set.h"
#include "core/checks/status_macros.h"
#include "server/service/read_store.h"

namespace promised::server {
namespace {

constexpr std::size_t kArrivalsPerPoll = 2'000;

}  // namespace

void IdWatch::Start(v1::WatchRequest request) {
  waits_ = std::make_shared<Waits>(context_, [weak = Weak(this)](Delivery delivery) {
    if (const auto self = weak.lock()) self->Arrive(std::move(delivery));
  });
  std::vector<engine::Command> checks;
  absl::flat_hash_set<std::string_view> seen;
  for (const std::string& id : request.ids()) {
    if (!seen.insert(id).second) continue;
    const auto wait = waits_->Open(checks.size(), loop_, {id, request.allow_missing()});
    if (!wait.ok()) {
      waits_->StopAll();
      return Close(wait.status());
    }
    handles_.push_back(*wait);
    checks.emplace_back(engine::Get{id});
  }
  MutexLock lock(arrivals_mutex_);
  awaited_ = checks.size();
  lock.unlock();
  SubmitStart(std::move(checks), request.has_after_revision()
                                     ? std::optional(request.after_revision())
                                     : std::nullopt);
}

absl::Status IdWatch::Begin(const TurnResult& turn, std::optional<Revision> after) {
  const Revision swept = turn.header.swept;
  const std::vector<Waits::Handle> handles = std::exchange(handles_, {});
  for (std::size_t i = 0; i < handles.size(); ++i) {
    engine::Answer& answer = turn.answers[i];
    // An unknown id may have settled in the part of the history that retention has removed.
    if (!answer.record && after && *after < swept) return HistoryGone(swept);
    waits_->OnChecked(handles[i], std::move(answer));
  }
  return absl::OkStatus();
}

void IdWatch::Arrive(Delivery delivery) {
  const MutexLock lock(arrivals_mutex_);
  --awaited_;
  cut_off_.Update(delivery.answer.status);
  if (const auto& record = delivery.answer.record) {
    arrivals_.emplace(record->settlement->revision, std::move(delivery.share));
  }
  RequestTurn();
}

absl::StatusOr<bool> IdWatch::Poll(Update& out) {
  // This is read before the lock is taken, so every arrival up to that revision is in arrivals_ by
  // then.
  const Revision published = loop_->subscribers().published();
  std::vector<Revision> revisions;
  MutexLock lock(arrivals_mutex_);
  PROMISED_RETURN_IF_ERROR(cut_off_);
  for (auto at = arrivals_.upper_bound(cursor_);
       at != arrivals_.end() && revisions.size() < kArrivalsPerPoll; ++at) {
    revisions.push_back(at->first);
  }
  lock.unlock();

  if (!revisions.empty()) {
    PROMISED_RETURN_IF_ERROR(ReadStore(context_, loop_->name(), [&](StoreSnapshot& snapshot) {
      return Read(revisions, snapshot, out);
    }));
  }
  lock.lock();
  arrivals_.erase(arrivals_.begin(), arrivals_.upper_bound(cursor_));
  if (!arrivals_.empty() && HasNoPromise(out)) RequestTurn();
  if (!arrivals_.empty() || !cut_off_.ok()) return true;
  cursor_ = std::max(cursor_, published);
  return awaited_ > 0;
}

absl::Status IdWatch::Read(Revisions revisions, StoreSnapshot& snapshot, Update& out) {
  PROMISED_ASSIGN_OR_RETURN(auto records, snapshot.ReadSettled(revisions));
  ResponseBuilder builder;
  for (std::size_t i = 0; i < records.size(); ++i) {
    // Retention has not reached a later revision, so that one was deleted.
    if (!records[i] && revisions[i] <= snapshot.header().swept) {
      return HistoryGone(snapshot.header().swept);
    }
    if (records[i] && !AddSettlement(*records[i], builder, out)) break;
    cursor_ = revisions[i];
  }
  return builder.Finish(snapshot);
}

}  // namespace promised::server
