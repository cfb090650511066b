#include "tests/harness/eventually.h"

#include <algorithm>
#include <thread>

namespace promised::test {

bool Eventually(const std::function<bool()>& condition, std::chrono::milliseconds patience) {
  constexpr std::chrono::milliseconds kLongestPause{50};
  const auto deadline = std::chrono::steady_clock::now() + patience;
  for (std::chrono::milliseconds pause{1}; !condition();
       pause = std::min(pause * 2, kLongestPause)) {
    if (std::chrono::steady_clock::now() >= deadline) return false;
    std::this_thread::sleep_for(pause);
  }
  return true;
}

}  // namespace promised::test
