#include "server/commit/ancestors.h"

#include <string>
#include <string_view>
#include <utility>
#include <variant>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/container/flat_hash_set.h"
#include "core/checks/status_macros.h"

namespace promised::server {
namespace {

constexpr int kMostGenerations = 1'000;

bool MayCloseRing(const Record* child) {
  return child != nullptr && child->implicit && child->children() > 0;
}

}  // namespace

absl::StatusOr<bool> ReadAncestors(engine::Commands commands, const engine::Engine& engine,
                                   StoreSnapshot& snapshot, Records& known) {
  absl::flat_hash_set<std::string_view> children;
  std::vector<std::string_view> parents;
  bool needed = false;
  const auto note = [&](const auto& command) {
    if constexpr (requires { command.parent; }) {
      if (command.parent.empty()) return;
      children.insert(command.id);
      parents.push_back(command.parent);
      needed = needed || MayCloseRing(engine.FindPending(command.id));
    } else if constexpr (requires { command.actions; }) {
      if (!command.actions.empty()) parents.push_back(command.run);
      for (const engine::Action& action : command.actions) {
        for (const std::string* id : {&action.id, &action.spare_id}) {
          children.insert(*id);
          needed = needed || MayCloseRing(engine.FindPending(*id));
        }
      }
    }
  };
  for (const engine::Command* command : commands) {
    const engine::Write* write = engine::WriteIn(*command);
    write != nullptr ? note(*write) : std::visit(note, *command);
  }
  for (const Record& record : known)
    needed |= MayCloseRing(&record) && children.contains(record.id);
  if (!needed) return true;

  absl::flat_hash_map<std::string, std::size_t> places;
  absl::flat_hash_set<std::string> asked_for;
  absl::flat_hash_set<std::string> passed;
  std::vector<std::string> ids(parents.begin(), parents.end());
  for (int generation = 0; generation < kMostGenerations; ++generation) {
    for (std::size_t i = places.size(); i < known.size(); ++i) places.emplace(known[i].id, i);
    // Each walk goes up to the first ancestor that has not been read.
    std::vector<std::string> unread;
    for (std::string& id : ids) {
      while (!id.empty()) {
        const auto place = places.find(id);
        const Record* record =
            place != places.end() ? &known[place->second] : engine.FindPending(id);
        if (record == nullptr) {
          if (asked_for.insert(id).second) unread.push_back(id);
          break;
        }
        id = passed.insert(id).second && record->family() ? record->family()->parent : "";
      }
    }
    if (unread.empty()) return true;
    PROMISED_ASSIGN_OR_RETURN(Records more, snapshot.FindSettled(std::vector<std::string_view>(
                                                unread.begin(), unread.end())));
    for (Record& record : more) known.push_back(std::move(record));
    ids = std::move(unread);
  }
  return false;
}

}  // namespace promised::server
