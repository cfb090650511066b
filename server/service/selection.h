#pragma once

#include <algorithm>
#include <string>
#include <utility>
#include <vector>

#include "core/engine/record.h"
#include "server/access/grant.h"

namespace promised::server {

// The promises that a list or a watch asks for, within its caller's scope.
class Selection {
 public:
  template <typename Request>
  Selection(const Request& request, const Grant& grant)
      : prefixes_(grant.Narrow(request.prefix())),
        tags_(request.tags().begin(), request.tags().end()) {
    std::ranges::sort(tags_);
  }

  // In order, and no id has two of them.
  [[nodiscard]] const std::vector<std::string>& prefixes() const { return prefixes_; }

  [[nodiscard]] bool Has(const engine::Record& record) const {
    return std::ranges::any_of(prefixes_,
                               [&](const auto& p) { return record.id.starts_with(p); }) &&
           (tags_.empty() || (record.tags && std::ranges::includes(*record.tags, tags_)));
  }

 private:
  std::vector<std::string> prefixes_;
  std::vector<std::pair<std::string, std::string>> tags_;
};

}  // namespace promised::server
