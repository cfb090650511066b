#pragma once

// What can be asked of the engine, and its answers. Commands arrive validated:
// the engine checks only what depends on the state of the namespace.

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "absl/status/status.h"
#include "core/engine/journal.h"
#include "core/engine/queue_settings.h"
#include "core/engine/record.h"
#include "core/engine/schedule.h"
#include "core/engine/selection.h"

namespace promised::engine {

// A fixed time, or one that counts from when the command is applied.
using When = std::variant<Time, Duration>;

// The queues that a worker is confined to; null if it is not. To such a worker,
// a promise that has had no task in one of them does not exist.
using QueueScope = std::shared_ptr<const std::vector<std::string>>;

// Makes a promise of any kind.
struct Create {
  std::string id;
  Digest digest{};
  Kind kind = Kind::kDeferred;
  When deadline = kNever;
  Tags tags;
  When fire_time = kNever;  // For a timer, or a submit that is delayed.
  Duration heartbeat{0};    // For a deferred or a step.
  Shared<Step> step;
  Inputs inputs;  // For a submit, or with the next two for a join.
  std::uint32_t count = 0;
  bool cancel_losers = false;
  bool create_missing = false;
  std::string parent;
  // Unless this is zero, `parent` is a step, and the command counts only under this lease of it.
  Sequence token = 0;
  QueueScope queues;
};

// Resolves with a value, rejects or cancels.
struct Settle {
  std::string id;
  Digest digest{};
  Cause cause = Cause::kNone;  // kNone fulfils; otherwise kRejected or kCancelled.
  BodyPtr content;             // Null for no value.
  bool create_missing = false;
  // Unless this is zero, any other promise that has the id counts as unknown.
  Sequence sequence = 0;
  // These are as in Create. The parent is for an implicit deferred that is pending and has none.
  std::string parent;
  Sequence token = 0;
  QueueScope queues;
};

// Resolves a deferred with another promise.
struct Adopt {
  std::string id;
  Digest digest{};
  std::string target;
  bool create_missing = false;
  // These are as in Settle.
  std::string parent;
  Sequence token = 0;
  QueueScope queues;
};

struct Get {
  std::string id;
  bool with_input = false;
};

// What decides which tasks a worker may take.
struct Taker {
  std::string name;
  bool journal = false;
  std::uint32_t version = 0;
};

// Takes tasks from a queue. If tasks are still leased under `key`, it returns those again.
struct Lease {
  std::string queue;
  Digest key{};
  std::size_t max_tasks = 0;
  // The most that the ids and inputs of the tasks after the first may add up to.
  std::uint64_t max_bytes = kMaxSize;
  Taker worker;
};

struct Heartbeat {
  std::string id;
  Sequence token = 0;    // For a step.
  Duration interval{0};  // For a deferred that has none.
  bool create_missing = false;
  QueueScope queues;
  Duration extend{0};  // For a step: the least that its lease is now to last.
};

struct Write;

// A worker's answer to a task.
struct Complete {
  struct Retry {
    std::string failure;
    std::optional<Duration> after;
  };
  struct Outcome {
    Cause cause;  // kNone or kRejected.
    BodyPtr content;
    std::string failure;  // For a rejection: its reason, as a short text.
    Shared<ErrorKind> error;
  };
  struct Diverge {
    std::string how;
  };
  struct Postpone {
    Duration delay;
  };
  struct Suspend {
    Inputs ids;  // Null for a run, which waits for any child.
    Revision after = 0;
  };
  struct Restart {
    Inputs input;  // Its type and its data, or null.
    std::string mark_id;
  };

  std::string id;
  Digest digest{};
  Sequence token = 0;
  // A string is the id to adopt.
  std::variant<Outcome, std::string, Retry, Diverge, Postpone, Suspend, Restart> answer;
  bool create_missing = false;
  QueueScope queues;
  // The operations of a run that a Retry is to repeat.
  Inputs failed;
  std::shared_ptr<const Write> write;  // The run's last, if it comes with this.
};

// Gives a held step fresh attempts, or ends a back-off.
struct Retry {
  std::string id;
  Digest digest{};
  // Unless this is empty, the step is a run, and goes back to the operation with this name.
  std::string from;
};

struct StepReport {
  std::uint32_t attempt = 0;
  bool has_undo = false;
  Duration elapsed{0};
  std::variant<std::monostate, Complete::Outcome, Complete::Retry> end;
  bool timed_out = false;
};

struct WaitFor {
  std::string target;
  bool must_exist = false;
};

struct Take {
  std::string topic;
  When until = kNever;
};

struct Emit {
  std::string topic;
  BodyPtr content;
};

struct ReplyTo {
  std::string ask;
  Complete::Outcome outcome;
};

struct Start {
  Create submit;
  // For a submit that was given no id, the one to use if another promise has its first.
  std::string spare_id;
};

// Makes an operation of a run, or reports on an attempt of a local step.
struct Action {
  std::string name;
  OperationType type = OperationType::kNone;
  std::uint32_t redo = 0;
  // The id of its child, and the one that the child gets if another promise has that. The second is
  // empty if there is no choice.
  std::string id;
  std::string spare_id;
  std::variant<StepReport, WaitFor, Create, Take, Emit, ReplyTo, Start> request;
};

struct Replay {
  bool ended = false;
  std::string unreached;
  bool dry_run = false;
};

// Adds to a run's journal.
struct Write {
  std::string run;
  Sequence token = 0;
  QueueScope queues;
  std::uint64_t restarts = 0;
  std::uint32_t position = 0;
  Events events;
  std::vector<Action> actions;
  std::optional<Replay> replay;
  std::optional<Revision> hand_over_after;
  bool brief = false;
  // The id of the run's undo step, if an action has an undo.
  std::string undo_id;
};

// Gives the part of a run's journal that is in memory, for the caller to complete from the store.
struct ReadJournal {
  std::string run;
  std::optional<std::uint32_t> after_position;
  std::optional<Revision> after_revision;
  // Unless this is empty, it must be the run's queue, and the answer has the task.
  std::string queue;
  std::string page_token;
  std::uint32_t former = 0;
};

// Adds an item to a topic.
struct Send {
  std::string owner;
  std::string topic;
  // It follows from the request's key: see ItemIdOf.
  std::string item_id;
  Digest digest{};
  BodyPtr content;
  std::string ask_id;  // Empty unless a reply is wanted.
  When ask_deadline = kNever;
  std::shared_ptr<const Create> start;
  bool create_missing = false;
  Sequence sequence = 0;  // As in Settle.
  // Unless this is zero, the owner's handler sends it, or the body of its local step `step`.
  Sequence token = 0;
  QueueScope queues;
  std::string step;
  std::uint32_t attempt = 0;
};

// Gives what a promise knows of a topic, for the caller to read the items from the store.
struct ReadTopic {
  std::string owner;
  std::string topic;
  std::uint64_t first = 0;
  // Each is zero unless an earlier page gave it: which promise that was of, and a revision after
  // which the item `first` is the topic's next.
  Sequence owner_sequence = 0;
  Revision after = 0;
  bool last = false;
  bool skip_lost = false;
  bool allow_missing = false;
  std::size_t max_items = 0;
};

struct Announce {
  std::string queue;
  Taker worker;
  bool leaving = false;
};

struct Move {
  std::string id;
  std::uint32_t version = 0;
};

// What is unset stays as it is.
struct ConfigureQueue {
  std::string queue;
  std::optional<bool> paused;
  std::optional<std::uint32_t> concurrency;
  std::optional<Rate> rate;
  std::optional<std::uint32_t> group_concurrency;
  std::optional<Rate> group_rate;
  std::optional<std::uint32_t> group_runs;
};

struct SetSchedule {
  std::string id;
  Digest digest{};
  Tags tags;
  Plan plan;
  // Why this server cannot follow the plan, as when it lacks the zone.
  absl::Status problem;
};

struct ControlSchedule {
  struct RunNow {};
  struct Clear {};
  struct Backfill {
    Time from;
    Time until;
  };

  std::string schedule;
  Digest digest{};
  std::variant<bool, RunNow, Backfill, Clear> action;  // The first says whether it is to be paused.
};

// A queue that has a task to offer, and its Queue::latest_lease.
using Offering = std::pair<std::string, Sequence>;

// Moves the namespace's time towards a goal, unless its workers have something to do. It runs after
// the other commands of its batch, since the times that it brings fire only in the next.
struct Advance {
  Digest digest{};
  When goal = Duration::zero();
  bool begins = false;  // False if it only goes on with the advance that has this digest.
  std::vector<Offering> unserved;  // These are not waited for.
};

// Makes `key` the namespace's signing key. No earlier one is accepted for longer than `grace`.
struct RotateKey {
  Digest digest{};
  Digest key{};
  Duration grace{0};
};

// What a command on many promises acts on: the ids if there are any, and otherwise the selection.
struct Selector {
  std::vector<std::string> ids;
  Selection selection;
  // The ids that the caller may learn of, or delete. The ids and the selection lie within it.
  Prefixes scope = {""};
};

struct CancelMany {
  Selector selector;
  BodyPtr reason;
  bool dry_run = false;
  bool count_followers = false;
};

// The selection's stage, if it has one, also applies to the ids.
struct RetryMany {
  Selector selector;
  bool dry_run = false;
};

// These two act on what the store keeps, so the engine never runs them: see IsDeletion.
struct Delete {
  Selector selector;
  bool dry_run = false;
};

struct DeleteNamespace {
  std::string name;
  bool dry_run = false;
};

using Command =
    std::variant<Get, Create, Settle, Adopt, Lease, Heartbeat, Complete, Retry, ConfigureQueue,
                 RotateKey, CancelMany, RetryMany, Delete, DeleteNamespace, Write, ReadJournal,
                 Announce, Move, Send, ReadTopic, SetSchedule, ControlSchedule, Advance>;

// The id of the run whose stored events a command needs; null if it needs none.
inline const std::string* JournalNeededBy(const Command& command) {
  if (const auto* write = std::get_if<Write>(&command))
    return write->replay ? &write->run : nullptr;
  if (const auto* complete = std::get_if<Complete>(&command))
    return complete->failed ? &complete->id : nullptr;
  const auto* retry = std::get_if<Retry>(&command);
  return retry != nullptr && !retry->from.empty() ? &retry->id : nullptr;
}

// The write that a command is or has; null if there is none.
inline const Write* WriteIn(const Command& command) {
  const auto* complete = std::get_if<Complete>(&command);
  return complete != nullptr ? complete->write.get() : std::get_if<Write>(&command);
}

inline bool IsDeletion(const Command& command) {
  return std::holds_alternative<Delete>(command) ||
         std::holds_alternative<DeleteNamespace>(command);
}

// Calls `visit` with each id that a command names, since the engine must know whether those have
// settled before it runs the command. A command with no overload here does not compile.
void ForEachId(const Get& get, auto visit) { visit(get.id); }
void ForEachId(const Retry& retry, auto visit) { visit(retry.id); }
void ForEachId(const Heartbeat& heartbeat, auto visit) { visit(heartbeat.id); }
void ForEachId(const Move& move, auto visit) { visit(move.id); }
void ForEachId(const ReadJournal& read, auto visit) { visit(read.run); }
void ForEachId(const ReadTopic& read, auto visit) { visit(read.owner); }
void ForEachId(const SetSchedule& set, auto visit) { visit(set.id); }
void ForEachId(const ControlSchedule& control, auto visit) { visit(control.schedule); }
void ForEachId(const Advance& /*advance*/, auto /*visit*/) {}
void ForEachId(const Announce& /*announce*/, auto /*visit*/) {}
void ForEachId(const Lease& /*lease*/, auto /*visit*/) {}
void ForEachId(const ConfigureQueue& /*configure*/, auto /*visit*/) {}
void ForEachId(const RotateKey& /*rotate*/, auto /*visit*/) {}
// These pass over an id that is not pending.
void ForEachId(const CancelMany& /*cancel*/, auto /*visit*/) {}
void ForEachId(const RetryMany& /*retry*/, auto /*visit*/) {}
void ForEachId(const Delete& /*deletion*/, auto /*visit*/) {}
void ForEachId(const DeleteNamespace& /*deletion*/, auto /*visit*/) {}

void ForEachId(const Settle& settle, auto visit) {
  visit(settle.id);
  if (!settle.parent.empty()) visit(settle.parent);
}

void ForEachId(const Create& create, auto visit) {
  visit(create.id);
  if (!create.parent.empty()) visit(create.parent);
  if (create.step && create.kind != Kind::kSubmit) visit(create.step->source);
  if (create.step || !create.inputs) return;
  for (const std::string& input : *create.inputs) visit(input);
}

void ForEachId(const Adopt& adopt, auto visit) {
  visit(adopt.id);
  visit(adopt.target);
  if (!adopt.parent.empty()) visit(adopt.parent);
}

void ForEachId(const Send& send, auto visit) {
  visit(send.owner);
  visit(send.item_id);
  if (!send.ask_id.empty()) visit(send.ask_id);
  if (send.start) ForEachId(*send.start, visit);
}

void ForEachId(const Write& write, auto visit) {
  visit(write.run);
  if (!write.undo_id.empty()) visit(write.undo_id);
  for (const Action& action : write.actions) {
    visit(action.id);
    if (!action.spare_id.empty()) visit(action.spare_id);
    if (const auto* wait = std::get_if<WaitFor>(&action.request)) visit(wait->target);
    if (const auto* start = std::get_if<Start>(&action.request)) {
      visit(start->submit.id);
      if (!start->spare_id.empty()) visit(start->spare_id);
    }
  }
}

void ForEachId(const Complete& complete, auto visit) {
  visit(complete.id);
  if (complete.write) ForEachId(*complete.write, visit);
  if (const auto* target = std::get_if<std::string>(&complete.answer)) visit(*target);
  if (const auto* next = std::get_if<Complete::Restart>(&complete.answer)) visit(next->mark_id);
  const auto* suspend = std::get_if<Complete::Suspend>(&complete.answer);
  if (suspend == nullptr || !suspend->ids) return;
  for (const std::string& id : *suspend->ids) visit(id);
}

struct Task {
  Record record;
  // The source's; null for a submit.
  Shared<Settlement> input;
  // Until the attempt times out; zero if it never does.
  Duration time_left{0};
  bool has_test_clock = false;
};

// An upper bound on what a task adds to a response, but for its input's value.
std::uint64_t BytesBesideInput(const Task& task);

// The numbers of these three are those of the API.
enum class Limit : std::uint8_t {
  kNone,
  kPaused,
  kConcurrency,
  kRate,
  kGroupConcurrency,
  kGroupRate,
  kGroupRuns
};

enum class WriteResult : std::uint8_t { kNone, kApplied, kDuplicate, kConflict };

enum class SkipReason : std::uint8_t { kPending = 1, kNeeded, kChildOfPendingStep, kFinally };

// What a cancel does to promises that are not in its set.
struct Followers {
  std::uint64_t rejected = 0;
  std::uint64_t fulfilled = 0;
  std::uint64_t queued = 0;  // Steps that stay pending, and have their tasks queued.
};

// What a command on many promises did.
struct Affected {
  static constexpr std::size_t kMostNamed = 10;

  void Skip(const std::string& id, SkipReason reason) {
    ++skipped_count;
    if (skipped.size() < kMostNamed) skipped.emplace_back(id, reason);
  }

  std::uint64_t count = 0;
  std::uint64_t skipped_count = 0;
  std::vector<std::pair<std::string, SkipReason>> skipped;
  std::optional<Followers> followers;
};

// How many of a queue's tasks are in each stage.
struct TaskCounts {
  static constexpr std::array kStages = {Stage::kQueued, Stage::kLeased,  Stage::kBackingOff,
                                         Stage::kHeld,   Stage::kDelayed, Stage::kSuspended};

  std::size_t& operator[](Stage stage) { return by_stage[static_cast<std::size_t>(stage)]; }
  std::size_t operator[](Stage stage) const { return by_stage[static_cast<std::size_t>(stage)]; }
  [[nodiscard]] bool empty() const { return by_stage == decltype(by_stage)(); }

  std::array<std::size_t, static_cast<std::size_t>(Stage::kSuspended) + 1> by_stage{};
};

struct QueueState {
  struct Version {
    std::uint32_t version = 0;
    std::size_t runs = 0;
    bool has_worker = false;
  };
  struct Group {
    std::string name;
    std::size_t tasks = 0;
    std::size_t queued = 0;
    std::size_t leased = 0;
    std::size_t runs = 0;
    Limit limit = Limit::kNone;
  };

  std::string name;
  TaskCounts tasks;
  QueueSettings settings;
  std::vector<Version> versions;
  std::size_t group_count = 0;
  std::vector<Group> groups;
  Limit limit = Limit::kNone;
};

// How far an Advance has come.
struct Progress {
  Time time;
  bool has_moved = false;
  bool is_done = false;
  std::string busy_task;  // Empty unless a worker holds one.
  std::vector<Offering> offering;
};

// What a Write or a ReadJournal shows of a run.
struct JournalView {
  Task run;
  // The child of each action, or the pending children that a read may need, oldest first.
  std::vector<Record> children;
  Revision previous_revision = 0;
  Comparison comparison;
  bool is_brief = false;  // See Journal.handed_over in the API.
  // If this is set, the events and the settled children are still to be read from the store.
  std::optional<ReadJournal> read;
};

// What a ReadTopic shows. The items from `read.first` on are still to be read from the store.
struct TopicView {
  [[nodiscard]] bool has_items() const { return read.last ? last != 0 : read.first < count; }

  ReadTopic read;
  Sequence owner_sequence = 0;  // Zero if the owner is unknown.
  // These are as in Topic.
  std::uint64_t count = 0;
  Revision first = 0;
  Revision latest = 0;
  Revision last = 0;
  std::optional<Record> settled;  // The owner, if it has settled.
  // If this is set, it is the item `read.first`, and the page has no other.
  std::optional<Record> item;
};

struct Answer {
  absl::Status status;
  WriteResult result = WriteResult::kNone;
  // The promise after the command and all that it caused. Unset on failure.
  std::optional<Record> record;
  // For a pending join.
  std::optional<std::uint32_t> settled_inputs;
  // For a lease, which has no record.
  std::vector<Task> tasks;
  // These six take the place of the record.
  Shared<Item> item;
  Shared<TopicView> topic;
  Shared<JournalView> journal;
  Shared<Affected> affected;
  Shared<QueueState> queue;
  Shared<Progress> progress;
  // The caller wants the value that a submit was given.
  bool with_input = false;
};

// The failure of a command that names an id which `name`, a namespace, lacks.
inline absl::Status UnknownId(const std::string& name, const std::string& id) {
  return absl::NotFoundError("no promise \"" + id + "\" in namespace \"" + name + "\"");
}

}  // namespace promised::engine
