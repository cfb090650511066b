#pragma once

#include <algorithm>
#include <string>
#include <utility>
#include <vector>

#include "core/engine/record.h"

namespace promised::server {

// The promises that a list or a watch asks for: those with any of some prefixes, and all of some
// tags.
class Selection {
 public:
  // The prefixes are sorted, and no id has two of them.
  template <typename TagMap>
  Selection(std::vector<std::string> prefixes, const TagMap& tags)
      : prefixes_(std::move(prefixes)), tags_(tags.begin(), tags.end()) {
    std::ranges::sort(tags_);
  }

  [[nodiscard]] const std::vector<std::string>& prefixes() const { return prefixes_; }
  [[nodiscard]] const engine::TagList& tags() const { return tags_; }

  [[nodiscard]] bool Has(const engine::Record& record) const {
    return std::ranges::any_of(prefixes_,
                               [&](const auto& p) { return record.id.starts_with(p); }) &&
           (tags_.empty() || (record.tags && std::ranges::includes(*record.tags, tags_)));
  }

  // Goes by the tags that the promise had when it settled, so that a resumed watch selects the same
  // ones.
  [[nodiscard]] bool HasSettlement(const engine::Record& record) const {
    return Has(record) && (tags_.empty() || !record.claimed_late);
  }

 private:
  std::vector<std::string> prefixes_;
  engine::TagList tags_;
};

}  // namespace promised::server
