#include "proto/rules/validation.h"

#include <algorithm>
#include <cstdint>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "proto/json/reader.h"
#include "proto/operations/operation_fields.h"
#include "proto/rules/content.h"
#include "proto/rules/limits.h"
#include "proto/rules/names.h"
#include "proto/text/text.h"

namespace promised::api {
namespace {

using Ids = google::protobuf::RepeatedPtrField<std::string>;
using Tags = google::protobuf::Map<std::string, std::string>;

constexpr std::int32_t kNanosPerSecond = 1'000'000'000;
constexpr std::int64_t kLastSecondOf9999 = 253'402'300'799;
constexpr std::int64_t kMaxDurationSeconds = kMaxDurationDays * 24 * 60 * 60;

template <typename... Pieces>
absl::Status Invalid(const Pieces&... pieces) {
  return absl::InvalidArgumentError(absl::StrCat(pieces...));
}

absl::Status CheckCount(const char* what, std::size_t count, std::size_t limit) {
  if (count <= limit) return absl::OkStatus();
  return Invalid("there are ", count, " ", what, "; the limit is ", limit);
}

absl::Status CheckText(const char* field, std::string_view text, std::size_t limit) {
  if (text.size() > limit) {
    return Invalid(field, " is ", text.size(), " bytes long; the limit is ", limit);
  }
  return text.empty() || IsUtf8(text) ? absl::OkStatus()
                                      : Invalid(field, " ", Quote(text), " is not UTF-8");
}

// With no early exit, so that it compiles to vector instructions.
bool IsPrintableAscii(std::string_view text) {
  unsigned char others = 0;
  for (const char c : text) others |= static_cast<unsigned char>(c - ' ') > '~' - ' ' ? 1 : 0;
  return others == 0;
}

absl::Status CheckIdOrEmpty(const char* field, std::string_view id) {
  if (id.size() <= kMaxIdBytes && IsPrintableAscii(id)) return absl::OkStatus();
  PROMISED_RETURN_IF_ERROR(CheckText(field, id, kMaxIdBytes));
  for (std::string_view rest = id; !rest.empty(); rest.remove_prefix(1)) {
    if (LeadingControlBytes(rest) > 0) {
      return Invalid(field, " ", Quote(id), " has a control character; remove it");
    }
  }
  return absl::OkStatus();
}

absl::Status CheckId(const char* field, std::string_view id) {
  if (id.empty()) return Invalid(field, " is empty; an id is 1 to ", kMaxIdBytes, " bytes");
  return CheckIdOrEmpty(field, id);
}

absl::Status CheckIds(const char* field, const Ids& ids, std::size_t limit) {
  PROMISED_RETURN_IF_ERROR(CheckCount(field, ids.size(), limit));
  for (int i = 0; i < ids.size(); ++i) {
    if (const absl::Status status = CheckId("id", ids[i]); !status.ok()) {
      return Invalid(field, "[", i, "]: ", status.message());
    }
  }
  return absl::OkStatus();
}

absl::Status CheckTags(const Tags& tags) {
  PROMISED_RETURN_IF_ERROR(CheckCount("tags", tags.size(), kMaxTags));
  for (const auto& [key, value] : tags) {
    if (key.empty()) return Invalid("a tag key is empty; it is 1 to ", kMaxTagKeyBytes, " bytes");
    PROMISED_RETURN_IF_ERROR(CheckText("tag key", key, kMaxTagKeyBytes));
    if (key.find('=') != std::string::npos) {
      return Invalid("tag key ", Quote(key), " has an \"=\"; remove it");
    }
    if (const absl::Status status = CheckText("value", value, kMaxTagValueBytes); !status.ok()) {
      return Invalid("tag ", Quote(key), ": ", status.message());
    }
  }
  return absl::OkStatus();
}

absl::Status CheckDuration(const char* field, const google::protobuf::Duration& duration) {
  if (duration.seconds() < 0 || duration.nanos() < 0) return Invalid(field, " cannot be negative");
  if (duration.nanos() >= kNanosPerSecond) return Invalid(field, " has nanos of a second or more");
  if (duration.seconds() > kMaxDurationSeconds - (duration.nanos() > 0 ? 1 : 0)) {
    return Invalid(field, " is too long; the limit is ", kMaxDurationDays, " days");
  }
  return absl::OkStatus();
}

absl::Status CheckInterval(const char* field, const google::protobuf::Duration& interval) {
  PROMISED_RETURN_IF_ERROR(CheckDuration(field, interval));
  if (interval.seconds() > 0 || interval.nanos() >= kMinHeartbeatMillis * 1'000'000) {
    return absl::OkStatus();
  }
  return Invalid(field, " must be at least ", kMinHeartbeatMillis, "ms");
}

absl::Status CheckNameOrEmpty(const char* field, std::string_view name) {
  return name.empty() ? absl::OkStatus() : ValidateName(field, name);
}

absl::Status CheckTime(const char* field, const google::protobuf::Timestamp& time) {
  if (time.seconds() < 0 || time.seconds() > kLastSecondOf9999) {
    return Invalid(field, " must lie between the years 1970 and 9999");
  }
  if (time.nanos() < 0 || time.nanos() >= kNanosPerSecond) {
    return Invalid(field, " has nanos outside 0 to 999999999");
  }
  return absl::OkStatus();
}

absl::Status CheckValue(const char* field, const v1::Value& value) {
  if (value.form_case() == v1::Value::FORM_NOT_SET) return absl::OkStatus();
  const std::optional<ContentView> content = ContentOf(value);
  if (!content) {
    return Invalid(field, " must be text, JSON or a blob; only the server makes the other forms");
  }
  if (content->data.size() > kMaxValueBytes) {
    return Invalid(field, " is ", content->data.size(), " bytes long; the limit is ",
                   kMaxValueBytes, " (2 MiB). Store it elsewhere and pass its address");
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

// The fields that Create, Timer, Join and Step share.
template <typename Request>
absl::Status CheckCreation(const Request& request) {
  PROMISED_RETURN_IF_ERROR(CheckIdOrEmpty("id", request.id()));
  if (request.has_timeout()) {
    PROMISED_RETURN_IF_ERROR(CheckDuration("timeout", request.timeout()));
    if (request.timeout().seconds() == 0 && request.timeout().nanos() == 0) {
      return Invalid("timeout must be more than zero; leave it out for no timeout");
    }
  }
  if (request.has_deadline()) PROMISED_RETURN_IF_ERROR(CheckTime("deadline", request.deadline()));
  PROMISED_RETURN_IF_ERROR(CheckTags(request.tags()));
  return CheckText("key", request.key(), kMaxKeyBytes);
}

// The fields that Resolve, Reject and Cancel share.
template <typename Request>
absl::Status CheckSettlement(const Request& request, const char* field, const v1::Value& value) {
  PROMISED_RETURN_IF_ERROR(CheckId("id", request.id()));
  PROMISED_RETURN_IF_ERROR(CheckText("key", request.key(), kMaxKeyBytes));
  return CheckValue(field, value);
}

absl::Status CheckCreate(const v1::CreateRequest& request) {
  PROMISED_RETURN_IF_ERROR(CheckCreation(request));
  return request.has_heartbeat() ? CheckInterval("heartbeat", request.heartbeat())
                                 : absl::OkStatus();
}

absl::Status CheckTimer(const v1::TimerRequest& request) {
  PROMISED_RETURN_IF_ERROR(CheckCreation(request));
  if (request.has_after()) return CheckDuration("after", request.after());
  if (request.has_at()) return CheckTime("at", request.at());
  return Invalid("a timer needs `after` or `at`");
}

absl::Status CheckJoin(const v1::JoinRequest& request) {
  PROMISED_RETURN_IF_ERROR(CheckCreation(request));
  const v1::Kind kind = request.kind();
  if (std::ranges::count(kJoinKinds, kind) == 0) {
    return Invalid("kind ", static_cast<int>(kind),
                   " is not a join; use all, race, any, all-settled or some");
  }
  if (request.has_count() != (kind == v1::KIND_SOME)) {
    return Invalid(request.has_count() ? "only a `some` takes a count" : "a `some` needs a count");
  }
  if (kind == v1::KIND_RACE && request.inputs().empty()) {
    return Invalid("a race needs at least one input, or it could never settle");
  }
  PROMISED_RETURN_IF_ERROR(CheckIds("inputs", request.inputs(), kMaxInputs));
  if (std::ranges::find(request.inputs(), request.id()) != request.inputs().end()) {
    return Invalid("join ", Quote(request.id()), " cannot be its own input");
  }
  return absl::OkStatus();
}

absl::Status CheckResolve(const v1::ResolveRequest& request) {
  PROMISED_RETURN_IF_ERROR(CheckSettlement(request, "value", request.value()));
  return request.has_adopt() ? CheckId("the id to adopt", request.adopt()) : absl::OkStatus();
}

absl::Status CheckStep(const v1::StepRequest& request) {
  PROMISED_RETURN_IF_ERROR(CheckCreation(request));
  const v1::Kind kind = request.kind();
  if (std::ranges::count(kStepKinds, kind) == 0) {
    return Invalid("kind ", static_cast<int>(kind),
                   " is not a step; use then, catch, finally or submit");
  }
  if (kind == v1::KIND_SUBMIT) {
    if (!request.source().empty()) return Invalid("a submit has no source");
  } else {
    PROMISED_RETURN_IF_ERROR(CheckId("source", request.source()));
    if (request.source() == request.id()) {
      return Invalid("step ", Quote(request.id()), " cannot be its own source");
    }
    if (request.has_value()) return Invalid("only a submit takes a value");
  }
  if (kind != v1::KIND_THEN) {
    if (request.queue().empty()) return Invalid("a catch, finally or submit needs a queue");
    if (!request.catch_queue().empty()) return Invalid("only a then takes a catch queue");
  }
  PROMISED_RETURN_IF_ERROR(CheckNameOrEmpty("queue", request.queue()));
  PROMISED_RETURN_IF_ERROR(CheckNameOrEmpty("catch queue", request.catch_queue()));
  if (request.has_lease()) PROMISED_RETURN_IF_ERROR(CheckInterval("lease", request.lease()));
  return CheckValue("value", request.value());
}

absl::Status CheckHeartbeat(const v1::HeartbeatRequest& request) {
  PROMISED_RETURN_IF_ERROR(CheckId("id", request.id()));
  if (!request.has_interval()) {
    return request.create_missing() ? Invalid("a heartbeat that may create needs an interval")
                                    : absl::OkStatus();
  }
  if (request.lease_token() != 0)
    return Invalid("a heartbeat with a lease token takes no interval");
  return CheckInterval("interval", request.interval());
}

absl::Status CheckComplete(const v1::CompleteRequest& request) {
  PROMISED_RETURN_IF_ERROR(CheckId("id", request.id()));
  if (request.lease_token() == 0) return Invalid("lease_token is 0; pass that of the task");
  if (request.has_adopt()) return CheckId("the id to adopt", request.adopt());
  if (request.has_reason()) return CheckValue("reason", request.reason());
  if (!request.has_retry()) return CheckValue("value", request.value());
  PROMISED_RETURN_IF_ERROR(CheckText("failure", request.retry().failure(), kMaxFailureBytes));
  return CheckDuration("after", request.retry().after());
}

template <typename Request>
absl::Status CheckNamespaceAndId(const Request& request) {
  PROMISED_RETURN_IF_ERROR(ValidateNamespace(request.namespace_()));
  return CheckId("id", request.id());
}

template <typename Request>
absl::Status CheckSelection(const Request& request) {
  PROMISED_RETURN_IF_ERROR(ValidateNamespace(request.namespace_()));
  PROMISED_RETURN_IF_ERROR(ValidatePrefix(request.prefix()));
  return CheckTags(request.tags());
}

}  // namespace

absl::Status ValidateName(const char* field, std::string_view name) {
  const auto allowed = [](char c) {
    return absl::ascii_isalnum(c) || c == '_' || c == '.' || c == '-';
  };
  if (!name.empty() && name.size() <= kMaxNameBytes && std::ranges::all_of(name, allowed))
    return absl::OkStatus();
  return Invalid(field, " ", Quote(name), " must be 1 to ", kMaxNameBytes, " of A-Z a-z 0-9 _ . -");
}

absl::Status ValidatePrefix(std::string_view prefix) { return CheckIdOrEmpty("prefix", prefix); }

absl::Status ValidateNamespace(std::string_view field) {
  return CheckNameOrEmpty("namespace", field);
}

absl::Status ValidateInnerNamespace(std::string_view outer, std::string_view inner) {
  if (inner.empty() || inner == NamespaceOrDefault(outer)) return absl::OkStatus();
  return Invalid("namespace ", Quote(inner), " differs from ", Quote(NamespaceOrDefault(outer)),
                 ", that of the request around it; leave it empty");
}

absl::Status Validate(const v1::Operation& operation) {
  PROMISED_RETURN_IF_ERROR(ValidateNamespace(NamespaceField(operation)));
  switch (operation.request_case()) {
    case v1::Operation::kCreate:
      return CheckCreate(operation.create());
    case v1::Operation::kTimer:
      return CheckTimer(operation.timer());
    case v1::Operation::kJoin:
      return CheckJoin(operation.join());
    case v1::Operation::kResolve:
      return CheckResolve(operation.resolve());
    case v1::Operation::kReject:
      return CheckSettlement(operation.reject(), "reason", operation.reject().reason());
    case v1::Operation::kCancel:
      return CheckSettlement(operation.cancel(), "reason", operation.cancel().reason());
    case v1::Operation::kGet:
      return CheckId("id", operation.get().id());
    case v1::Operation::kStep:
      return CheckStep(operation.step());
    case v1::Operation::kHeartbeat:
      return CheckHeartbeat(operation.heartbeat());
    case v1::Operation::kComplete:
      return CheckComplete(operation.complete());
    case v1::Operation::REQUEST_NOT_SET:
      break;
  }
  return Invalid("the operation holds no request that this version knows");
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
  return CheckDuration("max_wait", request.max_wait());
}

absl::Status Validate(const v1::WatchRequest& request) {
  PROMISED_RETURN_IF_ERROR(CheckSelection(request));
  if (!request.ids().empty() && (!request.prefix().empty() || !request.tags().empty())) {
    return Invalid("a watch selects by ids, or by prefix and tags, but not by both");
  }
  return CheckIds("ids", request.ids(), kMaxWatchedIds);
}

absl::Status Validate(const v1::ListRequest& request) {
  if (!v1::State_IsValid(request.state())) {
    return Invalid("state ", static_cast<int>(request.state()),
                   " is unknown; use pending, fulfilled or rejected");
  }
  return CheckSelection(request);
}

absl::Status Validate(const v1::ListInputsRequest& request) { return CheckNamespaceAndId(request); }

absl::Status Validate(const v1::ReadValueRequest& request) {
  if (request.revision() == 0) return Invalid("revision is 0; pass that of a reference");
  return ValidateNamespace(request.namespace_());
}

absl::Status Validate(const v1::ExplainRequest& request) { return CheckNamespaceAndId(request); }

absl::Status Validate(const v1::CallbackUrlRequest& request) {
  return CheckNamespaceAndId(request);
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
