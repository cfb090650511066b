#include "client/promisectl/input/value_arguments.h"

#include "core/checks/status_macros.h"
#include "proto/rules/content.h"
#include "proto/rules/limits.h"
#include "proto/text/input_file.h"
#include "proto/text/text.h"

namespace promised::cli {

Flag FileFlag() {
  return {"--file", "FILE", "Take it from a file, byte for byte; - is standard input"};
}
Flag TypeFlag() {
  return {"--type", "T", "json, text, bytes or a media type; otherwise it is text"};
}

absl::StatusOr<std::optional<std::string>> ReadTypeFlag(const Arguments& arguments) {
  const std::optional<std::string> name = arguments.Text("--type");
  if (!name) return std::nullopt;
  return api::ParseMediaType(*name);
}

Value TypedValue(std::string_view bytes, const std::optional<std::string>& type) {
  if (type) return Value::Bytes(bytes, *type);
  return Value::Bytes(bytes, api::IsUtf8(bytes) ? api::kTextType : api::kBytesType);
}

absl::StatusOr<Value> ReadValueArguments(const Arguments& arguments) {
  const std::vector<std::string>& operands = arguments.operands;
  return ReadValue(arguments, operands.size() > 1 ? std::optional(operands[1]) : std::nullopt);
}

absl::StatusOr<Value> ReadValue(const Arguments& arguments, std::optional<std::string> bytes) {
  if (const std::optional<std::string> path = arguments.Text("--file")) {
    if (bytes) return absl::InvalidArgumentError("give a value or --file, not both");
    PROMISED_ASSIGN_OR_RETURN(api::InputFile file, api::InputFile::Open(*path));
    PROMISED_ASSIGN_OR_RETURN(
        bytes,
        file.ReadAll(api::kMaxValueBytes, "a value. Store it elsewhere and pass its address"));
  }
  PROMISED_ASSIGN_OR_RETURN(const std::optional<std::string> type, ReadTypeFlag(arguments));
  if (!bytes && type) return absl::InvalidArgumentError("--type needs a value or --file");
  if (!bytes) return Value();
  if (type && api::IsJsonType(*type) &&
      (bytes->starts_with("\xef\xbb\xbf") || bytes->starts_with("\xff\xfe") ||
       bytes->starts_with("\xfe\xff"))) {
    return absl::InvalidArgumentError(
        "the value starts with a byte-order mark, which JSON cannot have, and a value is kept byte"
        " for byte; save it as UTF-8 with no mark");
  }
  return TypedValue(*bytes, type);
}

}  // namespace promised::cli
