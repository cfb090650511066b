#pragma once

#include <cstdint>
#include <initializer_list>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/time/time.h"

namespace promised::cli {

// What the command line gave. Flags go by their long names, such as "--timeout". The readers give
// nothing for a flag that is absent, and errors that name the flag.
struct Arguments {
  bool Has(const std::string& flag) const { return flags.contains(flag); }
  std::optional<std::string> Text(const std::string& flag) const;
  absl::StatusOr<std::optional<absl::Duration>> Duration(const std::string& flag) const;
  absl::StatusOr<std::optional<absl::Time>> Time(const std::string& flag) const;
  absl::StatusOr<std::optional<std::uint64_t>> Number(const std::string& flag) const;

  // A number from 1 to `most`, or `absent`.
  absl::StatusOr<std::uint32_t> Count(const std::string& flag, std::uint32_t most,
                                      std::uint32_t absent) const;

  // Every --tag K=V.
  absl::StatusOr<std::map<std::string, std::string>> Tags() const;

  absl::Status AtMostOne(std::initializer_list<const char*> rivals) const;

  std::vector<std::string> operands;
  std::map<std::string, std::vector<std::string>> flags;
};

// Reads decimal digits.
absl::StatusOr<std::uint64_t> ParseNumber(const std::string& text);

}  // namespace promised::cli
