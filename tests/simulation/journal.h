#pragma once

#include <map>
#include <set>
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

  // For a choice that a server is free to make, and that its commit does not show. If the run then
  // fails, Simulate replays it with the other answer.
  bool Guess(bool likely) {
    if (!failure.empty()) return likely;
    const bool wrong = wrong_guesses.contains(guesses++);
    if (wrong) Note("guess reversed");
    return likely != wrong;
  }

  bool tracing = false;
  std::set<int> wrong_guesses;
  int guesses = 0;
  // How many rounds of checks have passed.
  int progress = 0;
  std::string trace;
  std::map<std::string, int> counts;
  std::string failure;
};

}  // namespace promised::test
