#include "promised/task.h"

#include <utility>

#include "client/cpp/worker/leases.h"
#include "promised/promise.h"

namespace promised {

void remote::Tenure::GiveNotice() {
  if (on_withdrawn) Resolve().Then(std::exchange(on_withdrawn, nullptr));
}

const std::string& Task::id() const { return tenure_->id; }
const std::string& Task::source() const { return tenure_->source; }
std::uint32_t Task::attempt() const { return tenure_->attempt; }
std::uint64_t Task::lease_token() const { return tenure_->token; }
const Outcome<Value>& Task::outcome() const { return *tenure_->input; }
bool Task::withdrawn() const { return tenure_->withdrawn; }

void Task::OnWithdrawn(absl::AnyInvocable<void()> notice) const {
  if (!tenure_->running) return;
  tenure_->on_withdrawn = std::move(notice);
  if (withdrawn()) tenure_->GiveNotice();
}

}  // namespace promised
