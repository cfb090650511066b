#pragma once

// Messages in text format, and short ways to say what they hold.

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/str_cat.h"
#include "gmock/gmock.h"
#include "promised/v1/promised.pb.h"
#include "tests/proto/text_format.h"

namespace promised::test {

// Such as `[a,{rejected no},-,@7]`: `-` is no value, and `@7` a reference.
inline std::string Show(const v1::Value& value) {
  switch (value.form_case()) {
    case v1::Value::kText:
      return value.text();
    case v1::Value::kJson:
      return "json " + value.json();
    case v1::Value::kBlob:
      return value.blob().content_type() + " " + value.blob().data();
    case v1::Value::kReference:
      return absl::StrCat("@", value.reference().revision());
    case v1::Value::kOutcome:
      return value.outcome().state() == v1::STATE_FULFILLED
                 ? "{fulfilled " + Show(value.outcome().value()) + "}"
                 : "{rejected " + Show(value.outcome().reason()) + "}";
    case v1::Value::kList: {
      std::string shown;
      for (const v1::Value& item : value.list().items()) {
        absl::StrAppend(&shown, shown.empty() ? "" : ",", Show(item));
      }
      return "[" + shown + "]";
    }
    default:
      return "-";
  }
}

template <typename Promises>
std::vector<std::string> IdsOf(const Promises& promises) {
  std::vector<std::string> ids;
  ids.reserve(promises.size());
  for (const v1::Promise& promise : promises) ids.push_back(promise.id());
  return ids;
}

inline absl::Status StatusOf(const absl::Status& status) { return status; }
template <typename Result>
absl::Status StatusOf(const absl::StatusOr<Result>& result) {
  return result.status();
}

MATCHER_P2(FailsWith, code, text, "") {
  *result_listener << StatusOf(arg);
  return StatusOf(arg).code() == code &&
         std::string(StatusOf(arg).message()).find(text) != std::string::npos;
}

}  // namespace promised::test
