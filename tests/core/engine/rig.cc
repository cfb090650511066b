#include "tests/core/engine/rig.h"

#include <utility>

#include "core/checks/invariant.h"

namespace promised::engine {

Effects Rig::Commit(const std::vector<Command>& commands) {
  std::vector<const Command*> batch;
  batch.reserve(commands.size());
  for (const Command& command : commands) batch.push_back(&command);
  std::vector<Record> known;
  for (const std::string_view id : engine->Unknown(batch)) {
    if (const Record* record = ledger.FindSettled(id)) known.push_back(*record);
  }
  Effects effects = engine->Run(batch, std::move(known), now, bounds);
  if (effects.changes) ledger.Apply(*effects.changes);
  return effects;
}

void Rig::Restart() { engine = ledger.Restore().value(); }

void Rig::Swap() {
  engine.swap(other);
  Invariant(ledger.CatchUp(*engine).ok(), "an engine can catch up");
}

}  // namespace promised::engine
