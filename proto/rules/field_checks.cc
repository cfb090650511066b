#include "proto/rules/field_checks.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "core/checks/status_macros.h"
#include "proto/rules/limits.h"
#include "proto/text/text.h"

namespace promised::api {
namespace {

constexpr std::int32_t kNanosPerSecond = 1'000'000'000;
constexpr std::int64_t kLastSecondOf9999 = 253'402'300'799;
constexpr std::int64_t kMaxDurationSeconds = kMaxDurationDays * 24 * 60 * 60;

}  // namespace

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

absl::Status CheckTrace(const v1::TraceContext& trace) {
  constexpr std::string_view kExample = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";
  const auto is_alike = [](char given, char example) {
    if (example == '-') return given == '-';
    return (given >= '0' && given <= '9') || (given >= 'a' && given <= 'f');
  };
  if (!std::ranges::equal(trace.traceparent(), kExample, is_alike)) {
    return Invalid("traceparent ", Quote(trace.traceparent()), " is not of the form ",
                   std::string(kExample));
  }
  PROMISED_RETURN_IF_ERROR(CheckText("tracestate", trace.tracestate(), kMaxTraceStateBytes));
  if (IsPrintableAscii(trace.tracestate())) return absl::OkStatus();
  return Invalid("tracestate ", Quote(trace.tracestate()), " must be printable ASCII");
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
  return name.empty() ? absl::OkStatus() : CheckName(field, name);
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

absl::Status CheckName(const char* field, std::string_view name) {
  const auto allowed = [](char c) {
    return absl::ascii_isalnum(c) || c == '_' || c == '.' || c == '-';
  };
  if (!name.empty() && name.size() <= kMaxNameBytes && std::ranges::all_of(name, allowed))
    return absl::OkStatus();
  return Invalid(field, " ", Quote(name), " must be 1 to ", kMaxNameBytes, " of A-Z a-z 0-9 _ . -");
}

}  // namespace promised::api
