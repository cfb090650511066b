#pragma once

#include <string>
#include <vector>

#include "absl/status/statusor.h"

namespace promised::cli {

// Reads a file with one id on each line. Blank lines, and blanks around an id, do not count.
absl::StatusOr<std::vector<std::string>> ReadIdList(const std::string& path);

}  // namespace promised::cli
