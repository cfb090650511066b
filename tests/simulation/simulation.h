#pragma once

#include <cstdint>

#include "tests/simulation/journal.h"

namespace promised::test {

// One run, which the seed alone decides: clients call servers among faults, and
// then the faults end, and all that is owed must arrive.
Journal Simulate(std::uint64_t seed, bool tracing);

}  // namespace promised::test
