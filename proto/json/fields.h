#pragma once

// Converters for Members::Read, one for each type of field that an operation can have in JSON.

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "promised/v1/promised.pb.h"
#include "proto/json/members.h"

namespace promised::api {

absl::StatusOr<std::string> AsId(std::string_view json);
absl::StatusOr<bool> AsBool(std::string_view json);
absl::StatusOr<std::uint32_t> AsCount(std::string_view json);
absl::StatusOr<std::int32_t> AsPriority(std::string_view json);
absl::StatusOr<std::uint64_t> AsLeaseToken(std::string_view json);
absl::StatusOr<std::uint64_t> AsRevision(std::string_view json);
absl::StatusOr<google::protobuf::Duration> AsDuration(std::string_view json);
absl::StatusOr<google::protobuf::Timestamp> AsTime(std::string_view json);
absl::StatusOr<google::protobuf::RepeatedPtrField<std::string>> AsIds(std::string_view json);
absl::StatusOr<google::protobuf::Map<std::string, std::string>> AsTags(std::string_view json);

// Gives the converter for a string that must not be empty. An empty one is most likely an unset
// variable, and would quietly stand for the default.
inline auto AsText(const char* what) {
  return [what](std::string_view json) -> absl::StatusOr<std::string> {
    return json == R"("")" ? Expected(what, json) : AsString(json);
  };
}

// Gives the converter for a string that `parse` reads.
template <typename Result>
auto AsWord(absl::StatusOr<Result> (*parse)(std::string_view)) {
  return [parse](std::string_view json) -> absl::StatusOr<Result> {
    const absl::StatusOr<std::string> text = AsString(json);
    return text.ok() ? parse(*text) : text.status();
  };
}

// Reads the value under `key`, as the media type that the key "type" gives.
std::optional<v1::Value> ReadTypedValue(Members& members, const char* key);

}  // namespace promised::api
