#include "server/access/permissions.h"

#include "core/checks/status_macros.h"

namespace promised::server {
namespace {

class OperationCheck {
 public:
  OperationCheck(const Grant& grant, std::string_view space) : grant_(grant), space_(space) {}

  absl::Status Of(const v1::Operation& operation) const {
    switch (operation.request_case()) {
      case v1::Operation::kCreate:
        return Id(Right::kCreate, operation.create().id());
      case v1::Operation::kTimer:
        return Id(Right::kCreate, operation.timer().id());
      case v1::Operation::kJoin:
        return Of(operation.join());
      case v1::Operation::kResolve:
        PROMISED_RETURN_IF_ERROR(Settling(operation.resolve()));
        return Adopting(operation.resolve());
      case v1::Operation::kReject:
        return Settling(operation.reject());
      case v1::Operation::kCancel:
        return Id(Right::kSettle, operation.cancel().id());
      case v1::Operation::kGet:
        return Id(Right::kRead, operation.get().id());
      case v1::Operation::kStep:
        return Of(operation.step());
      case v1::Operation::kHeartbeat:
        return operation.heartbeat().lease_token() == 0 ? Settling(operation.heartbeat())
                                                        : Working();
      case v1::Operation::kComplete:
        PROMISED_RETURN_IF_ERROR(Working());
        return Adopting(operation.complete());
      case v1::Operation::REQUEST_NOT_SET:
        break;
    }
    return grant_.Deny("cannot make an unknown request");
  }

 private:
  absl::Status Id(Right right, std::string_view id) const {
    return grant_.CheckId(right, space_, id);
  }

  // An outcome flows along a link, so making one is a way to read.
  absl::Status Linking(std::string_view id, bool create_missing) const {
    PROMISED_RETURN_IF_ERROR(Id(Right::kRead, id));
    return create_missing ? Id(Right::kCreate, id) : absl::OkStatus();
  }

  absl::Status Settling(const auto& request) const {
    PROMISED_RETURN_IF_ERROR(Id(Right::kSettle, request.id()));
    return request.create_missing() ? Id(Right::kCreate, request.id()) : absl::OkStatus();
  }

  absl::Status Adopting(const auto& request) const {
    return request.has_adopt() ? Linking(request.adopt(), request.create_missing())
                               : absl::OkStatus();
  }

  // Only the engine knows which queue a task is in: see Grant::Confine.
  absl::Status Working() const { return grant_.Check(Right::kWork, space_); }

  absl::Status Of(const v1::JoinRequest& join) const {
    PROMISED_RETURN_IF_ERROR(Id(Right::kCreate, join.id()));
    for (const std::string& input : join.inputs()) {
      PROMISED_RETURN_IF_ERROR(Linking(input, join.create_missing()));
    }
    return join.cancel_losers() ? grant_.Check(Right::kSettle, space_) : absl::OkStatus();
  }

  absl::Status Of(const v1::StepRequest& step) const {
    PROMISED_RETURN_IF_ERROR(Id(Right::kCreate, step.id()));
    for (const std::string* queue : {&step.queue(), &step.catch_queue()}) {
      if (!queue->empty())
        PROMISED_RETURN_IF_ERROR(grant_.CheckQueue(Right::kCreate, space_, *queue));
    }
    return step.source().empty() ? absl::OkStatus() : Linking(step.source(), step.create_missing());
  }

  const Grant& grant_;
  const std::string_view space_;
};

// A selection may be wider than the scope, and is then narrowed, but the two must meet.
absl::Status CheckPrefix(const Grant& grant, std::string_view space, const std::string& prefix) {
  return grant.Narrow(prefix).empty() ? grant.CheckId(Right::kRead, space, prefix)
                                      : grant.Check(Right::kRead, space);
}

}  // namespace

absl::Status Authorize(const Grant& grant, std::string_view space, const v1::Operation& operation) {
  return grant.unlimited() ? absl::OkStatus() : OperationCheck(grant, space).Of(operation);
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
  return CheckPrefix(grant, space, request.prefix());
}

absl::Status Authorize(const Grant& grant, std::string_view space, const v1::ListRequest& request) {
  return CheckPrefix(grant, space, request.prefix());
}

absl::Status Authorize(const Grant& grant, std::string_view space,
                       const v1::ListInputsRequest& request) {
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

absl::Status Authorize(const Grant& grant, std::string_view space, const v1::StatusRequest&) {
  return grant.Check(Right::kRead, space);
}

absl::Status Authorize(const Grant& grant, std::string_view space,
                       const v1::CallbackUrlRequest& request) {
  return grant.CheckId(Right::kSettle, space, request.id());
}

}  // namespace promised::server
