#pragma once

#include <chrono>
#include <functional>

namespace promised::test {

// How long a test waits for something that must happen. Only a failing test waits it out, so it
// is far longer than a loaded machine needs.
inline constexpr std::chrono::seconds kPatience{60};

// Polls `condition` until it holds. Returns false if it still does not after `patience`.
[[nodiscard]] bool Eventually(const std::function<bool()>& condition,
                              std::chrono::milliseconds patience = kPatience);

}  // namespace promised::test
