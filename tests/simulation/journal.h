#pragma once

#include <map>
#include <string>

#include "absl/strings/str_cat.h"

namespace promised::test {

// What happened in one simulated run.
struct Journal {
  // `event` is what is counted, so it names a kind of event.
  void Note(const std::string& event, const auto&... details) {
    ++counts[event];
    if (tracing && failure.empty()) absl::StrAppend(&trace, event, " ", details..., "\n");
  }

  // Only the first failure is kept, since later ones follow from it.
  void Require(bool holds, const auto&... otherwise) {
    if (!holds && failure.empty()) failure = absl::StrCat(otherwise...);
  }

  bool tracing = false;
  std::string trace;
  std::map<std::string, int> counts;
  std::string failure;
};

}  // namespace promised::test
