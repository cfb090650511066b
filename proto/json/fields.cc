#include "proto/json/fields.h"

#include <charconv>

#include "absl/strings/escaping.h"
#include "core/checks/status_macros.h"
#include "proto/rules/content.h"
#include "proto/rules/duration.h"

namespace promised::api {
namespace {

absl::StatusOr<std::string> AsMediaType(std::string_view json) {
  PROMISED_ASSIGN_OR_RETURN(const std::string name, AsString(json));
  return ParseMediaType(name);
}

absl::StatusOr<std::string> AsBase64(std::string_view json) {
  const auto members = ReadJsonObject(json);
  if (members.ok() && members->size() == 1 && members->front().key == "$base64") {
    const absl::StatusOr<std::string> text = AsString(members->front().json);
    if (std::string bytes; text.ok() && absl::Base64Unescape(*text, &bytes)) return bytes;
  }
  return Expected(R"(a string, since "type" is not JSON, or bytes as {"$base64":"AP8="})", json);
}

absl::StatusOr<v1::Value> AsValue(std::string_view json, const std::optional<std::string>& type) {
  v1::Value value;
  if (json.starts_with('"')) {
    PROMISED_ASSIGN_OR_RETURN(const std::string text, ReadJsonString(json));
    SetContent({type ? std::string_view(*type) : kTextType, text}, value);
  } else if (type && !IsJsonType(*type)) {
    PROMISED_ASSIGN_OR_RETURN(const std::string bytes, AsBase64(json));
    SetContent({*type, bytes}, value);
  } else {
    SetContent({type ? std::string_view(*type) : kJsonType, json}, value);
  }
  return value;
}

}  // namespace

absl::StatusOr<std::string> AsId(std::string_view json) { return AsText("an id")(json); }

absl::StatusOr<bool> AsBool(std::string_view json) {
  if (json != "true" && json != "false") return Expected("true or false", json);
  return json == "true";
}

absl::StatusOr<std::uint32_t> AsCount(std::string_view json) {
  std::uint32_t count = 0;
  const auto [end, error] = std::from_chars(json.data(), json.data() + json.size(), count);
  if (error != std::errc() || end != json.data() + json.size()) {
    return Expected("a whole number such as 2", json);
  }
  return count;
}

absl::StatusOr<std::int32_t> AsPriority(std::string_view json) {
  std::int32_t priority = 0;
  const auto [end, error] = std::from_chars(json.data(), json.data() + json.size(), priority);
  if (error != std::errc() || end != json.data() + json.size()) {
    return Expected("a whole number of 32 bits, such as 10 or -1", json);
  }
  return priority;
}

absl::StatusOr<std::uint64_t> AsLeaseToken(std::string_view json) {
  std::uint64_t token = 0;
  const auto [end, error] = std::from_chars(json.data(), json.data() + json.size(), token);
  if (error != std::errc() || end != json.data() + json.size() || token == 0) {
    return Expected("the number that came with the task", json);
  }
  return token;
}

absl::StatusOr<std::uint64_t> AsRevision(std::string_view json) {
  if (json == "0") return 0;
  const absl::StatusOr<std::uint64_t> number = AsLeaseToken(json);
  return number.ok() ? number : Expected("a revision such as 12", json);
}

absl::StatusOr<google::protobuf::Duration> AsDuration(std::string_view json) {
  if (!json.starts_with('"')) return Expected(R"(a string with a unit, such as "30s")", json);
  PROMISED_ASSIGN_OR_RETURN(const std::string text, ReadJsonString(json));
  PROMISED_ASSIGN_OR_RETURN(const absl::Duration duration, ParseDuration(text));
  return ToMessage(duration);
}

absl::StatusOr<google::protobuf::Timestamp> AsTime(std::string_view json) {
  if (!json.starts_with('"')) return Expected(R"(a string such as "2030-01-31T09:00:00Z")", json);
  PROMISED_ASSIGN_OR_RETURN(const std::string text, ReadJsonString(json));
  PROMISED_ASSIGN_OR_RETURN(const absl::Time time, ParseTime(text));
  return ToMessage(time);
}

absl::StatusOr<google::protobuf::RepeatedPtrField<std::string>> AsIds(std::string_view json) {
  if (!json.starts_with('[')) return Expected("an array of ids", json);
  PROMISED_ASSIGN_OR_RETURN(const auto items, ReadJsonArray(json));
  google::protobuf::RepeatedPtrField<std::string> ids;
  for (const std::string_view item : items) {
    PROMISED_ASSIGN_OR_RETURN(*ids.Add(), AsId(item));
  }
  return ids;
}

absl::StatusOr<google::protobuf::Map<std::string, std::string>> AsTags(std::string_view json) {
  if (!json.starts_with('{')) return Expected(R"(an object such as {"team":"pay"})", json);
  PROMISED_ASSIGN_OR_RETURN(const auto members, ReadJsonObject(json));
  google::protobuf::Map<std::string, std::string> tags;
  for (const JsonMember& member : members) {
    if (tags.contains(member.key)) {
      return absl::InvalidArgumentError(absl::StrCat(Quote(member.key), " comes twice"));
    }
    PROMISED_ASSIGN_OR_RETURN(tags[member.key], AsString(member.json));
  }
  return tags;
}

std::optional<v1::Value> ReadTypedValue(Members& members, const char* key) {
  const std::optional<std::string> type = members.Read("type", AsMediaType);
  if (type) members.Require(key);
  return members.Read(key, [&](std::string_view json) { return AsValue(json, type); });
}

}  // namespace promised::api
