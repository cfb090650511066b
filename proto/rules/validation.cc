#include "proto/rules/validation.h"

#include "core/checks/status_macros.h"
#include "proto/rules/callback_options.h"
#include "proto/rules/field_checks.h"
#include "proto/rules/limits.h"
#include "proto/text/text.h"

namespace promised::api {
namespace {

template <typename Request>
absl::Status CheckNamespaceAndId(const Request& request) {
  PROMISED_RETURN_IF_ERROR(ValidateNamespace(request.namespace_()));
  return CheckId("id", request.id());
}

template <typename Request>
absl::Status CheckSelection(const Request& request) {
  PROMISED_RETURN_IF_ERROR(ValidateNamespace(request.namespace_()));
  PROMISED_RETURN_IF_ERROR(ValidatePrefix(request.prefix()));
  PROMISED_RETURN_IF_ERROR(CheckIdOrEmpty("parent", request.parent()));
  return CheckTags(request.tags());
}

absl::Status CheckEnum(const char* field, int number, int last) {
  if (number >= 0 && number <= last) return absl::OkStatus();
  return Invalid(field, " ", number, " is unknown to this version");
}

}  // namespace

absl::Status ValidatePrefix(std::string_view prefix) { return CheckIdOrEmpty("prefix", prefix); }

absl::Status ValidateNamespace(std::string_view field) {
  return CheckNameOrEmpty("namespace", field);
}

absl::Status ValidateInnerNamespace(std::string_view outer, std::string_view inner) {
  if (inner.empty() || inner == NamespaceOrDefault(outer)) return absl::OkStatus();
  return Invalid("namespace ", Quote(inner), " differs from ", Quote(NamespaceOrDefault(outer)),
                 ", that of the request around it; leave it empty");
}

absl::Status Validate(const v1::WaitRequest& request) {
  PROMISED_RETURN_IF_ERROR(CheckNamespaceAndId(request));
  return request.has_max_wait() ? CheckDuration("max_wait", request.max_wait()) : absl::OkStatus();
}

absl::Status Validate(const v1::LeaseRequest& request) {
  PROMISED_RETURN_IF_ERROR(ValidateNamespace(request.namespace_()));
  if (request.queue().empty()) return Invalid("a lease needs a queue");
  PROMISED_RETURN_IF_ERROR(CheckNameOrEmpty("queue", request.queue()));
  PROMISED_RETURN_IF_ERROR(CheckText("key", request.key(), kMaxKeyBytes));
  PROMISED_RETURN_IF_ERROR(CheckText("worker", request.worker(), kMaxWorkerNameBytes));
  if (request.version() != 0 && !request.journal()) return Invalid("a version needs `journal`");
  return CheckDuration("max_wait", request.max_wait());
}

absl::Status Validate(const v1::WatchRequest& request) {
  PROMISED_RETURN_IF_ERROR(CheckSelection(request));
  if (!request.ids().empty() && (!request.prefix().empty() || !request.tags().empty())) {
    return Invalid("a watch selects by ids, or by prefix and tags, but not by both");
  }
  if (!request.ids().empty() && !request.parent().empty()) {
    return Invalid("a watch selects by ids, or by parent, but not by both");
  }
  return CheckIds("ids", request.ids(), kMaxWatchedIds);
}

absl::Status Validate(const v1::ListRequest& request) {
  if (!v1::State_IsValid(request.state())) {
    return Invalid("state ", static_cast<int>(request.state()),
                   " is unknown; use pending, fulfilled or rejected");
  }
  PROMISED_RETURN_IF_ERROR(CheckEnum("cause", request.cause(), v1::Cause_MAX));
  PROMISED_RETURN_IF_ERROR(CheckEnum("kind", request.kind(), v1::Kind_MAX));
  PROMISED_RETURN_IF_ERROR(CheckEnum("stage", request.stage(), v1::Stage_MAX));
  PROMISED_RETURN_IF_ERROR(CheckEnum("sort", request.sort(), v1::Sort_MAX));
  PROMISED_RETURN_IF_ERROR(CheckNameOrEmpty("queue", request.queue()));
  PROMISED_RETURN_IF_ERROR(CheckIdOrEmpty("schedule", request.schedule()));
  PROMISED_RETURN_IF_ERROR(CheckTime("since", request.since()));
  PROMISED_RETURN_IF_ERROR(CheckTime("until", request.until()));
  return CheckSelection(request);
}

absl::Status Validate(const v1::ListQueuesRequest& request) {
  return ValidateNamespace(request.namespace_());
}

absl::Status Validate(const v1::ListInputsRequest& request) { return CheckNamespaceAndId(request); }

absl::Status Validate(const v1::ReadValueRequest& request) {
  if (request.revision() == 0) return Invalid("revision is 0; pass that of a reference");
  return ValidateNamespace(request.namespace_());
}

absl::Status Validate(const v1::ReadJournalRequest& request) {
  PROMISED_RETURN_IF_ERROR(CheckNamespaceAndId(request));
  if (request.wait() && !request.has_after_revision())
    return Invalid("`wait` needs after_revision");
  PROMISED_RETURN_IF_ERROR(CheckText("page_token", request.page_token(), kMaxKeyBytes));
  return CheckNameOrEmpty("queue", request.queue());
}

absl::Status Validate(const v1::ReadTopicRequest& request) {
  PROMISED_RETURN_IF_ERROR(CheckNamespaceAndId(request));
  PROMISED_RETURN_IF_ERROR(CheckName("topic", request.topic()));
  if (request.last() && request.first() != 0) {
    return Invalid("a read gives the last item or those from an index on, but not both");
  }
  PROMISED_RETURN_IF_ERROR(CheckText("cursor", request.cursor(), kMaxKeyBytes));
  return CheckDuration("max_wait", request.max_wait());
}

absl::Status Validate(const v1::StreamUrlRequest& request) {
  PROMISED_RETURN_IF_ERROR(CheckNamespaceAndId(request));
  return CheckName("topic", request.topic());
}

absl::Status Validate(const v1::ExplainRequest& request) { return CheckNamespaceAndId(request); }

absl::Status Validate(const v1::CallbackUrlRequest& request) {
  PROMISED_RETURN_IF_ERROR(CheckNamespaceAndId(request));
  return CheckCallbackOptions(request.options());
}

absl::Status Validate(const v1::AdvanceRequest& request) {
  PROMISED_RETURN_IF_ERROR(ValidateNamespace(request.namespace_()));
  if (!request.has_by() && !request.has_to()) return Invalid("an advance needs `by` or `to`");
  PROMISED_RETURN_IF_ERROR(CheckDuration("by", request.by()));
  PROMISED_RETURN_IF_ERROR(CheckTime("to", request.to()));
  PROMISED_RETURN_IF_ERROR(CheckText("key", request.key(), kMaxKeyBytes));
  return CheckDuration("patience", request.patience());
}

absl::Status Validate(const v1::StatusRequest& request) {
  return ValidateNamespace(request.namespace_());
}

absl::Status Validate(const v1::BatchRequest& request) {
  PROMISED_RETURN_IF_ERROR(ValidateNamespace(request.namespace_()));
  return CheckCount("operations", request.operations_size(), kMaxOperations);
}

absl::Status Validate(const v1::SessionRequest& request) {
  PROMISED_RETURN_IF_ERROR(ValidateNamespace(request.namespace_()));
  return CheckCount("calls", request.calls_size(), kMaxOperations);
}

}  // namespace promised::api
