#include "core/engine/engine.h"

#include <algorithm>
#include <iterator>
#include <utility>

#include "absl/container/btree_map.h"
#include "absl/container/flat_hash_set.h"
#include "core/checks/invariant.h"
#include "core/engine/id_hash.h"
#include "core/engine/interpreter.h"
#include "core/engine/join_progress.h"
#include "core/engine/topics.h"

namespace promised::engine {

std::vector<std::string_view> Engine::Unknown(Commands commands) const {
  IdSet seen;
  std::vector<std::string_view> ids;
  seen.reserve(commands.size());
  const auto need = [&](std::string_view id) {
    if (!IsPending(id) && seen.insert(id).second) ids.push_back(id);
  };
  for (const Command* command : commands) {
    std::visit([&](const auto& any) { ForEachId(any, need); }, *command);
  }
  return ids;
}

std::vector<Engine::Mail> Engine::MailNeededBy(Commands commands) const {
  absl::btree_map<Term, Mail> by_term;
  for (const Command* command : commands) {
    const Write* write = WriteIn(*command);
    const Record* run = write != nullptr ? FindPending(write->run) : nullptr;
    if (run == nullptr || !run->topics()) continue;
    for (const Action& action : write->actions) {
      const auto* take = std::get_if<Take>(&action.request);
      const Topic* topic = take != nullptr ? FindTopic(*run, take->topic) : nullptr;
      if (topic == nullptr || topic->unread == 0) continue;
      const Term term = TopicTerm(TopicPart::kMessages, run->sequence, topic->name);
      Mail& mail = by_term.try_emplace(term, Mail{term, topic->taken_through}).first->second;
      mail.count = std::min<std::size_t>(mail.count + 1, topic->unread);
    }
  }
  std::vector<Mail> all;
  for (auto& [term, mail] : by_term) all.push_back(std::move(mail));
  return all;
}

std::vector<std::string> Engine::RunIdsDueBy(Time now, std::size_t most) const {
  std::vector<std::string> ids;
  now = std::max(now, header_.clock);
  for (const Node* node : graph_.DueSchedules(now, most)) {
    if (ids.size() >= most) break;
    std::ranges::move(RunIdsWantedBy(node->record, now), std::back_inserter(ids));
  }
  return ids;
}

Effects Engine::Run(Commands commands, std::vector<Record> settled, Time now,
                    const Bounds& bounds) {
  header_.clock = std::max(header_.clock, now);
  Cascade cascade(graph_, header_, std::move(settled));
  graph_.ReopenSilences();
  if (bounds.step.by != Duration::zero()) FollowClock(bounds.step, now, cascade);
  graph_.RelieveGroups(header_.clock);
  Interpreter interpreter(name_, graph_, header_, cascade, bounds);
  const auto has_due_time = [this] {
    return graph_.NextDue() != nullptr && graph_.NextDue()->due <= header_.clock;
  };
  // A silence that is put off does not count, or enough of them would keep out the very commands
  // that they wait for.
  for (std::size_t n = 0; n - graph_.silences_put_off() < bounds.max_expiries && has_due_time();
       ++n) {
    interpreter.Expire(*graph_.NextDue());
  }
  Effects effects{.overdue = has_due_time()};
  if (!effects.overdue) {
    for (Node* node : graph_.DueSchedules(header_.clock, bounds.max_expiries)) {
      if (!node->settled) interpreter.FireSchedule(*node);
    }
    // Otherwise nobody could pause or cancel schedules that are more than the server can do.
    effects.overdue = has_due_time() || (graph_.NextScheduleDue() <= header_.clock &&
                                         turns_for_schedules_ < kMostTurnsForSchedules);
    turns_for_schedules_ = effects.overdue ? turns_for_schedules_ + 1 : 0;
  }
  if (!effects.overdue) {
    effects.answers.reserve(commands.size());
    const auto is_last = [](const Command* one) { return std::holds_alternative<Advance>(*one); };
    for (const Command* command : commands) {
      effects.answers.push_back(is_last(command) ? Answer() : interpreter.Run(*command));
    }
    for (std::size_t i = 0; bounds.has_test_clock && i < commands.size(); ++i) {
      if (is_last(commands[i])) effects.answers[i] = interpreter.Run(*commands[i]);
    }
  }
  effects.changes = std::move(cascade).Finish();
  return effects;
}

const Record* Engine::FindPending(std::string_view id) const {
  const Node* node = graph_.Find(id);
  return node == nullptr ? nullptr : &node->record;
}

Record Engine::DropChildren(std::string_view parent, std::uint32_t count) {
  Record& record = graph_.Find(parent)->record;
  Invariant(record.children() >= count, "a pending parent has counted each of its children");
  Family family = *record.family();
  family.children -= count;
  record.Edit().family = Shared(std::move(family));
  return record;
}

Time Engine::OldestPending() const {
  const Time oldest = graph_.index().Oldest();
  return oldest == kNever ? kNever : std::chrono::floor<std::chrono::seconds>(oldest);
}

Time Engine::NextDue() const {
  const Node* node = graph_.NextDue();
  return std::min(node == nullptr ? kNever : node->due, graph_.NextScheduleDue());
}

bool Engine::HasTimesToFire() const {
  return std::ranges::any_of(graph_.Agenda(header_.clock), [this](const Node* node) {
    return FirmDueTime(*node) <= header_.clock;
  });
}

Explanation Engine::Explain(std::string_view id, std::size_t max_entries,
                            absl::FunctionRef<bool(std::string_view)> in_scope) const {
  Explanation explanation;
  const Node* root = graph_.Find(id);
  if (root == nullptr) return explanation;
  std::vector<const Node*> nodes = {root};
  absl::flat_hash_map<const Node*, std::uint32_t> indexes = {{root, 0}};
  for (std::size_t i = 0; i < nodes.size(); ++i) {
    const Node& node = *nodes[i];
    Explanation::Entry entry{.record = node.record, .settled_inputs = SettledInputs(node)};
    if (const Step* step = node.record.step().get(); step && step->stage == Stage::kQueued) {
      entry.limit = queues().Find(step->queue()).LimitOn(*step, header_.clock);
    }
    absl::flat_hash_set<const Node*> listed;
    const auto reach = [&](const Node* source) {
      if (source == nullptr) return;
      if (!indexes.contains(source)) {
        if (!in_scope(source->record.id)) {
          explanation.leaves_scope = true;
          return;
        }
        if (nodes.size() == max_entries) {
          explanation.truncated = true;
          return;
        }
        indexes.emplace(source, nodes.size());
        nodes.push_back(source);
      }
      if (listed.insert(source).second) entry.sources.push_back(indexes[source]);
    };
    node.ForEachLink([&](const Link& link) { reach(link.source); });
    if (AwaitsChildren(node.record)) {
      for (const Node* child : graph_.ChildrenOf(node.record)) {
        if (!child->record.is_undo() && !child->record.is_ask()) reach(child);
      }
    }
    explanation.entries.push_back(std::move(entry));
  }
  return explanation;
}

}  // namespace promised::engine
