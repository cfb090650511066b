#include "proto/operations/operation_fields.h"

namespace promised::api {
namespace {

// Gives `visit` the request that `operation` holds, if any.
template <typename Visit>
void VisitRequest(const v1::Operation& operation, Visit visit) {
  switch (operation.request_case()) {
    case v1::Operation::kCreate:
      return visit(operation.create());
    case v1::Operation::kTimer:
      return visit(operation.timer());
    case v1::Operation::kJoin:
      return visit(operation.join());
    case v1::Operation::kResolve:
      return visit(operation.resolve());
    case v1::Operation::kReject:
      return visit(operation.reject());
    case v1::Operation::kCancel:
      return visit(operation.cancel());
    case v1::Operation::kGet:
      return visit(operation.get());
    case v1::Operation::kStep:
      return visit(operation.step());
    case v1::Operation::kHeartbeat:
      return visit(operation.heartbeat());
    case v1::Operation::kComplete:
      return visit(operation.complete());
    case v1::Operation::REQUEST_NOT_SET:
      return;
  }
}

// A request that is held is the operation's own, and never a shared default.
template <typename Visit>
void ChangeRequest(v1::Operation& operation, Visit change) {
  VisitRequest(operation, [&]<typename Request>(const Request& request) {
    change(const_cast<Request&>(request));
  });
}

}  // namespace

std::string_view NamespaceField(const v1::Operation& operation) {
  std::string_view field;
  VisitRequest(operation, [&](const auto& request) { field = request.namespace_(); });
  return field;
}

std::string_view IdField(const v1::Operation& operation) {
  std::string_view field;
  VisitRequest(operation, [&](const auto& request) { field = request.id(); });
  return field;
}

void SetNamespaceField(const std::string& name, v1::Operation& operation) {
  ChangeRequest(operation, [&](auto& request) { request.set_namespace_(name); });
}

void SetIdField(const std::string& id, v1::Operation& operation) {
  ChangeRequest(operation, [&](auto& request) { request.set_id(id); });
}

bool LacksNewId(const v1::Operation& operation) {
  return (operation.has_create() || operation.has_timer() || operation.has_join() ||
          operation.has_step()) &&
         IdField(operation).empty();
}

}  // namespace promised::api
