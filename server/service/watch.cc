#include "server/service/watch.h"

#include <chrono>
#include <utility>

#include "absl/strings/str_cat.h"
#include "server/service/redactor.h"

namespace promised::server {
namespace {

constexpr std::chrono::seconds kMarkInterval{5};

}  // namespace

void Watch::SubmitStart(std::vector<engine::Command> commands, std::optional<Revision> after) {
  const auto begin = [this, after](const absl::StatusOr<TurnResult>& turn) {
    if (!turn.ok()) return turn.status();
    const Revision latest = turn->header.revision;
    if (after > latest) {
      return absl::OutOfRangeError(absl::StrCat("namespace \"", loop_->name(),
                                                "\" has not reached revision ", *after,
                                                "; its latest is ", latest));
    }
    cursor_ = after.value_or(0);
    return Begin(*turn, after);
  };
  loop_->Submit(
      {.commands = std::move(commands),
       .done = [this, self = shared_from_this(), begin](const absl::StatusOr<TurnResult>& turn) {
         if (const absl::Status status = begin(turn); !status.ok()) {
           return Close(status);
         }
         const MutexLock lock(mutex_);
         begun_ = true;
         RequestTurn();
       }});
}

void Watch::NextEncoded(EncodedReply reply) {
  const MutexLock lock(mutex_);
  reply_ = Redacting(caller_, loop_, std::move(reply));
  RequestTurn();
}

void Watch::Close(const absl::Status& why) {
  const MutexLock lock(mutex_);
  failure_.Update(why);
  RequestTurn();
}

void Watch::TakeTurn() {
  MutexLock lock(mutex_);
  if (!reply_ || (!begun_ && failure_.ok())) return;
  const absl::Status failure = failure_;
  lock.unlock();
  if (finished_) return Respond(std::nullopt);
  if (!failure.ok()) return Respond(failure);

  Update response;
  const absl::StatusOr<bool> more = Poll(response);
  if (!more.ok()) return Respond(more.status());
  finished_ = !*more;
  const Time now = context_.readers.Now();
  if (HasNoPromise(response) && !finished_ && now < mark_due_) {
    return RequestTurnBy(mark_due_);
  }
  mark_due_ = now + kMarkInterval;
  response.rest.set_revision(cursor_);
  Respond(std::move(response));
}

void Watch::Respond(absl::StatusOr<std::optional<Update>> response) {
  MutexLock lock(mutex_);
  EncodedReply reply = std::exchange(reply_, nullptr);
  lock.unlock();
  reply(std::move(response));
}

bool Watch::AddSettlement(const Record& record, ResponseBuilder& builder, Update& out) {
  if (!builder.Fits(record)) return false;
  if (out.rest.promises().empty() && builder.EncodeSettlement(record, out.prefix)) return true;
  v1::Promise& promise = *out.rest.add_promises();
  builder.Add(record, promise);
  promise.clear_child_count();
  if (record.parent_came_late) promise.clear_parent();
  if (record.claimed_late) {
    promise.clear_tags();
    promise.set_implicit(true);
  }
  return true;
}

absl::Status Watch::HistoryGone(Revision swept) const {
  return absl::OutOfRangeError(absl::StrCat(
      "retention has removed history after revision ", cursor_, " of namespace \"", loop_->name(),
      "\"; the oldest revision left is ", swept + 1, ", so list, or watch after ", swept));
}

}  // namespace promised::server
