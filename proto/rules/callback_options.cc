#include "proto/rules/callback_options.h"

#include <algorithm>
#include <set>
#include <string>

#include "absl/strings/ascii.h"
#include "absl/strings/str_split.h"
#include "core/checks/status_macros.h"
#include "proto/rules/field_checks.h"
#include "proto/rules/limits.h"
#include "proto/text/text.h"

namespace promised::api {
namespace {

using Conditions = google::protobuf::RepeatedPtrField<v1::FieldCondition>;

// No sender pads a field or a value with spaces, so such a condition would never hold.
absl::Status CheckWord(const char* what, const std::string& word) {
  if (word.empty()) return Invalid(what, " is empty");
  PROMISED_RETURN_IF_ERROR(CheckIdOrEmpty(what, word));
  if (absl::StripAsciiWhitespace(word) == word) return absl::OkStatus();
  return Invalid(what, " ", Quote(word), " starts or ends with a space; remove it");
}

absl::Status CheckConditions(const char* list, const Conditions& conditions) {
  std::set<std::string_view> fields;
  for (const v1::FieldCondition& condition : conditions) {
    absl::Status status = CheckWord("a field", condition.field());
    if (condition.values().empty())
      status.Update(Invalid(Quote(condition.field()), " has no value"));
    for (const std::string& value : condition.values()) status.Update(CheckWord("a value", value));
    if (!fields.insert(condition.field()).second) {
      status.Update(Invalid(Quote(condition.field()), " comes twice; give its values as one list"));
    }
    if (!status.ok()) return Invalid(list, ": ", status.message());
  }
  return absl::OkStatus();
}

// A body that meets both lists rejects, so a value that is in both could never fulfil.
absl::Status CheckContradiction(const v1::CallbackOptions& options) {
  if (options.reject_when_size() != 1) return absl::OkStatus();
  const v1::FieldCondition& rejecting = options.reject_when(0);
  for (const v1::FieldCondition& fulfilling : options.when()) {
    if (fulfilling.field() != rejecting.field()) continue;
    const auto both = std::ranges::find_first_of(fulfilling.values(), rejecting.values());
    if (both == fulfilling.values().end()) continue;
    return Invalid("the value ", Quote(*both), " of ", Quote(rejecting.field()),
                   " is in both when and reject_when; leave it in one");
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<v1::FieldCondition> ParseFieldCondition(std::string_view text) {
  const std::size_t equals = text.find('=');
  if (equals == std::string_view::npos) {
    return Invalid(Quote(text), " is not FIELD=VALUE[,VALUE...], as in data.status=paid,settled");
  }
  v1::FieldCondition condition;
  condition.set_field(std::string(text.substr(0, equals)));
  const std::string values(text.substr(equals + 1));
  for (const absl::string_view value : absl::StrSplit(values, ',')) {
    condition.add_values(std::string(value));
  }
  return condition;
}

absl::Status CheckCallbackOptions(const v1::CallbackOptions& options) {
  PROMISED_RETURN_IF_ERROR(CheckConditions("when", options.when()));
  PROMISED_RETURN_IF_ERROR(CheckConditions("reject_when", options.reject_when()));
  if (options.has_confirm()) {
    PROMISED_RETURN_IF_ERROR(CheckText("the title", options.confirm(), kMaxTitleBytes));
    if (absl::StripAsciiWhitespace(options.confirm()).empty()) {
      return Invalid("the title to confirm is empty; say what the person is asked to approve");
    }
    if (options.envelope() || !options.when().empty() || !options.reject_when().empty()) {
      return Invalid(
          "only its buttons answer a confirm page, so it takes no when, reject_when or envelope");
    }
  }
  PROMISED_RETURN_IF_ERROR(CheckNameOrEmpty("topic", options.topic()));
  if (!options.topic().empty() && (options.has_confirm() || !options.reject_when().empty())) {
    return Invalid("a URL for a topic settles nothing, so it takes no confirm or reject_when");
  }
  const std::size_t bytes = options.ByteSizeLong();
  if (bytes > kMaxCallbackOptionsBytes) {
    return Invalid("the options take ", bytes, " bytes of the URL; the limit is ",
                   kMaxCallbackOptionsBytes);
  }
  v1::CallbackOptions known = options;
  known.DiscardUnknownFields();
  if (known.ByteSizeLong() != bytes) {
    return Invalid("this server does not know one of the URL's options; upgrade it");
  }
  return CheckContradiction(options);
}

}  // namespace promised::api
