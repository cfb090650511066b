#pragma once

// Numbers the lifecycles of one run, gives each its id and value, and checks what is delivered. A
// lifecycle is a create, a resolve, and delivery to a subscriber. Nothing here knows which system
// is measured, so all are held to the same checks.

#include <cstdint>
#include <limits>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "client/promisectl/bench/figures.h"
#include "core/checks/mutex.h"

namespace promised::bench {

// A run begins lifecycles until it reaches either limit.
struct Extent {
  Clock::duration duration = Clock::duration::max();
  std::uint64_t count = std::numeric_limits<std::uint64_t>::max();
};

// Thread-safe.
class Tally {
 public:
  // Finish fails if nothing is delivered for as long as `patience`.
  explicit Tally(Extent extent, Clock::duration patience = std::chrono::seconds(30));

  // The number of the next lifecycle; nothing once the run is over or has failed. The first call
  // starts the clock.
  std::optional<std::uint64_t> Begin();

  // 32 and 64 hexadecimal digits, which look random and are new in each run.
  [[nodiscard]] std::string Id(std::uint64_t number) const;
  [[nodiscard]] std::string Value(std::uint64_t number) const;

  // Fails the run on a wrong value or a second delivery. Ids of other runs are passed over.
  void Deliver(std::string_view id, std::string_view value);
  void Fail(const absl::Status& why);

  [[nodiscard]] Clock::time_point last_delivery() const;

  // Waits until all that has begun is delivered. Gives the rate up to the last delivery.
  absl::StatusOr<Figures> Finish();

 private:
  const Extent extent_;
  const Clock::duration patience_;
  const std::uint64_t seed_;

  mutable Mutex mutex_;
  CondVar caught_up_;
  Clock::time_point start_ ABSL_GUARDED_BY(mutex_);
  Clock::time_point last_delivery_ ABSL_GUARDED_BY(mutex_);
  std::vector<bool> delivered_ ABSL_GUARDED_BY(mutex_);  // One for each that has begun.
  std::uint64_t deliveries_ ABSL_GUARDED_BY(mutex_) = 0;
  absl::Status status_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace promised::bench
