#include "proto/rules/content.h"

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "proto/text/body_text.h"
#include "proto/text/text.h"

namespace promised::api {

bool IsJsonType(std::string_view type) {
  type = type.substr(0, type.find(';'));
  const absl::string_view bare = absl::StripAsciiWhitespace({type.data(), type.size()});
  return absl::EqualsIgnoreCase(bare, {kJsonType.data(), kJsonType.size()}) ||
         absl::EndsWithIgnoreCase(bare, "+json");
}

std::optional<ContentView> ContentOf(const v1::Value& value) {
  switch (value.form_case()) {
    case v1::Value::kText:
      return ContentView{kTextType, value.text()};
    case v1::Value::kJson:
      return ContentView{kJsonType, value.json()};
    case v1::Value::kBlob: {
      const std::string_view type = value.blob().content_type();
      return ContentView{type.empty() ? kBytesType : type, value.blob().data()};
    }
    default:
      return std::nullopt;
  }
}

v1::Value::FormCase FormOf(ContentView content) {
  if (content.type == kJsonType) return v1::Value::kJson;
  return content.type == kTextType && IsUtf8(content.data) ? v1::Value::kText : v1::Value::kBlob;
}

void SetContent(ContentView content, v1::Value& value) {
  const v1::Value::FormCase form = FormOf(content);
  if (form == v1::Value::kJson) {
    value.mutable_json()->assign(content.data);
  } else if (form == v1::Value::kText) {
    value.mutable_text()->assign(content.data);
  } else {
    value.mutable_blob()->mutable_data()->assign(content.data);
    value.mutable_blob()->mutable_content_type()->assign(content.type);
  }
}

v1::Value ValueOfBody(std::string_view body, std::string_view type) {
  v1::Value value;
  if (body.empty()) return value;
  const std::string bare = BareType(type);
  if (IsJsonType(bare)) {
    std::string json = DecodeText(body, type, true).value_or(std::string(body));
    MendCutCharacters(json);
    const bool keeps_type = bare != kJsonType && json == body;
    SetContent({keeps_type ? type : bare, json}, value);
    return value;
  }
  std::optional<std::string> text;
  // curl labels a body as a form unless it is given a type, so a form counts as text.
  if (bare == kFormType) text = DecodeForm(body, type);
  if (bare == kTextType) text = DecodeText(body, type, false);
  if (bare.empty() && IsUtf8(body)) text = body;
  SetContent(text ? ContentView{kTextType, *text} : ContentView{type, body}, value);
  return value;
}

absl::StatusOr<std::string> ParseMediaType(std::string_view name) {
  if (name == "json") return std::string(kJsonType);
  if (name == "text") return std::string(kTextType);
  if (name == "bytes") return std::string(kBytesType);
  if (name.find('/') != std::string_view::npos) return std::string(name);
  return absl::InvalidArgumentError(absl::StrCat(
      Quote(name), " is not a type: use json, text, bytes, or a media type such as image/png"));
}

}  // namespace promised::api
