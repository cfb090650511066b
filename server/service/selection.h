#pragma once

#include <algorithm>
#include <string>
#include <utility>
#include <vector>

#include "core/engine/record.h"

namespace promised::server {

// The promises that a list or a watch asks for.
class Selection {
 public:
  template <typename Request>
  explicit Selection(const Request& request)
      : prefix_(request.prefix()), tags_(request.tags().begin(), request.tags().end()) {
    std::ranges::sort(tags_);
  }

  [[nodiscard]] bool Has(const engine::Record& record) const {
    return record.id.starts_with(prefix_) &&
           (tags_.empty() || (record.tags && std::ranges::includes(*record.tags, tags_)));
  }

 private:
  std::string prefix_;
  std::vector<std::pair<std::string, std::string>> tags_;
};

}  // namespace promised::server
