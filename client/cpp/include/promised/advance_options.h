#pragma once

#include <optional>
#include <string>
#include <utility>

#include "absl/time/time.h"

namespace promised {

// For a client's Advance. Set the fields, or chain the setters.
class AdvanceOptions {
 public:
  AdvanceOptions() = default;

  // If the workers stay busy for this long at one time, the call fails with FAILED_PRECONDITION and
  // names a task. It is 30 seconds if unset.
  AdvanceOptions& Patience(absl::Duration value) {
    patience = value;
    return *this;
  }

  // Random if empty. A call with the key of the one before goes on to that one's goal.
  AdvanceOptions& Key(std::string value) {
    key = std::move(value);
    return *this;
  }

  std::optional<absl::Duration> patience;
  std::string key;
};

}  // namespace promised
