#include "client/promisectl/input/arguments.h"

#include <charconv>

#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "proto/rules/duration.h"
#include "proto/text/text.h"

namespace promised::cli {

std::optional<std::string> Arguments::Text(const std::string& flag) const {
  return Has(flag) ? std::optional(flags.at(flag).back()) : std::nullopt;
}

absl::StatusOr<std::optional<absl::Duration>> Arguments::Duration(const std::string& flag) const {
  return Parsed(flag, api::ParseDuration);
}

absl::StatusOr<std::optional<absl::Time>> Arguments::Time(const std::string& flag) const {
  return Parsed(flag, api::ParseTime);
}

absl::StatusOr<std::optional<std::uint64_t>> Arguments::Number(const std::string& flag) const {
  return Parsed(flag, ParseNumber);
}

absl::StatusOr<std::string> Arguments::NonEmpty(const std::string& flag, const char* advice) const {
  const std::optional<std::string> text = Text(flag);
  if (text == "") return absl::InvalidArgumentError(absl::StrCat(flag, " is empty; ", advice));
  return text.value_or("");
}

absl::StatusOr<std::uint32_t> Arguments::Count(const std::string& flag, std::uint32_t most,
                                               std::uint32_t absent) const {
  PROMISED_ASSIGN_OR_RETURN(const std::optional<std::uint64_t> number, Number(flag));
  if (!number) return absent;
  if (*number >= 1 && *number <= most) return static_cast<std::uint32_t>(*number);
  return absl::InvalidArgumentError(absl::StrCat(flag, ": ", *number, " is not from 1 to ", most));
}

absl::StatusOr<std::map<std::string, std::string>> Arguments::Tags() const {
  std::map<std::string, std::string> tags;
  if (!Has("--tag")) return tags;
  for (const std::string& word : flags.at("--tag")) {
    const std::size_t equals = word.find('=');
    if (equals == std::string::npos) {
      return absl::InvalidArgumentError(
          absl::StrCat("--tag: ", api::Quote(word), " has no \"=\"; write it as in team=pay"));
    }
    const std::string value = word.substr(equals + 1);
    if (const auto at = tags.emplace(word.substr(0, equals), value).first; at->second != value) {
      return absl::InvalidArgumentError(
          absl::StrCat("--tag: ", api::Quote(at->first), " has two values; give one"));
    }
  }
  return tags;
}

absl::Status Arguments::AtMostOne(std::initializer_list<const char*> rivals) const {
  const char* given = nullptr;
  for (const char* flag : rivals) {
    if (!Has(flag)) continue;
    if (given != nullptr) {
      return absl::InvalidArgumentError(absl::StrCat("give ", given, " or ", flag, ", not both"));
    }
    given = flag;
  }
  return absl::OkStatus();
}

absl::StatusOr<std::uint64_t> ParseNumber(const std::string& text) {
  std::uint64_t number = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  if (error == std::errc() && end == text.data() + text.size()) return number;
  return absl::InvalidArgumentError(
      absl::StrCat(api::Quote(text), error == std::errc::result_out_of_range
                                         ? " is too large"
                                         : " is not a whole number such as 2"));
}

}  // namespace promised::cli
