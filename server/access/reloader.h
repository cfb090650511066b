#pragma once

#include <cstddef>
#include <functional>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"

namespace promised::server {

// Keeps a setting in step with the files that it comes from. It compares their contents, so it does
// not matter how they are replaced.
class Reloader {
 public:
  // One for each path, and empty for an empty path.
  using Contents = std::vector<std::string>;
  // Must change nothing if it fails.
  using Apply = std::function<absl::Status(const Contents&)>;

  // `what` names the setting in messages.
  Reloader(const char* what, std::vector<std::string> paths, std::size_t max_bytes, Apply apply)
      : what_(what), paths_(std::move(paths)), max_bytes_(max_bytes), apply_(std::move(apply)) {}

  // Reads the files for the first time. Call it before Poll.
  absl::Status Load();

  // Applies a change once two polls in a row have seen it, because a file may be half written. With
  // `now` it applies a change at once. A change that is refused is logged, and the old setting
  // stays.
  void Poll(bool now);

  // Returns whether the latest change was refused.
  [[nodiscard]] bool failing() const { return failing_; }

 private:
  absl::StatusOr<Contents> Read() const;

  const char* const what_;
  const std::vector<std::string> paths_;
  const std::size_t max_bytes_;
  const Apply apply_;
  bool reloadable_ = true;
  absl::StatusOr<Contents> seen_;
  absl::StatusOr<Contents> taken_;
  bool failing_ = false;
};

}  // namespace promised::server
