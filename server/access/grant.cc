#include "server/access/grant.h"

#include <algorithm>
#include <iterator>
#include <set>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "core/checks/status_macros.h"
#include "proto/rules/validation.h"
#include "proto/text/text.h"
#include "server/runtime/log.h"

namespace promised::server {
namespace {

// Lists a scope for an error message, so that the caller learns what it may name.
std::string Listed(const char* what, const std::vector<std::string>& scope) {
  constexpr std::size_t kMostShown = 5;
  if (scope.empty()) return absl::StrCat("it has no ", what);
  const auto quote = [](std::string* out, const std::string& text) { *out += api::Quote(text); };
  const auto end = scope.begin() + std::min(scope.size(), kMostShown);
  return absl::StrCat("its ", what, " are ", absl::StrJoin(scope.begin(), end, ", ", quote),
                      end == scope.end() ? "" : " and more");
}

}  // namespace

Grant::Grant(api::Token token, engine::Sequence sequence)
    : token_(std::move(token)),
      sequence_(sequence),
      unlimited_(token_.rights.contains(Right::kAdmin) && !token_.scoped()) {
  for (const Right right : token_.rights) {
    rights_ |= right == Right::kAdmin ? ~0U : 1U << static_cast<int>(right);
  }
  if (!token_.confined()) {
    prefixes_.emplace_back();
    return;
  }
  queues_ = std::make_shared<const std::vector<std::string>>(token_.queues);
  for (const std::string& prefix : std::set(token_.prefixes.begin(), token_.prefixes.end())) {
    if (prefixes_.empty() || !prefix.starts_with(prefixes_.back())) prefixes_.push_back(prefix);
  }
}

const Caller& Grant::Everything() {
  static const auto* const everything =
      new Caller(std::make_shared<const Grant>(api::Token{.rights = {Right::kAdmin}}));
  return *everything;
}

bool Grant::CoversNamespace(std::string_view space) const {
  return token_.namespaces.empty() ||
         std::ranges::count(token_.namespaces, api::NamespaceOrDefault(space)) > 0;
}

bool Grant::CoversId(std::string_view id) const { return engine::StartsWithAny(id, prefixes_); }

bool Grant::CoversQueue(std::string_view queue) const {
  return !queues_ || std::ranges::count(*queues_, queue) > 0;
}

std::vector<std::string> Grant::Narrow(const std::string& prefix) const {
  if (CoversId(prefix)) return {prefix};
  std::vector<std::string> within;
  std::ranges::copy_if(prefixes_, std::back_inserter(within),
                       [&](const std::string& own) { return own.starts_with(prefix); });
  return within;
}

absl::Status Grant::CheckRight(Right right) const {
  return Has(right) ? absl::OkStatus() : Deny("lacks the right " + std::string(api::Name(right)));
}

absl::Status Grant::Check(Right right, std::string_view space) const {
  if (CoversNamespace(space)) return CheckRight(right);
  return Deny(absl::StrCat("does not cover namespace ", api::Quote(api::NamespaceOrDefault(space)),
                           "; ", Listed("namespaces", token_.namespaces)));
}

absl::Status Grant::CheckId(Right right, std::string_view space, std::string_view id) const {
  PROMISED_RETURN_IF_ERROR(Check(right, space));
  if (CoversId(id)) return absl::OkStatus();
  return Deny(absl::StrCat(
      "does not cover ", id.empty() ? "every id" : api::Quote(id), "; ",
      Listed("prefixes", prefixes_),
      right == Right::kCreate && !prefixes_.empty() ? ", so give an id that starts with one" : ""));
}

absl::Status Grant::CheckQueue(Right right, std::string_view space, std::string_view queue) const {
  PROMISED_RETURN_IF_ERROR(Check(right, space));
  if (CoversQueue(queue)) return absl::OkStatus();
  return Deny(
      absl::StrCat("does not cover queue ", api::Quote(queue), "; ", Listed("queues", *queues_)));
}

absl::Status Grant::CheckWholeNamespace(Right right, std::string_view space) const {
  PROMISED_RETURN_IF_ERROR(Check(right, space));
  if (!token_.confined()) return absl::OkStatus();
  return Deny("is confined to some prefixes or queues, and this call covers a whole namespace");
}

absl::Status Grant::CheckWholeServer(Right right) const {
  if (!token_.scoped()) return CheckRight(right);
  return Deny("has a scope, and this call covers the whole server");
}

absl::Status Grant::Deny(const std::string& problem) const {
  LogWarning("a call was not allowed", {{"token", token_.name}, {"reason", problem}});
  return absl::PermissionDeniedError(absl::StrCat("token ", api::Quote(token_.name), " ", problem));
}

void Grant::Confine(engine::Command& command) const {
  if (auto* settle = std::get_if<engine::Settle>(&command)) settle->sequence = sequence_;
  if (auto* send = std::get_if<engine::Send>(&command)) send->sequence = sequence_;
  std::visit(
      [this](auto& any) {
        // Every command that can carry a lease token acts on a task, so it must take a queue scope.
        if constexpr (requires { any.token; }) {
          if (any.token != 0) any.queues = queues_;
        }
        if constexpr (requires { any.selector; }) {
          engine::Prefixes& prefixes = any.selector.selection.prefixes;
          prefixes = Narrow(prefixes.front());
          any.selector.scope = prefixes_;
        }
      },
      command);
}

}  // namespace promised::server
