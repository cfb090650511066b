#include "proto/operations/shared_fields.h"

#include <optional>

#include "proto/json/reader.h"
#include "proto/rules/content.h"
#include "proto/text/text.h"

namespace promised::api {

absl::Status CheckValue(const char* field, const v1::Value& value) {
  if (value.form_case() == v1::Value::FORM_NOT_SET) return absl::OkStatus();
  const std::optional<ContentView> content = ContentOf(value);
  if (!content) {
    return Invalid(field, " must be text, JSON or a blob; only the server makes the other forms");
  }
  if (content->data.size() > kMaxValueBytes) {
    return Invalid(field, " is ", content->data.size(), " bytes long; the limit is ",
                   kMaxValueBytes, " (8 MiB). Store it elsewhere and pass its address");
  }
  PROMISED_RETURN_IF_ERROR(CheckText("content type", content->type, kMaxContentTypeBytes));
  if (!IsPrintableAscii(content->type)) {
    return Invalid("content type ", Quote(content->type), " must be printable ASCII");
  }
  if (value.has_text() && !IsUtf8(value.text())) {
    return Invalid(field, " is text but not UTF-8; send it as bytes");
  }
  if (IsJsonType(content->type)) {
    if (const absl::Status status = CheckJson(content->data); !status.ok()) {
      return Invalid(field, ": ", status.message());
    }
  }
  return absl::OkStatus();
}

void AddValue(const v1::Value& value, DigestBuilder& digest) {
  if (const std::optional<ContentView> content = ContentOf(value)) {
    digest.Add(content->type);
    digest.Add(content->data);
  }
}

void AddMark(const char* field, DigestBuilder& digest) { digest.Add(std::string("\n") + field); }

void AddDelay(const google::protobuf::Duration& delay, DigestBuilder& digest) {
  digest.Add(1);
  digest.Add(ToMicros(delay).count());
}

void AddTime(std::chrono::sys_time<std::chrono::microseconds> time, DigestBuilder& digest) {
  digest.Add(0);
  digest.Add(time.time_since_epoch().count());
}

}  // namespace promised::api
