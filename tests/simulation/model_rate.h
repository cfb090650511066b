#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "promised/v1/promised.pb.h"
#include "tests/simulation/turn.h"

namespace promised::test {

// The model's limit on leases in a period, and every lease that was granted under it. Each group
// has the whole allowance. A queue's own rate counts all its leases under one name.
//
// A server may keep a task back a little longer than the rate demands, and need not count leases
// from before the period changed. So there are times when it may grant a lease but need not.
class ModelRate {
 public:
  // Returns false if it was this already.
  bool Set(const v1::Rate& rate);
  [[nodiscard]] v1::Rate ToMessage() const;

  // Whether one more lease would keep every window within the rate.
  [[nodiscard]] bool Allows(Micros now, const std::string& group = "") const;
  // Whether even the most cautious server would find that.
  [[nodiscard]] bool ClearlyAllows(Micros now, const std::string& group = "") const;

  void Grant(Micros now, const std::string& group = "");
  // The grants that are a period old at `now` need not count, even if the clock then steps back.
  void Expire(Micros now);
  void MoveGrants(Micros by);

 private:
  struct Granted {
    std::string group;
    Micros time;
    // No earlier than any before it, though the clock may have stepped back.
    Micros latest_time;
    bool must_count = true;
  };

  std::uint32_t count_ = 0;
  Micros period_{};
  Micros longest_period_{};
  std::vector<Granted> grants_;
};

}  // namespace promised::test
