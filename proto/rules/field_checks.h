#pragma once

// Checks of the single fields that requests are made of. Each returns OK, or INVALID_ARGUMENT with
// a message that names `field`, the limit and what to do.

#include <cstddef>
#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "absl/strings/str_cat.h"
#include "promised/v1/promised.pb.h"

namespace promised::api {

using Ids = google::protobuf::RepeatedPtrField<std::string>;
using Tags = google::protobuf::Map<std::string, std::string>;

// Users' text must pass through Quote before it becomes one of the pieces.
template <typename... Pieces>
absl::Status Invalid(const Pieces&... pieces) {
  return absl::InvalidArgumentError(absl::StrCat(pieces...));
}

bool IsPrintableAscii(std::string_view text);

absl::Status CheckCount(const char* what, std::size_t count, std::size_t limit);
absl::Status CheckText(const char* field, std::string_view text, std::size_t limit);
absl::Status CheckId(const char* field, std::string_view id);
absl::Status CheckIdOrEmpty(const char* field, std::string_view id);
absl::Status CheckIds(const char* field, const Ids& ids, std::size_t limit);
// A name is that of a namespace, a queue or a token.
absl::Status CheckName(const char* field, std::string_view name);
absl::Status CheckNameOrEmpty(const char* field, std::string_view name);
absl::Status CheckTags(const Tags& tags);
absl::Status CheckTrace(const v1::TraceContext& trace);
absl::Status CheckDuration(const char* field, const google::protobuf::Duration& duration);
// An interval is a lease's length or the time between heartbeats, and has a minimum.
absl::Status CheckInterval(const char* field, const google::protobuf::Duration& interval);
absl::Status CheckTime(const char* field, const google::protobuf::Timestamp& time);

}  // namespace promised::api
