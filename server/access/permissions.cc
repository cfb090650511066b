#include "server/access/permissions.h"

#include <optional>

#include "core/checks/status_macros.h"
#include "proto/operations/operations.h"

namespace promised::server {
namespace {

// A prefix may be wider than the token's scope, and is then narrowed. It is refused only if the two
// do not overlap.
absl::Status CheckPrefix(const Grant& grant, Right right, std::string_view space,
                         const std::string& prefix) {
  return grant.Narrow(prefix).empty() ? grant.CheckId(right, space, prefix)
                                      : grant.Check(right, space);
}

// Checks each need that an operation states against a grant, and keeps the first refusal.
class NeedsCheck final : public api::Needs {
 public:
  NeedsCheck(const Grant& grant, std::string_view space) : grant_(grant), space_(space) {}

  void Id(Right right, std::string_view id) override {
    if (allowed_so_far()) status_ = grant_.CheckId(right, space_, id);
  }
  void Queue(Right right, std::string_view queue) override {
    if (allowed_so_far()) status_ = grant_.CheckQueue(right, space_, queue);
  }
  // The engine checks the task's queue: see Grant::Confine.
  void Task(std::string_view /*id*/) override {
    if (allowed_so_far()) status_ = grant_.Check(Right::kWork, space_);
  }

  void UnderLease(std::string_view step, Right right, std::string_view id) override {
    const bool lent = id.starts_with(step) && id.substr(step.size()).starts_with('/');
    if (!lent) Id(right, id);
  }

  void Selected(Right right, const v1::Selector& selector) override {
    for (const std::string& id : selector.ids()) Id(right, id);
    if (allowed_so_far()) status_ = CheckPrefix(grant_, right, space_, selector.prefix());
  }

  void WholeNamespace(Right right) override {
    if (allowed_so_far()) status_ = grant_.CheckWholeNamespace(right, space_);
  }

  // An operation that stated no need is refused, so that an omission cannot open it to everyone.
  [[nodiscard]] absl::Status Finish() const {
    return status_ ? *status_ : grant_.Deny("cannot make an unknown request");
  }

 private:
  [[nodiscard]] bool allowed_so_far() const { return !status_ || status_->ok(); }

  const Grant& grant_;
  const std::string_view space_;
  std::optional<absl::Status> status_;
};

absl::Status CheckListing(const Grant& grant, std::string_view space, const auto& request) {
  if (!request.parent().empty()) {
    PROMISED_RETURN_IF_ERROR(grant.CheckId(Right::kRead, space, request.parent()));
  }
  return CheckPrefix(grant, Right::kRead, space, request.prefix());
}

}  // namespace

absl::Status Authorize(const Grant& grant, std::string_view space, const v1::Operation& operation) {
  if (grant.unlimited()) return absl::OkStatus();
  NeedsCheck check(grant, space);
  api::Require(operation, check);
  return check.Finish();
}

absl::Status Authorize(const Grant& grant, std::string_view space, const v1::WaitRequest& request) {
  return grant.CheckId(Right::kRead, space, request.id());
}

absl::Status Authorize(const Grant& grant, std::string_view space,
                       const v1::LeaseRequest& request) {
  return grant.CheckQueue(Right::kWork, space, request.queue());
}

absl::Status Authorize(const Grant& grant, std::string_view space,
                       const v1::WatchRequest& request) {
  for (const std::string& id : request.ids())
    PROMISED_RETURN_IF_ERROR(grant.CheckId(Right::kRead, space, id));
  return CheckListing(grant, space, request);
}

absl::Status Authorize(const Grant& grant, std::string_view space, const v1::ListRequest& request) {
  return CheckListing(grant, space, request);
}

absl::Status Authorize(const Grant& grant, std::string_view space, const v1::ListQueuesRequest&) {
  return grant.Check(Right::kRead, space);
}

absl::Status Authorize(const Grant& grant, std::string_view space,
                       const v1::ListInputsRequest& request) {
  return grant.CheckId(Right::kRead, space, request.id());
}

absl::Status Authorize(const Grant& grant, std::string_view space,
                       const v1::ReadJournalRequest& request) {
  // A task's input may come from a promise that only the queue's workers may see.
  if (!request.queue().empty()) {
    PROMISED_RETURN_IF_ERROR(grant.CheckQueue(Right::kWork, space, request.queue()));
  }
  return grant.CheckId(Right::kRead, space, request.id());
}

absl::Status Authorize(const Grant& grant, std::string_view space,
                       const v1::ReadTopicRequest& request) {
  return grant.CheckId(Right::kRead, space, request.id());
}

absl::Status Authorize(const Grant& grant, std::string_view space,
                       const v1::StreamUrlRequest& request) {
  return grant.CheckId(Right::kRead, space, request.id());
}

// A worker reads its tasks' inputs. The proof is checked with the namespace's key, later.
absl::Status Authorize(const Grant& grant, std::string_view space, const v1::ReadValueRequest&) {
  return grant.Check(grant.Has(Right::kWork) ? Right::kWork : Right::kRead, space);
}

absl::Status Authorize(const Grant& grant, std::string_view space,
                       const v1::ExplainRequest& request) {
  return grant.CheckId(Right::kRead, space, request.id());
}

absl::Status Authorize(const Grant& grant, std::string_view space, const v1::AdvanceRequest&) {
  return grant.CheckWholeNamespace(Right::kAdmin, space);
}

absl::Status Authorize(const Grant& grant, std::string_view space, const v1::StatusRequest&) {
  return grant.Check(Right::kRead, space);
}

absl::Status Authorize(const Grant& grant, std::string_view space,
                       const v1::CallbackUrlRequest& request) {
  // A confirm page shows the outcome.
  if (request.options().has_confirm()) {
    PROMISED_RETURN_IF_ERROR(grant.CheckId(Right::kRead, space, request.id()));
  }
  return grant.CheckId(Right::kSettle, space, request.id());
}

}  // namespace promised::server
