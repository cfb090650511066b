#pragma once

#include <cstdint>
#include <initializer_list>
#include <map>
#include <optional>
#include <string>
#include <type_traits>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/str_cat.h"
#include "absl/time/time.h"

namespace promised::cli {

// What the command line gave. Flags go by their long names, such as "--timeout". The readers give
// nothing for a flag that is absent, and errors that name the flag.
struct Arguments {
  bool Has(const std::string& flag) const { return flags.contains(flag); }
  std::optional<std::string> Text(const std::string& flag) const;
  // Every value of a flag that may be repeated.
  std::vector<std::string> All(const std::string& flag) const {
    return Has(flag) ? flags.at(flag) : std::vector<std::string>();
  }
  absl::StatusOr<std::optional<absl::Duration>> Duration(const std::string& flag) const;
  absl::StatusOr<std::optional<absl::Time>> Time(const std::string& flag) const;
  absl::StatusOr<std::optional<std::uint64_t>> Number(const std::string& flag) const;

  // What `parse` makes of the flag's text, for which it gives a StatusOr.
  template <typename Parse,
            typename T = typename std::invoke_result_t<Parse, std::string>::value_type>
  absl::StatusOr<std::optional<T>> Parsed(const std::string& flag, Parse parse) const {
    const std::optional<std::string> text = Text(flag);
    if (!text) return std::optional<T>();
    const absl::StatusOr<T> parsed = parse(*text);
    if (parsed.ok()) return std::optional<T>(*parsed);
    return absl::InvalidArgumentError(absl::StrCat(flag, ": ", parsed.status().message()));
  }

  // Empty only if the flag is absent. An unset variable in a script gives an empty value, which
  // must not pass for that, so it is an error that ends with `advice`.
  absl::StatusOr<std::string> NonEmpty(const std::string& flag, const char* advice) const;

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
