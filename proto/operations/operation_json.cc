#include "proto/operations/operation_json.h"

#include <charconv>
#include <cstdint>
#include <optional>
#include <vector>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "core/checks/status_macros.h"
#include "proto/json/members.h"
#include "proto/json/reader.h"
#include "proto/rules/content.h"
#include "proto/rules/duration.h"
#include "proto/rules/names.h"
#include "proto/text/text.h"

namespace promised::api {
namespace {

// An empty id would ask for a random one, which is not what an unset variable in a script means.
absl::StatusOr<std::string> AsId(std::string_view json) {
  if (json == R"("")") return Expected("an id", json);
  return AsString(json);
}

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

absl::StatusOr<std::string> AsMediaType(std::string_view json) {
  PROMISED_ASSIGN_OR_RETURN(const std::string name, AsString(json));
  return ParseMediaType(name);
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

template <typename Request>
void ReadCreation(Members& members, Request& request) {
  request.set_id(members.Read("id", AsId).value_or(""));
  members.AtMostOne("timeout", "deadline");
  if (auto timeout = members.Read("timeout", AsDuration)) *request.mutable_timeout() = *timeout;
  if (auto deadline = members.Read("deadline", AsTime)) *request.mutable_deadline() = *deadline;
  if (auto tags = members.Read("tags", AsTags)) request.mutable_tags()->swap(*tags);
  request.set_key(members.Read("key", AsString).value_or(""));
}

void ReadCreate(Members& members, v1::CreateRequest& request) {
  ReadCreation(members, request);
  if (auto interval = members.Read("heartbeat", AsDuration))
    *request.mutable_heartbeat() = *interval;
}

void ReadHeartbeat(Members& members, v1::HeartbeatRequest& request) {
  members.Require("id");
  request.set_id(members.Read("id", AsId).value_or(""));
  // Every write takes one, though a heartbeat can be repeated without.
  members.Read("key", AsString);
  if (auto interval = members.Read("interval", AsDuration)) *request.mutable_interval() = *interval;
  request.set_create_missing(members.Read("create", AsBool).value_or(false));
}

void ReadTimer(Members& members, v1::TimerRequest& request) {
  ReadCreation(members, request);
  members.AtMostOne("after", "at");
  if (auto after = members.Read("after", AsDuration)) *request.mutable_after() = *after;
  if (auto at = members.Read("at", AsTime)) *request.mutable_at() = *at;
}

void ReadJoin(Members& members, v1::Kind kind, v1::JoinRequest& request) {
  ReadCreation(members, request);
  request.set_kind(kind);
  members.Require("inputs");
  if (auto inputs = members.Read("inputs", AsIds)) request.mutable_inputs()->Swap(&*inputs);
  if (kind == v1::KIND_SOME) {
    members.Require("count");
    request.set_count(members.Read("count", AsCount).value_or(0));
  }
  request.set_create_missing(members.Read("create", AsBool).value_or(false));
  // The flag's own spelling serves as well.
  const char* losers = members.Has("cancel-losers") ? "cancel-losers" : "cancel_losers";
  request.set_cancel_losers(members.Read(losers, AsBool).value_or(false));
}

std::optional<v1::Value> ReadTypedValue(Members& members, const char* key) {
  const std::optional<std::string> type = members.Read("type", AsMediaType);
  if (type) members.Require(key);
  return members.Read(key, [&](std::string_view json) { return AsValue(json, type); });
}

void ReadStep(Members& members, v1::Kind kind, v1::StepRequest& request) {
  ReadCreation(members, request);
  request.set_kind(kind);
  request.set_queue(members.Read("queue", AsString).value_or(""));
  const std::optional<std::uint32_t> attempts = members.Read("attempts", AsCount);
  if (attempts == 0U) members.Fail(R"("attempts" is 0; a step needs at least 1)");
  request.set_max_attempts(attempts.value_or(0));
  if (auto lease = members.Read("lease", AsDuration)) *request.mutable_lease() = *lease;
  if (kind == v1::KIND_SUBMIT) {
    if (auto value = ReadTypedValue(members, "value")) *request.mutable_value() = *std::move(value);
    return;
  }
  members.Require("source");
  request.set_source(members.Read("source", AsId).value_or(""));
  request.set_create_missing(members.Read("create", AsBool).value_or(false));
  if (kind == v1::KIND_THEN) {
    const char* catch_queue = members.Has("catch-queue") ? "catch-queue" : "catch_queue";
    request.set_catch_queue(members.Read(catch_queue, AsString).value_or(""));
  }
}

// Reads what resolve, reject and cancel share, and gives the value under `value_key`.
template <typename Request>
std::optional<v1::Value> ReadSettlement(Members& members, const char* value_key, Request& request) {
  members.Require("id");
  request.set_id(members.Read("id", AsId).value_or(""));
  request.set_key(members.Read("key", AsString).value_or(""));
  if constexpr (requires { request.create_missing(); }) {
    request.set_create_missing(members.Read("create", AsBool).value_or(false));
  }
  return ReadTypedValue(members, value_key);
}

void ReadResolve(Members& members, v1::ResolveRequest& request) {
  members.AtMostOne("value", "from");
  if (auto value = ReadSettlement(members, "value", request)) {
    *request.mutable_value() = *std::move(value);
  }
  if (auto from = members.Read("from", AsId)) request.set_adopt(*from);
}

template <typename Request>
void ReadRejection(Members& members, Request& request) {
  if (auto reason = ReadSettlement(members, "reason", request)) {
    *request.mutable_reason() = *std::move(reason);
  }
}

}  // namespace

absl::StatusOr<v1::Operation> ParseOperation(std::string_view json, std::string op) {
  PROMISED_ASSIGN_OR_RETURN(std::vector<JsonMember> object, ReadJsonObject(json));
  Members members(std::move(object));
  if (op.empty()) {
    members.Require("op");
    op = members.Read("op", AsString).value_or("");
  }
  PROMISED_RETURN_IF_ERROR(members.error());

  v1::Operation operation;
  if (op == "create") {
    ReadCreate(members, *operation.mutable_create());
  } else if (op == "timer") {
    ReadTimer(members, *operation.mutable_timer());
  } else if (const std::optional<v1::Kind> kind = JoinNamed(op)) {
    ReadJoin(members, *kind, *operation.mutable_join());
  } else if (const std::optional<v1::Kind> step = StepNamed(op)) {
    ReadStep(members, *step, *operation.mutable_step());
  } else if (op == "resolve") {
    ReadResolve(members, *operation.mutable_resolve());
  } else if (op == "reject") {
    ReadRejection(members, *operation.mutable_reject());
  } else if (op == "cancel") {
    ReadRejection(members, *operation.mutable_cancel());
  } else if (op == "heartbeat") {
    ReadHeartbeat(members, *operation.mutable_heartbeat());
  } else if (op == "get") {
    members.Require("id");
    operation.mutable_get()->set_id(members.Read("id", AsId).value_or(""));
  } else {
    return absl::InvalidArgumentError(absl::StrCat("unknown op ", Quote(op), "; use ",
                                                   absl::StrJoin(kWriteOps, ", "), " or get"));
  }
  PROMISED_RETURN_IF_ERROR(members.Finish(Quote(op)));
  return operation;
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
