#pragma once

// Changes what the machine seems to do for a real program, through a library that it preloads.

#include <array>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <map>
#include <string>

#include "tests/harness/temp_folder.h"

namespace promised::test {

// The test and the programs share this through the file that SHIM_STATE names.
struct ShimState {
  std::atomic<std::int64_t> clock_ahead_seconds;
  std::atomic<bool> syncs_hang;
  std::array<std::array<char, 16>, 2> addresses;
};

// The host name that has the two addresses.
inline constexpr char kShimHost[] = "servers.test";

class Shim {
 public:
  Shim();
  Shim(const Shim&) = delete;
  Shim& operator=(const Shim&) = delete;
  ~Shim();

  // What a program needs in its environment.
  std::map<std::string, std::string> env() const;

  // Only the wall clock moves.
  void SetClockAhead(std::chrono::seconds by) { state_->clock_ahead_seconds = by.count(); }
  void HangSyncs(bool hang) { state_->syncs_hang = hang; }
  void SetAddresses(const std::string& first_ip, const std::string& second_ip);

 private:
  TempFolder folder_;
  ShimState* state_;
};

}  // namespace promised::test
