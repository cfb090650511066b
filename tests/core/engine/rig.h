#pragma once

#include <memory>
#include <vector>

#include "core/engine/engine.h"
#include "tests/core/engine/ledger.h"

namespace promised::engine {

// An engine, its ledger and a clock, driven as the server drives them.
struct Rig {
  // Runs the engine once, and stores its changes. The result has a copy of them.
  Effects Commit(const std::vector<Command>& commands);

  // Drops the engine, and restores another from the ledger.
  void Restart();

  // Goes on with the other of two engines, once it has caught up, as another server would.
  void Swap();

  Time now;
  Bounds bounds;
  Ledger ledger;
  std::unique_ptr<Engine> engine = std::make_unique<Engine>("test", Header());
  std::unique_ptr<Engine> other = std::make_unique<Engine>("test", Header());
};

}  // namespace promised::engine
