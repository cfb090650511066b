// The commands that settle a promise.

#include <optional>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "client/promisectl/command.h"
#include "client/promisectl/input_file.h"
#include "client/promisectl/invocation.h"
#include "client/promisectl/write.h"
#include "proto/content.h"
#include "proto/limits.h"
#include "proto/operation_json.h"
#include "proto/status_macros.h"
#include "proto/text.h"

namespace promised::cli {
namespace {

// The second operand or the --file, as the --type. With no type, it is text if it can be.
absl::StatusOr<Value> ReadValueArguments(const Arguments& arguments) {
  std::optional<std::string> bytes;
  if (arguments.operands.size() > 1) bytes = arguments.operands[1];
  if (const std::optional<std::string> path = arguments.Text("--file")) {
    if (bytes) return absl::InvalidArgumentError("give a value or --file, not both");
    PROMISED_ASSIGN_OR_RETURN(InputFile file, InputFile::Open(*path));
    PROMISED_ASSIGN_OR_RETURN(bytes, file.ReadAll(api::kMaxValueBytes));
  }
  const std::optional<std::string> type_name = arguments.Text("--type");
  if (!type_name) {
    if (!bytes) return Value();
    return Value::Bytes(*bytes, api::IsUtf8(*bytes) ? api::kTextType : api::kBytesType);
  }
  if (!bytes) return absl::InvalidArgumentError("--type needs a value or --file");
  PROMISED_ASSIGN_OR_RETURN(const std::string type, api::ParseMediaType(*type_name));
  if (api::IsJsonType(type) && (bytes->starts_with("\xef\xbb\xbf") ||
                                bytes->starts_with("\xff\xfe") || bytes->starts_with("\xfe\xff"))) {
    return absl::InvalidArgumentError(
        "the value starts with a byte-order mark, which JSON cannot have, and a value is kept byte"
        " for byte; save it as UTF-8 with no mark");
  }
  return Value::Bytes(*bytes, type);
}

SettleOptions ReadSettleFlags(const Arguments& arguments) {
  SettleOptions options;
  options.key = arguments.Text("--key").value_or("");
  options.create_missing = arguments.Has("--create");
  return options;
}

Result Settle(Invocation& invocation, const Operation& operation) {
  PROMISED_ASSIGN_OR_RETURN(const Answer answer, invocation.client().Apply(operation));
  return ReportWrite(invocation, answer);
}

Result RunResolve(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  const std::string& id = arguments.operands[0];
  if (const std::optional<std::string> source = arguments.Text("--from")) {
    if (arguments.operands.size() > 1 || arguments.Has("--file") || arguments.Has("--type")) {
      return absl::InvalidArgumentError("--from takes the place of a value, --file and --type");
    }
    return Settle(invocation, Operation::Adopt(id, *source, ReadSettleFlags(arguments)));
  }
  PROMISED_ASSIGN_OR_RETURN(const Value value, ReadValueArguments(arguments));
  return Settle(invocation, Operation::Resolve(id, value, ReadSettleFlags(arguments)));
}

Result RunReject(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  PROMISED_ASSIGN_OR_RETURN(const Value reason, ReadValueArguments(arguments));
  return Settle(invocation,
                Operation::Reject(arguments.operands[0], reason, ReadSettleFlags(arguments)));
}

Result RunCancel(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  PROMISED_ASSIGN_OR_RETURN(const Value reason, ReadValueArguments(arguments));
  return Settle(invocation,
                Operation::Cancel(arguments.operands[0], reason, ReadSettleFlags(arguments).key));
}

}  // namespace

std::vector<Command> SettleCommands() {
  const Flag file = {"--file", "FILE", "Take it from a file, byte for byte; - is standard input"};
  const Flag type = {"--type", "T", "json, text, bytes or a media type; otherwise it is text"};
  const Flag create = {"--create", "", "Make the deferred if it does not exist yet"};
  return {
      {.name = "resolve",
       .summary = "Fulfil a deferred with a value, or have it follow another promise",
       .operands = "ID [VALUE]",
       .min_operands = 1,
       .max_operands = 2,
       .flags = {file, type, {"--from", "ID", "Settle it as this promise does"}, create, KeyFlag()},
       .example = "promisectl resolve order/42/paid '{\"eur\":30}' --type json",
       .run = RunResolve},
      {.name = "reject",
       .summary = "Reject a deferred with a reason",
       .operands = "ID [REASON]",
       .min_operands = 1,
       .max_operands = 2,
       .flags = {file, type, create, KeyFlag()},
       .example = "promisectl reject order/42/packed 'no stock'",
       .run = RunReject},
      {.name = "cancel",
       .summary = "Reject a pending promise of any kind, as cancelled",
       .operands = "ID [REASON]",
       .min_operands = 1,
       .max_operands = 2,
       .flags = {file, type, KeyFlag()},
       .example = "promisectl cancel order/42/reminder 'already paid'",
       .run = RunCancel},
  };
}

}  // namespace promised::cli
