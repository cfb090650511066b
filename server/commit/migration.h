#pragma once

// Builds the index that format 1 lacked. It works in ordinary commits, each of which records in the
// header how far it has come. So it may be killed at any point, and servers that share a store may
// run it side by side.

#include <chrono>
#include <cstdint>
#include <string>

#include "absl/status/status.h"
#include "server/store/store.h"

namespace promised::server {

class Migration {
 public:
  explicit Migration(Store& store) : store_(store) {}

  // Does nothing to a namespace that is indexed.
  absl::Status Migrate(const StoredNamespace& stored);

  // Logs the end, if there was anything to do.
  void Finish() const;

 private:
  // Returns true once the namespace is indexed.
  absl::StatusOr<bool> IndexMore(const std::string& name);

  Store& store_;
  std::uint64_t namespaces_ = 0;
  std::uint64_t promises_ = 0;
  std::chrono::steady_clock::time_point logged_at_;
};

}  // namespace promised::server
