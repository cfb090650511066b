#pragma once

// What the server and the clients ask about any operation. The answers come from the descriptions
// that table.h lists.

#include <cstdint>
#include <span>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "promised/v1/promised.pb.h"
#include "proto/operations/needs.h"

namespace promised::api {

enum class Effect : std::uint8_t {
  kReads,
  // It makes an item or a schedule, or another promise, which gets a random id if the request names
  // none.
  kCreates,
  // It settles, changes or erases what is there. An overloaded server admits these first.
  kUpdates,
};

// The parts of a description that are plain data.
struct OperationType {
  v1::Operation::RequestCase field;
  const char* method;
  std::span<const char* const> names;
  Effect effect;
};

std::span<const OperationType> AllOperations();

// Returns null if the operation holds no request that this version knows.
const OperationType* TypeOf(const v1::Operation& operation);

// Reads one JSON object in the form that docs/cli.md gives for `apply`. A key that is unknown,
// repeated or of the wrong type is INVALID_ARGUMENT. The result has yet to pass Validate. If `name`
// is given, it takes the place of the key "op".
absl::StatusOr<v1::Operation> ParseOperation(std::string_view json, std::string name = "");

// Returns OK or INVALID_ARGUMENT, as the functions of proto/rules/validation.h do.
absl::Status Validate(const v1::Operation& operation);

// Tells `needs` of each id and queue that a valid operation touches.
void Require(const v1::Operation& operation, Needs& needs);

// Every request has a namespace, and one on a single promise has an id. A field that the operation
// lacks reads as empty, and cannot be set.
std::string_view NamespaceField(const v1::Operation& operation);
std::string_view IdField(const v1::Operation& operation);
void SetNamespaceField(const std::string& name, v1::Operation& operation);
void SetIdField(const std::string& id, v1::Operation& operation);

// Returns whether the operation makes a promise and names no id for it.
bool LacksNewId(const v1::Operation& operation);

}  // namespace promised::api
