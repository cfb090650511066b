#include "proto/operations/operations.h"

#include <algorithm>
#include <array>
#include <optional>
#include <vector>

#include "absl/strings/str_join.h"
#include "proto/operations/table.h"
#include "proto/rules/validation.h"

namespace promised::api {
namespace {

constexpr auto kTypes = std::apply(
    [](const auto&... row) {
      return std::array{OperationType{row.field, row.kMethod, row.kNames, row.kEffect}...};
    },
    kTable);

absl::Status UnknownOperation(const std::string& name) {
  std::vector<const char*> names;
  for (const OperationType& type : kTypes) {
    for (const char* known : type.names) {
      if (std::ranges::count(names, std::string_view(known)) == 0) names.push_back(known);
    }
  }
  return Invalid("unknown op ", Quote(name), "; use ",
                 absl::StrJoin(names.begin(), names.end() - 1, ", "), " or ", names.back());
}

}  // namespace

std::span<const OperationType> AllOperations() { return kTypes; }

const OperationType* TypeOf(const v1::Operation& operation) {
  const auto found = std::ranges::find(kTypes, operation.request_case(), &OperationType::field);
  return found == kTypes.end() ? nullptr : &*found;
}

absl::StatusOr<v1::Operation> ParseOperation(std::string_view json, std::string name) {
  PROMISED_ASSIGN_OR_RETURN(std::vector<JsonMember> object, ReadJsonObject(json));
  Members members(std::move(object));
  if (name.empty()) {
    members.Require("op");
    name = members.Read("op", AsString).value_or("");
  }
  PROMISED_RETURN_IF_ERROR(members.error());

  v1::Operation operation;
  // The table has each operation on a selection after the one that shares its name.
  const bool names_one =
      members.Has("id") && !members.IsTrue(members.Spelling("dry_run", "dry-run"));
  const OperationType* meant = nullptr;
  for (const OperationType& type : kTypes) {
    if (std::ranges::count(type.names, name) > 0 && (meant == nullptr || !names_one)) meant = &type;
  }
  if (meant == nullptr) return UnknownOperation(name);
  ForEachRow([&](const auto& row) {
    if (row.field == meant->field) row.Read(name, members, *(operation.*row.mutable_request)());
  });
  PROMISED_RETURN_IF_ERROR(members.Finish(Quote(name)));
  return operation;
}

absl::Status Validate(const v1::Operation& operation) {
  if (TypeOf(operation) == nullptr) {
    return Invalid("the operation holds no request that this version knows");
  }
  absl::Status status;
  VisitRequest(operation, [&](const auto& row, const auto& request) {
    status = ValidateNamespace(request.namespace_());
    if (status.ok()) status = row.Validate(request);
  });
  return status;
}

void Require(const v1::Operation& operation, Needs& needs) {
  VisitRequest(operation,
               [&](const auto& row, const auto& request) { row.Require(request, needs); });
}

std::string_view NamespaceField(const v1::Operation& operation) {
  std::string_view field;
  VisitRequest(operation, [&](const auto&, const auto& request) { field = request.namespace_(); });
  return field;
}

std::string_view IdField(const v1::Operation& operation) {
  std::string_view field;
  VisitRequest(operation, [&](const auto&, const auto& request) {
    if constexpr (requires { request.id(); }) field = request.id();
  });
  return field;
}

void SetNamespaceField(const std::string& name, v1::Operation& operation) {
  VisitMutableRequest(operation, [&](const auto&, auto& request) { request.set_namespace_(name); });
}

void SetIdField(const std::string& id, v1::Operation& operation) {
  VisitMutableRequest(operation, [&](const auto&, auto& request) {
    if constexpr (requires { request.id(); }) request.set_id(id);
  });
}

bool LacksNewId(const v1::Operation& operation) {
  const OperationType* type = TypeOf(operation);
  const bool needs_id = operation.has_send() || operation.has_set_schedule();
  return type != nullptr && type->effect == Effect::kCreates && !needs_id &&
         IdField(operation).empty();
}

}  // namespace promised::api
