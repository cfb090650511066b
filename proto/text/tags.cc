#include "proto/text/tags.h"

#include "proto/text/text.h"

namespace promised::api {

absl::StatusOr<std::map<std::string, std::string>> ParseTags(std::span<const std::string> words) {
  std::map<std::string, std::string> tags;
  for (const std::string& word : words) {
    const std::size_t equals = word.find('=');
    if (equals == std::string::npos) {
      return absl::InvalidArgumentError(Quote(word) + " has no \"=\"; write it as in team=pay");
    }
    const std::string value = word.substr(equals + 1);
    if (const auto at = tags.emplace(word.substr(0, equals), value).first; at->second != value) {
      return absl::InvalidArgumentError(Quote(at->first) + " has two values; give one");
    }
  }
  return tags;
}

}  // namespace promised::api
