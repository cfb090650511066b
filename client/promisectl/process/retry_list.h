#pragma once

#include <bitset>
#include <string>

#include "absl/status/statusor.h"
#include "client/promisectl/process/program.h"

namespace promised::cli {

// The ways for a command to fail that `work --retry-on` has tried again.
class RetryList {
 public:
  // Reads exit statuses, "signal" and "any", with commas between them.
  static absl::StatusOr<RetryList> Parse(const std::string& text);

  bool Covers(const Program::Verdict& verdict) const {
    return exit_codes_[verdict.exit_code] || (signals_ && verdict.signalled);
  }

 private:
  std::bitset<256> exit_codes_;
  bool signals_ = false;
};

}  // namespace promised::cli
