#include "tests/core/engine/rig.h"

#include <utility>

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

}  // namespace promised::engine
