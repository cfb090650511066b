#include "core/engine/engine.h"

#include <algorithm>
#include <tuple>
#include <utility>

#include "absl/container/flat_hash_set.h"
#include "absl/strings/str_cat.h"
#include "core/engine/interpreter.h"
#include "core/engine/join_progress.h"

namespace promised::engine {
namespace {

absl::Status Damaged(const Record& record, const char* problem) {
  return absl::DataLossError(absl::StrCat("pending promise \"", record.id, "\" ", problem));
}

}  // namespace

void Engine::Restore(Record record) {
  Node& node = graph_.Add(std::move(record));
  graph_.SetDue(node, DueTime(node));
}

std::vector<const Record*> Engine::Unlinked() const {
  std::vector<const Record*> records;
  graph_.ForEach([&](const Node& node) {
    if (node.record.join || node.record.adoption) records.push_back(&node.record);
  });
  std::ranges::sort(records, {}, [](const Record* record) {
    return record->adoption ? record->adoption->sequence : record->sequence;
  });
  return records;
}

absl::Status Engine::Relink(const Record& record, std::span<const std::string> inputs,
                            const SettledById& settled) {
  Node& node = *graph_.Find(record.id);
  if (record.adoption) {
    Node* target = graph_.Find(record.adoption->target);
    if (target == nullptr) return Damaged(record, "follows one that is not pending");
    Attach(StartFollowing(node, target), *target);
    return absl::OkStatus();
  }

  if (inputs.size() != record.join->input_count) return Damaged(record, "has lost its inputs");
  StartJoin(node);
  std::vector<std::tuple<Revision, std::size_t, const Settlement*>> arrivals;
  for (std::size_t i = 0; i < inputs.size(); ++i) {
    if (Node* source = graph_.Find(inputs[i])) {
      Attach(node.join->links[i], *source);
      continue;
    }
    const auto found = settled.find(inputs[i]);
    if (found == settled.end()) return Damaged(record, "has an input that is missing");
    const Settlement* input = found->second->settlement.get();
    arrivals.emplace_back(std::max(input->revision, record.join->made_after), i, input);
  }
  std::ranges::sort(arrivals);
  for (const auto& [order, i, input] : arrivals) {
    if (CountInput(node.join->links[i], *input) != internal::Verdict::kUndecided) {
      return Damaged(record, "has inputs that decide it");
    }
  }
  return absl::OkStatus();
}

std::vector<std::string_view> Engine::Unknown(Commands commands) const {
  absl::flat_hash_set<std::string_view> seen;
  std::vector<std::string_view> ids;
  const auto need = [&](std::string_view id) {
    if (!IsPending(id) && seen.insert(id).second) ids.push_back(id);
  };
  for (const Command* command : commands) {
    std::visit([&](const auto& any) { need(any.id); }, *command);
    if (const auto* adopt = std::get_if<Adopt>(command)) need(adopt->target);
    if (const auto* create = std::get_if<Create>(command); create != nullptr && create->inputs) {
      std::ranges::for_each(*create->inputs, need);
    }
  }
  return ids;
}

Effects Engine::Run(Commands commands, std::vector<Record> settled, Time now,
                    const Bounds& bounds) {
  header_.clock = std::max(header_.clock, now);
  Cascade cascade(graph_, header_, std::move(settled));
  Interpreter interpreter(name_, graph_, header_, cascade, bounds.max_pending);
  for (std::size_t n = 0; n < bounds.max_expiries && NextDue() <= header_.clock; ++n) {
    interpreter.Expire(*graph_.NextDue());
  }
  Effects effects{.overdue = NextDue() <= header_.clock};
  if (!effects.overdue) {
    effects.answers.reserve(commands.size());
    for (const Command* command : commands) effects.answers.push_back(interpreter.Run(*command));
  }
  effects.changes = std::move(cascade).Finish();
  return effects;
}

Time Engine::NextDue() const {
  const Node* node = graph_.NextDue();
  return node == nullptr ? kNever : node->due;
}

Explanation Engine::Explain(std::string_view id, std::size_t max_entries) const {
  Explanation explanation;
  const Node* root = graph_.Find(id);
  if (root == nullptr) return explanation;
  std::vector<const Node*> nodes = {root};
  absl::flat_hash_map<const Node*, std::uint32_t> indexes = {{root, 0}};
  for (std::size_t i = 0; i < nodes.size(); ++i) {
    const Node& node = *nodes[i];
    Explanation::Entry entry{.record = node.record, .settled_inputs = SettledInputs(node)};
    absl::flat_hash_set<const Node*> listed;
    node.ForEachLink([&](const Link& link) {
      if (link.source == nullptr) return;
      if (!indexes.contains(link.source)) {
        if (nodes.size() == max_entries) {
          explanation.truncated = true;
          return;
        }
        indexes.emplace(link.source, nodes.size());
        nodes.push_back(link.source);
      }
      if (listed.insert(link.source).second) entry.sources.push_back(indexes[link.source]);
    });
    explanation.entries.push_back(std::move(entry));
  }
  return explanation;
}

}  // namespace promised::engine
