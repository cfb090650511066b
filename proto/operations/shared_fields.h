#pragma once

// The parts that the descriptions of several operations share. A "creation" is a create, timer,
// join or step, and a "settlement" is a resolve, reject or cancel.

#include <algorithm>
#include <chrono>
#include <optional>
#include <string_view>
#include <utility>
#include <vector>

#include "core/checks/status_macros.h"
#include "proto/json/fields.h"
#include "proto/operations/description.h"
#include "proto/rules/duration.h"
#include "proto/rules/field_checks.h"
#include "proto/rules/limits.h"

namespace promised::api {

absl::Status CheckValue(const char* field, const v1::Value& value);

// Adds nothing if there is no value.
void AddValue(const v1::Value& value, DigestBuilder& digest);
void AddDelay(const google::protobuf::Duration& delay, DigestBuilder& digest);
void AddTime(std::chrono::sys_time<std::chrono::microseconds> time, DigestBuilder& digest);

template <typename Request>
void ReadRequiredId(Members& members, Request& request) {
  members.Require("id");
  request.set_id(members.Read("id", AsId).value_or(""));
}

template <typename Request>
void ReadCreateMissing(Members& members, Request& request) {
  request.set_create_missing(members.Read("create", AsBool).value_or(false));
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

template <typename Request>
void AddCreation(const Request& request, v1::Kind kind, DigestBuilder& digest) {
  digest.Add(kind);
  if (request.has_timeout()) {
    AddDelay(request.timeout(), digest);
  } else {
    using Time = std::chrono::sys_time<std::chrono::microseconds>;
    AddTime(request.has_deadline() ? ToMicros(request.deadline()) : Time::max(), digest);
  }
  std::vector<std::pair<std::string_view, std::string_view>> tags(request.tags().begin(),
                                                                  request.tags().end());
  std::ranges::sort(tags);
  digest.Add(tags.size());
  for (const auto& [key, value] : tags) {
    digest.Add(key);
    digest.Add(value);
  }
}

// Returns the value or reason that is under `value_key`.
template <typename Request>
std::optional<v1::Value> ReadSettlement(Members& members, const char* value_key, Request& request) {
  ReadRequiredId(members, request);
  request.set_key(members.Read("key", AsString).value_or(""));
  if constexpr (requires { request.create_missing(); }) ReadCreateMissing(members, request);
  return ReadTypedValue(members, value_key);
}

template <typename Request>
absl::Status CheckSettlement(const Request& request, const char* field, const v1::Value& value) {
  PROMISED_RETURN_IF_ERROR(CheckId("id", request.id()));
  PROMISED_RETURN_IF_ERROR(CheckText("key", request.key(), kMaxKeyBytes));
  return CheckValue(field, value);
}

template <typename Request>
Digest DigestOfSettlement(const Request& request, v1::Cause cause, const v1::Value& value) {
  DigestBuilder digest("settle", request.key());
  digest.Add(cause);
  AddValue(value, digest);
  return digest.Finish();
}

}  // namespace promised::api
