#pragma once

// Reads the objects that users write, and refuses keys that are unknown, repeated or of the wrong
// type. Errors are INVALID_ARGUMENT.

#include <algorithm>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "proto/json/reader.h"
#include "proto/text/text.h"

namespace promised::api {

inline absl::Status Expected(const char* what, std::string_view json) {
  constexpr std::size_t kShownBytes = 40;
  const std::string_view shown = CutAtCharacter(json, kShownBytes);
  return absl::InvalidArgumentError(absl::StrCat("expected ", what, ", but got ", Printable(shown),
                                                 shown.size() < json.size() ? "..." : ""));
}

inline absl::StatusOr<std::string> AsString(std::string_view json) {
  if (!json.starts_with('"')) return Expected("a string in double quotes", json);
  return ReadJsonString(json);
}

// The members of an object. It keeps the first error, and notes which keys were asked for.
class Members {
 public:
  explicit Members(std::vector<JsonMember> members) : members_(std::move(members)) {}

  // Nothing if the key is absent or `convert` fails.
  template <typename Convert>
  auto Read(const char* key, Convert convert) {
    known_.push_back(key);
    std::optional<typename decltype(convert(""))::value_type> result;
    for (const JsonMember& member : members_) {
      if (member.key != key) continue;
      auto converted = convert(member.json);
      if (result) {
        Fail(absl::StrCat(Quote(key), " comes twice"));
      } else if (converted.ok()) {
        result = *std::move(converted);
      } else {
        Fail(absl::StrCat(Quote(key), ": ", converted.status().message()));
      }
    }
    return result;
  }

  bool Has(std::string_view key) const {
    return std::ranges::find(members_, key, &JsonMember::key) != members_.end();
  }

  bool IsTrue(std::string_view key) const {
    const auto member = std::ranges::find(members_, key, &JsonMember::key);
    return member != members_.end() && member->json == "true";
  }

  // Returns `key`, or `other_spelling` if the object has that.
  const char* Spelling(const char* key, const char* other_spelling) const {
    return Has(other_spelling) ? other_spelling : key;
  }

  void Require(const char* key) {
    if (!Has(key)) Fail(absl::StrCat(Quote(key), " is missing"));
  }

  // Counts a key as known, though it is not read.
  void Allow(const char* key) { known_.push_back(key); }

  void AtMostOne(const char* first, const char* second) {
    if (Has(first) && Has(second)) {
      Fail(absl::StrCat("give ", Quote(first), " or ", Quote(second), ", not both"));
    }
  }

  void Fail(const std::string& message) { error_.Update(absl::InvalidArgumentError(message)); }

  const absl::Status& error() const { return error_; }

  // An unknown key comes before other errors, since a misspelt key is also a missing one.
  absl::Status Finish(const std::string& what) const {
    for (const JsonMember& member : members_) {
      if (std::ranges::find(known_, member.key) != known_.end()) continue;
      return absl::InvalidArgumentError(absl::StrCat("unknown key ", Quote(member.key), "; ", what,
                                                     " takes ", absl::StrJoin(known_, ", ")));
    }
    return error_;
  }

 private:
  std::vector<JsonMember> members_;
  std::vector<const char*> known_;
  absl::Status error_;
};

}  // namespace promised::api
