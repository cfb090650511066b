#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "promised/v1/promised.pb.h"
#include "tests/simulation/turn.h"

namespace promised::test {

// The model's settings of one queue, and every lease that was granted under its rate.
//
// A server may keep a task back a little longer than the rate demands, and need not count leases
// from before the period changed. So there are times when it may grant a lease but need not.
class ModelQueue {
 public:
  // Returns false if the queue had these settings.
  bool Configure(const v1::ConfigureQueueRequest& request);
  void CopySettingsTo(v1::Queue& queue) const;

  [[nodiscard]] bool paused() const { return paused_; }
  [[nodiscard]] bool IsFull(std::size_t leased) const {
    return concurrency_ != 0 && leased >= concurrency_;
  }
  // Whether one more lease would keep every window within the rate.
  [[nodiscard]] bool RateAllows(Micros now) const;
  // Whether even the most cautious server would find that.
  [[nodiscard]] bool RateClearlyAllows(Micros now) const;

  void Grant(Micros now);
  void MoveGrants(Micros by);

 private:
  struct Granted {
    Micros time;
    // No earlier than any before it, though the clock may have stepped back.
    Micros latest_time;
    bool must_count = true;
  };

  bool paused_ = false;
  std::uint32_t concurrency_ = 0;
  std::uint32_t count_ = 0;
  Micros period_{};
  Micros longest_period_{};
  std::vector<Granted> grants_;
};

}  // namespace promised::test
