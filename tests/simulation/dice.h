#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <random>

namespace promised::test {

// Chance that a seed fixes. It avoids the standard distributions, whose results
// differ between libraries.
class Dice {
 public:
  explicit Dice(std::uint64_t seed) : bits_(seed) {}

  std::size_t Below(std::size_t bound) { return bits_() % bound; }
  int Between(int least, int most) { return least + static_cast<int>(Below(most - least + 1)); }
  bool Percent(int chance) { return Between(1, 100) <= chance; }
  std::chrono::milliseconds Millis(int least, int most) {
    return std::chrono::milliseconds(Between(least, most));
  }
  auto& Among(auto& choices) { return choices[Below(choices.size())]; }

 private:
  std::mt19937_64 bits_;
};

}  // namespace promised::test
