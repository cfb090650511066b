#include "promised/value_codec.h"

#include "absl/strings/str_cat.h"
#include "proto/rules/content.h"
#include "proto/text/text.h"

namespace promised {
namespace {

constexpr std::string_view kMessageParameter = "messageType=";

std::string DescribeForm(const Value& value) {
  switch (value.form()) {
    case Value::Form::kNone:
      return "no value";
    case Value::Form::kList:
      return "a list";
    case Value::Form::kOutcome:
      return "an outcome";
    case Value::Form::kUnfetched:
      return "a value that was not fetched";
    default:
      return absl::StrCat(value.data().size(), " bytes of ", api::Printable(value.content_type()));
  }
}

}  // namespace

absl::Status WrongValueError(std::string_view expected, const Value& value) {
  return absl::InvalidArgumentError(
      absl::StrCat("expected ", std::string(expected), ", but got ", DescribeForm(value)));
}

absl::StatusOr<Json> ValueCodec<Json>::Decode(const Value& value) {
  if (value.form() == Value::Form::kUnfetched) return WrongValueError("JSON", value);
  return Json{api::IsJsonType(value.content_type()) ? std::string(value.data()) : value.ToJson()};
}

absl::StatusOr<std::string> ValueCodec<std::string>::Decode(const Value& value) {
  if (value.content_type().empty()) return WrongValueError("text, JSON or bytes", value);
  return std::string(value.data());
}

std::string remote::MessageContentType(const std::string& message_name) {
  return absl::StrCat("application/x-protobuf; ", std::string(kMessageParameter), message_name);
}

bool remote::MayHoldMessage(const Value& value, const std::string& message_name) {
  if (value.form() != Value::Form::kBytes) return false;
  const std::size_t at = value.content_type().find(kMessageParameter);
  if (at == std::string_view::npos) return true;
  std::string_view named = value.content_type().substr(at + kMessageParameter.size());
  if (named.starts_with('"')) named.remove_prefix(1);
  return named.substr(0, named.find_first_of("\"; ")) == message_name;
}

}  // namespace promised
