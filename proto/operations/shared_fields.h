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
#include "proto/text/text.h"

namespace promised::api {

absl::Status CheckValue(const char* field, const v1::Value& value);

// Returns a converter for Members::Read, which fills a message from an object with `read`.
template <typename Message, typename Reader>
auto AsObject(const char* what, Reader read) {
  return [what, read](std::string_view json) -> absl::StatusOr<Message> {
    PROMISED_ASSIGN_OR_RETURN(std::vector<JsonMember> object, ReadJsonObject(json));
    Members members(std::move(object));
    Message message;
    read(members, message);
    PROMISED_RETURN_IF_ERROR(members.Finish(what));
    return message;
  };
}

// The same for the request of the operation `name`, inside another.
template <typename Op>
auto AsInner(const char* what, const char* name) {
  return AsObject<typename Op::Request>(
      what, [name](Members& inner, auto& request) { Op::Read(name, inner, request); });
}

template <typename Request>
void ReadErrorKind(Members& members, Request& request) {
  if (auto name = members.Read("error_name", AsString)) request.mutable_error()->set_name(*name);
  if (auto code = members.Read("error_code", AsString)) request.mutable_error()->set_code(*code);
}

inline absl::Status CheckErrorKind(const v1::ErrorKind& error) {
  PROMISED_RETURN_IF_ERROR(CheckText("the error's name", error.name(), kMaxErrorKindBytes));
  return CheckText("the error's code", error.code(), kMaxErrorKindBytes);
}

// Adds nothing if there is no value.
void AddValue(const v1::Value& value, DigestBuilder& digest);
// Marks a field that was added after the first release. No content type can be mistaken for it.
void AddMark(const char* field, DigestBuilder& digest);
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
void ReadLeaseToken(Members& members, Request& request) {
  request.set_lease_token(
      members.Read(members.Spelling("lease_token", "lease-token"), AsLeaseToken).value_or(0));
}

template <typename Request>
void ReadParent(Members& members, Request& request) {
  request.set_parent(members.Read("parent", AsId).value_or(""));
  ReadLeaseToken(members, request);
}

template <typename Request>
absl::Status CheckParent(const Request& request) {
  if (request.parent().empty()) {
    if (request.lease_token() == 0) return absl::OkStatus();
    return Invalid("a write with a lease token needs a parent: the step that the token is for");
  }
  if (request.parent() == request.id()) {
    return Invalid(Quote(request.id()), " cannot be its own parent");
  }
  return CheckId("parent", request.parent());
}

// It comes last in the digest of a creation.
template <typename Request>
void AddParent(const Request& request, DigestBuilder& digest) {
  if (request.parent().empty()) return;
  AddMark("parent", digest);
  digest.Add(request.parent());
}

// States that a creation or a settlement needs `right` on its id, and what it needs of its parent.
template <typename Request>
void RequireOwnId(const Request& request, Right right, Needs& needs) {
  bool creates = false;
  if constexpr (requires { request.create_missing(); }) creates = request.create_missing();
  if (request.lease_token() != 0) {
    needs.Task(request.parent());
    needs.UnderLease(request.parent(), right, request.id());
    if (creates) needs.UnderLease(request.parent(), Right::kCreate, request.id());
    return;
  }
  needs.Id(right, request.id());
  if (creates) needs.Id(Right::kCreate, request.id());
  if (!request.parent().empty()) needs.Link(request.parent(), creates);
}

template <typename Request>
void ReadCreation(Members& members, Request& request) {
  request.set_id(members.Read("id", AsId).value_or(""));
  members.AtMostOne("timeout", "deadline");
  if (auto timeout = members.Read("timeout", AsDuration)) *request.mutable_timeout() = *timeout;
  if (auto deadline = members.Read("deadline", AsTime)) *request.mutable_deadline() = *deadline;
  if (auto tags = members.Read("tags", AsTags)) request.mutable_tags()->swap(*tags);
  request.set_key(members.Read("key", AsString).value_or(""));
  ReadParent(members, request);
  ReadCreateMissing(members, request);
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
  PROMISED_RETURN_IF_ERROR(CheckParent(request));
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
  ReadParent(members, request);
  return ReadTypedValue(members, value_key);
}

template <typename Request>
absl::Status CheckSettlement(const Request& request, const char* field, const v1::Value& value) {
  PROMISED_RETURN_IF_ERROR(CheckId("id", request.id()));
  PROMISED_RETURN_IF_ERROR(CheckText("key", request.key(), kMaxKeyBytes));
  PROMISED_RETURN_IF_ERROR(CheckParent(request));
  bool uses_parent = request.lease_token() != 0;
  if constexpr (requires { request.create_missing(); }) uses_parent |= request.create_missing();
  if (!request.parent().empty() && !uses_parent) {
    return Invalid(
        "a parent is fixed when a promise is made, so give it here only with a lease "
        "token, or when the promise may be created");
  }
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
