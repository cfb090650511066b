#include "server/service/advance_call.h"

#include <algorithm>
#include <chrono>
#include <utility>

#include "absl/strings/str_cat.h"
#include "proto/rules/digest.h"
#include "proto/rules/duration.h"
#include "proto/rules/random_id.h"
#include "proto/text/text.h"

namespace promised::server {
namespace {

constexpr engine::Duration kDefaultPatience = std::chrono::seconds(30);
// A worker that is starting, or has just finished a task, asks for the next within this.
constexpr engine::Duration kWorkerGrace = std::chrono::seconds(3);
constexpr engine::Duration kShortestPoll = std::chrono::microseconds(500);
constexpr engine::Duration kLongestPoll = std::chrono::milliseconds(20);

absl::Status OutOfPatience(const engine::Progress& progress, engine::Duration patience) {
  return absl::FailedPreconditionError(absl::StrCat(
      "the workers have been busy for ", api::FormatDuration(absl::FromChrono(patience)),
      ", now with ", api::Quote(progress.busy_task), ", so the time has stopped at ",
      api::FormatTime(absl::FromUnixMicros(progress.time.time_since_epoch().count())),
      "; it moves only while no task is leased"));
}

}  // namespace

void AdvanceCall::Start(const v1::AdvanceRequest& request, std::shared_ptr<CommitLoop> loop) {
  MutexLock lock(mutex_);
  const bool has_room = static_cast<bool>(share_ = context_.waits.TryTake(1));
  lock.unlock();
  if (!has_room) {
    return Finish(absl::ResourceExhaustedError(
        "the server is at its limit of open waits (--max-waits); end some, or raise the limit"));
  }
  loop_ = std::move(loop);
  command_ = {.goal = request.has_to() ? engine::When(api::ToMicros(request.to()))
                                       : engine::When(api::ToMicros(request.by())),
              .begins = true};
  api::DigestBuilder digest("advance", request.key().empty() ? api::RandomId() : request.key());
  digest.Add(request.has_to() ? request.to().SerializeAsString() : "");
  digest.Add(api::ToMicros(request.by()).count());
  command_.digest = digest.Finish();
  patience_ = request.has_patience() ? api::ToMicros(request.patience()) : kDefaultPatience;
  moved_at_ = context_.writers.Now();
  Submit();
}

void AdvanceCall::Submit() {
  if (const MutexLock lock(mutex_); !reply_) return;
  Job job{.commands = {command_}};
  job.done = [self = shared_from_this()](const absl::StatusOr<TurnResult>& turn) {
    const absl::Status& status = turn.ok() ? turn->answers.front().status : turn.status();
    status.ok() ? self->OnProgress(*turn->answers.front().progress) : self->Finish(status);
  };
  loop_->Submit(std::move(job));
}

void AdvanceCall::OnProgress(const engine::Progress& progress) {
  if (progress.is_done) {
    v1::AdvanceResponse response;
    *response.mutable_time() =
        api::ToMessage(absl::FromUnixMicros(progress.time.time_since_epoch().count()));
    return Finish(std::move(response));
  }
  const Time now = context_.writers.Now();
  command_.begins = false;
  command_.unserved.clear();
  const auto before = std::exchange(offering_since_, {});
  for (const engine::Offering& offering : progress.offering) {
    const auto seen = before.find(offering);
    Time since = seen == before.end() ? now : seen->second;
    // A worker that is busy asks for no more.
    if (!progress.busy_task.empty() && now - since < kWorkerGrace) since = now;
    offering_since_.emplace(offering, since);
    if (now - since >= kWorkerGrace) command_.unserved.push_back(offering);
  }
  if (progress.has_moved) {
    moved_at_ = now;
    return Submit();
  }
  if (now - moved_at_ > patience_ && !progress.busy_task.empty()) {
    return Finish(OutOfPatience(progress, patience_));
  }
  context_.writers.PostAt(now + std::clamp((now - moved_at_) / 8, kShortestPoll, kLongestPoll),
                          [weak = weak_from_this()] {
                            if (const auto self = weak.lock()) self->Submit();
                          });
}

void AdvanceCall::Finish(absl::StatusOr<v1::AdvanceResponse> response) {
  MutexLock lock(mutex_);
  Reply<v1::AdvanceResponse> reply = std::exchange(reply_, nullptr);
  share_.reset();
  lock.unlock();
  if (reply) reply(std::move(response));
}

}  // namespace promised::server
