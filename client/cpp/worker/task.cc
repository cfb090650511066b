#include "promised/task.h"

#include <algorithm>
#include <utility>

#include "client/cpp/worker/leases.h"
#include "client/cpp/worker/outbox.h"
#include "promised/promise.h"

namespace promised {

void remote::HeldLease::GiveNotice() {
  if (on_withdrawn) Resolve().Then(std::exchange(on_withdrawn, nullptr));
}

const std::string& Task::id() const { return lease_->id; }
const std::string& Task::source() const { return lease_->source; }
const std::string& Task::decided_by() const { return lease_->decided_by; }
const Tags& Task::tags() const { return lease_->tags; }
const std::string& Task::parent() const { return lease_->parent; }
const std::string& Task::group() const { return lease_->group; }
const std::string& Task::schedule() const { return lease_->schedule; }
std::optional<absl::Time> Task::scheduled_time() const { return lease_->scheduled_time; }
const std::string& Task::traceparent() const { return lease_->traceparent; }
const std::string& Task::tracestate() const { return lease_->tracestate; }
std::uint32_t Task::attempt() const { return lease_->attempt; }
std::uint64_t Task::lease_token() const { return lease_->token; }
const Outcome<Value>& Task::outcome() const { return *lease_->input; }
bool Task::withdrawn() const { return lease_->withdrawn; }

absl::Duration Task::time_left() const {
  return std::max(lease_->timeout_at - remote::SteadyNow(), absl::ZeroDuration());
}

Promise<std::uint64_t> Task::SendValue(const std::string& topic, const Value& value) const {
  if (!lease_->running) {
    throw StatusError(absl::FailedPreconditionError(
        "the handler has answered, so its task can send no more; send before it returns"));
  }
  if (lease_->outbox == nullptr) lease_->outbox = std::make_shared<remote::Outbox>(lease_);
  return lease_->outbox->Send(topic, value);
}

void Task::OnWithdrawn(absl::AnyInvocable<void()> notice) const {
  if (!lease_->running) return;
  lease_->on_withdrawn = std::move(notice);
  if (withdrawn()) lease_->GiveNotice();
}

}  // namespace promised
