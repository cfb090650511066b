#pragma once

// The state machine of one namespace. Commands and a time go in; answers and
// changes come out. It does no I/O and reads no clock, so equal inputs give
// equal outputs on every store.
//
// It keeps the pending promises. Settled ones are the store's, so each commit
// goes in three steps:
//
//   1. Ask Unknown() which ids the commands need, and find those in the store.
//   2. Run().
//   3. Make the changes durable, and only then hand out the answers. The next
//      commit may begin meanwhile, on a store that shows it these changes. If one
//      fails, the engine is ahead of the store: drop it and restore another.
//
// Not thread-safe.

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "core/engine/bounds.h"
#include "core/engine/changes.h"
#include "core/engine/command.h"
#include "core/engine/graph.h"
#include "core/engine/record.h"

namespace promised::engine {

class Cascade;

using Commands = std::span<const Command* const>;

struct Effects {
  // Some times are still to fire, because of max_expiries or an id that `run_ids` lacks. No command
  // was run, so they must be given again.
  bool overdue = false;
  std::vector<Answer> answers;  // One for each command that was run.
  std::optional<Changes> changes;
};

// Part of the graph of promises, for people to look at.
struct Explanation {
  struct Entry {
    Record record;
    std::optional<std::uint32_t> settled_inputs;
    std::vector<std::uint32_t> sources;  // Indexes of entries.
    Limit limit = Limit::kNone;
  };
  std::vector<Entry> entries;
  bool truncated = false;
  bool leaves_scope = false;
};

class Engine {
 public:
  // `name` is the namespace's, for messages.
  Engine(std::string name, const Header& header) : name_(std::move(name)), header_(header) {}

  // To take in commits that this engine did not run, or all of a namespace:
  //
  //   1. Give ForgetDeleted() each pending id that has settled since and been deleted. Then give
  //      Forget() each other promise that has settled since, in revision order.
  //   2. Give Restore() each pending record that is new or has changed.
  //   3. For each of TakeUnlinked() in order, give Relink() the inputs if it is a
  //      join or is suspended, and the records of the inputs or the source that have settled.
  //      It fails with DATA_LOSS if the records contradict each other.
  //   4. Give RestoreQueues() the settings of every queue, if any have been written since.
  //      Then give RestoreGroups() the usages that have been written since, or all of them.
  //   5. Call set_header().
  void ForgetDeleted(std::string_view id);
  void Forget(const Record& settled);
  void Restore(Record record);
  [[nodiscard]] std::vector<const Record*> TakeUnlinked();
  using SettledById = absl::flat_hash_map<std::string_view, const Record*>;
  absl::Status Relink(const Record& record, std::span<const std::string> inputs,
                      const SettledById& settled);

  void RestoreQueues(SettingsByQueue settings);
  void RestoreGroups(std::vector<GroupUsage> usages, bool are_all);
  // An engine does not learn which usages other servers remove, so now and then it wants all again.
  [[nodiscard]] bool wants_all_groups() const { return room_for_usages_ < 0; }

  // Null unless the promise is pending.
  [[nodiscard]] const Record* FindPending(std::string_view id) const;
  [[nodiscard]] const PendingIndex& index() const { return graph_.index(); }

  // Notes that some children of a pending promise are being deleted. The result must be stored.
  [[nodiscard]] Record DropChildren(std::string_view parent, std::uint32_t count);

  [[nodiscard]] bool IsPending(std::string_view id) const { return graph_.Find(id) != nullptr; }

  // The ids that `commands` name and that are not pending, once each.
  [[nodiscard]] std::vector<std::string_view> Unknown(Commands commands) const;

  // The stored messages that `commands` may take: for each topic, the first `count` that have
  // `term` and come after a revision.
  struct Mail {
    Term term;
    Revision after = 0;
    std::size_t count = 0;
  };
  [[nodiscard]] std::vector<Mail> MailNeededBy(Commands commands) const;

  // Ids under which the first `most` schedules that are due by `now` may want to submit runs.
  [[nodiscard]] std::vector<std::string> RunIdsDueBy(Time now, std::size_t most) const;

  // Fires the times that have come by `now`, then the schedules, and then runs the commands in
  // order. None is a deletion. `settled` are the records that the store has for Unknown(commands).
  [[nodiscard]] Effects Run(Commands commands, std::vector<Record> settled, Time now,
                            const Bounds& bounds = {});

  // When Run() next has a time to fire; kNever if it has none.
  [[nodiscard]] Time NextDue() const;
  // When Run() may be able to judge a silence that it last had to leave open; kNever if it left
  // none.
  [[nodiscard]] Time NextVerdict() const { return graph_.next_verdict(); }
  // Whether the namespace's clock is past a time that Run() must fire, whatever has been heard.
  [[nodiscard]] bool HasTimesToFire() const;

  // The pending promises that `id` waits for, breadth first, by way of those
  // that are `in_scope`. Empty unless `id` is pending.
  [[nodiscard]] Explanation Explain(
      std::string_view id, std::size_t max_entries,
      absl::FunctionRef<bool(std::string_view id)> in_scope = [](std::string_view) {
        return true;
      }) const;

  // When the oldest pending promise was made, to the second; kNever if there is none.
  [[nodiscard]] Time OldestPending() const;
  [[nodiscard]] std::size_t pending() const { return graph_.size(); }
  // The inputs of all pending joins, and the ids that suspended steps wait for.
  [[nodiscard]] std::size_t links() const { return graph_.links(); }
  [[nodiscard]] std::size_t tag_bytes() const { return graph_.tag_bytes(); }
  [[nodiscard]] const Queues& queues() const { return graph_.queues(); }
  // See Queues::TakeChanged.
  [[nodiscard]] std::vector<std::string> TakeChangedQueues() { return graph_.TakeChangedQueues(); }

  [[nodiscard]] const Header& header() const { return header_; }
  void set_header(const Header& header) { header_ = header; }

 private:
  // Commands wait for no more turns than this while schedules are due.
  static constexpr int kMostTurnsForSchedules = 2;
  static constexpr std::ptrdiff_t kLeastRoomForUsages = 10'000;

  void FollowClock(const ClockStep& step, Time now, Cascade& cascade);
  void RewindSchedule(Node& node, Time now, Cascade& cascade);
  absl::Status RelinkJoin(Node& node, std::span<const std::string> inputs,
                          const SettledById& settled);

  std::string name_;
  Header header_;
  Graph graph_;
  std::vector<const Record*> unlinked_;
  int turns_for_schedules_ = 0;
  // How many more usages may be taken in before all are read again.
  std::ptrdiff_t room_for_usages_ = kLeastRoomForUsages;
};

}  // namespace promised::engine
