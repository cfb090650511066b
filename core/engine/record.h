#pragma once

// A promise as the engine keeps it and as a store holds it.
//
// A record is small and cheap to copy. The two things that can be large live
// beside it: its inputs, under its sequence number, and a value's body, under
// the revision of the settlement that brought it.

#include <algorithm>
#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <variant>
#include <vector>

#include "core/engine/id.h"
#include "core/engine/shared.h"

namespace promised::engine {

using Duration = std::chrono::microseconds;
using Time = std::chrono::sys_time<Duration>;
inline constexpr Time kNever = Time::max();
// The last microsecond of the year 9999, after which a time cannot be written.
inline constexpr Time kLatestTime{Duration{253'402'300'799'999'999}};

// A time after a step of the clock. What never comes stays so.
inline Time Moved(Time time, Duration by) {
  return time >= kLatestTime ? time : std::min(time + by, kLatestTime);
}

// Numbers a namespace's settlements, from 1. Unlike an id, which may be used
// again after retention, a revision names one promise for ever.
using Revision = std::uint64_t;

// Numbers a namespace's creations, adoptions, tasks and leases, from 1. It
// orders links and tasks, and breaks ties between equal times.
using Sequence = std::uint64_t;

// A hash of a write's content and idempotency key. All zeros match no write.
using Digest = std::array<std::uint8_t, 16>;

// Sorted by key, and null when there are none.
using TagList = std::vector<std::pair<std::string, std::string>>;
using Tags = Shared<TagList>;

// The ids that a join or a suspended step names, or the type and the data of a submitted value.
using Inputs = std::shared_ptr<const std::vector<std::string>>;

// The numbers of these four are those of the API and of the stored format.
enum class Kind : std::uint8_t {
  kDeferred = 1,
  kTimer,
  kAll,
  kRace,
  kAny,
  kAllSettled,
  kSome,
  kThen,
  kCatch,
  kFinally,
  kSubmit,
  kTake,
  kSchedule,
  kItem = 64  // The API has no such kind, since it never shows an item as a promise.
};
enum class Stage : std::uint8_t {
  kAwaitingSource = 1,
  kQueued,
  kLeased,
  kBackingOff,
  kAdopting,
  kSettled,  // Never stored: a settled step keeps the stage that it had.
  kHeld,
  kDelayed,
  kSuspended
};
enum class State : std::uint8_t { kPending = 1, kFulfilled, kRejected };
enum class Cause : std::uint8_t {
  kNone,
  kRejected,
  kTimeout,
  kCancelled,
  kCycle,
  kAggregate,
  kAbandoned
};

// What a caller supplied as a value or a reason.
struct Content {
  std::string type;
  std::string data;
  bool operator==(const Content&) const = default;
};

// A list made by a join. Each item is the value or reason of the promise with
// that revision or, with `outcomes`, its whole outcome.
struct Items {
  bool outcomes = false;
  std::vector<Revision> revisions;
  bool operator==(const Items&) const = default;
};

using Body = std::variant<Content, Items>;
using BodyPtr = std::shared_ptr<const Body>;

// Sizes bound a value's encoding in a response from above, so that what fits
// can be decided without reading it.
inline constexpr std::uint64_t kValueOverhead = 24;
inline constexpr std::uint64_t kItemOverhead = 8;
inline constexpr std::uint64_t kMaxSize = std::uint64_t{1} << 62;

// Takes the type and the data of a submitted value, or null if there is none.
inline std::uint64_t SubmittedSizeOf(const Inputs& value) {
  return value ? kValueOverhead + value->front().size() + value->back().size() : 0;
}

// Where a value or reason is stored. It always points straight at the holder,
// however long the chain that it came down.
struct ValueRef {
  Revision holder = 0;     // Zero: there is no value.
  std::uint64_t size = 0;  // With every list expanded, up to kMaxSize.
  bool is_list = false;
  bool operator==(const ValueRef&) const = default;
};

struct Settlement {
  State state = State::kFulfilled;
  Cause cause = Cause::kNone;
  Revision revision = 0;
  Time time;
  std::string origin;
  ValueRef value;
  // The value's body, if it is short and at hand. A short body is stored in its
  // holder's record, and any other apart.
  BodyPtr short_body;
  // The promise whose settlement brought this one about, if any. It may no
  // longer be kept.
  std::string decided_by;
  Revision decided_by_revision = 0;
  // Of the resolve, reject, cancel or complete that settled the promise, if one did.
  Digest digest{};

  [[nodiscard]] bool holds_value() const { return value.holder == revision; }
  [[nodiscard]] bool has_long_body() const { return holds_value() && !short_body; }
};

struct Join {
  std::uint32_t input_count = 0;
  std::uint32_t count = 0;
  bool cancel_losers = false;
  // The namespace's revision when the join was made. Inputs settled by then
  // came in the order listed, and the rest in revision order.
  Revision made_after = 0;
};

struct Adoption {
  std::string target;
  Sequence sequence = 0;
  Digest digest{};
};

// A promise's place in the tree of parents.
struct Family {
  std::string parent;  // Empty if it has none.
  // Tells the parent from a later promise with the same id.
  Sequence parent_sequence = 0;
  // Those that it has been given, less those deleted while it was pending.
  std::uint32_t children = 0;

  bool operator==(const Family&) const = default;
};

struct Attempt {
  Time start = kNever;
  Time end = kNever;
  std::string worker;
  std::string failure;

  bool operator==(const Attempt&) const = default;
};

inline constexpr std::size_t kAttemptsKept = 10;

// The span that made a step. The engine only hands it on to the step's workers.
struct Trace {
  std::string parent;
  std::string state;
};

// Which workers may take a step's task. The numbers are those of the stored format.
enum class Binding : std::uint8_t {
  kUnknown,   // An earlier format stored it, and it has not been leased since.
  kFresh,     // It has never been leased.
  kPlain,     // A worker that keeps no journal has leased it.
  kRun,       // It is a run of a durable function.
  kRestarted  // It is a run whose present round has never been leased.
};

// The time of a schedule for which a step was submitted.
struct Occasion {
  std::string schedule;
  Time time;
};

struct Step {
  std::string source;  // Empty for a submit.
  // The queues of the two handlers; empty for one that is missing.
  std::string on_fulfilled;
  std::string on_rejected;
  std::uint32_t max_attempts = 0;
  // Of a submitted value, reckoned as ValueRef::size is. Zero if there is none.
  std::uint64_t submitted_size = 0;

  Stage stage = Stage::kAwaitingSource;
  bool source_rejected = false;
  // The task's place in its queue, which it keeps for every attempt. Zero until
  // there is a task.
  Sequence place = 0;
  std::uint32_t attempts = 0;
  // Of the latest lease, lapsed or not, until its worker has answered.
  Sequence token = 0;
  Digest lease_key{};
  // Whether a write that the latest lease fenced has been applied.
  bool progressed = false;
  // Of the latest answer that left the step pending, other than by adoption. A lapse clears it.
  Digest retry_digest{};
  std::string last_failure;

  bool hold = false;
  Duration attempt_timeout{0};  // Zero for none.
  std::optional<Duration> back_off;
  std::optional<Duration> max_back_off;
  // When the attempt of `token` times out.
  Time attempt_deadline = kNever;
  // Oldest first. The last has no end while it runs, or if the step settled during it. Until then
  // it may be taken back, so there can be one more than kAttemptsKept.
  std::vector<Attempt> history;
  // Of the latest Retry that had a key.
  Digest revival_digest{};
  // While it is suspended: the number under which the ids that it waits for are stored as inputs,
  // and how many they are.
  Sequence awaited_list = 0;
  std::uint32_t awaited_count = 0;
  Shared<Trace> trace;
  // Whether the latest lease was extended or has outlived a lapse. No heartbeat then shortens it.
  bool extended = false;
  Binding binding = Binding::kFresh;
  // The version that a run is on, or else the lowest that may begin the task.
  std::uint32_t version = 0;
  std::int32_t priority = 0;
  // Whether it has a group, and counts among that group's runs.
  bool has_begun = false;
  std::string group;
  Shared<Occasion> occasion;

  [[nodiscard]] const std::string& queue() const {
    return source_rejected ? on_rejected : on_fulfilled;
  }
  bool operator==(const Step&) const = default;
};

// What tells one error from another in the language that threw it.
struct ErrorKind {
  std::string name;
  std::string code;
};

// What a step has besides, once it is a run of a durable function. journal.h says what its events
// are, and how they are kept.
struct Run {
  struct Chunk {
    Sequence list = 0;           // The number under which its events are stored as inputs.
    std::uint32_t position = 0;  // The journal's, after this chunk.
    bool operator==(const Chunk&) const = default;
  };
  // What is known of the turn after the journal's last handing over. The numbers are stored.
  enum class LastTurn : std::uint8_t {
    kNotRun,
    kRecorded,
    kOpen  // Bodies may have started in it that are not on record.
  };

  std::vector<Chunk> chunks;
  std::string tail;  // The events after those of the chunks.
  // All the events as they were before each retry from an operation, if the run has undos. An undo
  // is found in the past in which its step ran.
  std::vector<Chunk> formers;
  std::uint32_t position = 0;
  Sequence edition = 0;
  // The revision at which a child last settled.
  Revision latest = 0;
  LastTurn last_turn = LastTurn::kNotRun;
  // How many times operations have been set aside for new idempotency keys.
  std::uint32_t epoch = 0;
  // The latest child that a worker with no journal may have made. Zero if there can be none.
  Sequence unjournaled_through = 0;
  bool unordered = false;
  // The journal was rewritten for changed code, and has not grown since.
  bool amended = false;
  // It has events that say which operations failed, or were set aside.
  bool has_marks = false;
  bool has_backed_off = false;
  bool has_undo = false;
  std::string divergence;
  // What the function threw, while its undos run. The reason may be null.
  bool threw = false;
  BodyPtr reason;
  Shared<ErrorKind> error;

  // Set on the step that runs its parent's undos.
  bool undoes = false;
  // The parent's revision, if it settled first. This step references it, and so keeps its journal.
  Revision undone = 0;

  // These are all zero until the run restarts.
  std::uint64_t restarts = 0;
  Sequence restarted_at = 0;
  // No operation of the present round settled by this revision.
  Revision settled_after = 0;
  std::uint32_t earlier_children = 0;
  // The number under which the present round's input is stored, if it has one.
  Sequence input_list = 0;

  // Calls `visit` with each number under which some of its events are stored.
  void ForEachList(auto visit) const {
    for (const Chunk& chunk : chunks) visit(chunk.list);
    for (const Chunk& former : formers) visit(former.list);
  }
};

// The numbers are those of the API and of the stored format. The API shows neither of the last two:
// a pause is a step's back-off, and a restart marks the end of a round.
enum class OperationType : std::uint8_t {
  kNone,
  kStep,
  kSleep,
  kPromise,
  kWait,
  kCall,
  kPatch,
  kTake,
  kReady,
  kSend,
  kReply,
  kStart,
  kPause = 64,
  kRestart
};

// Whether an operation is an effect of the run itself, which waits for nobody else.
inline bool IsOwnEffect(OperationType type) {
  return type == OperationType::kStep ||
         (type >= OperationType::kSend && type <= OperationType::kStart);
}

// What a child of a run has besides, if it stands for one of that run's operations.
struct Operation {
  // For a pause, the id of its step.
  std::string name;
  OperationType type = OperationType::kNone;
  std::uint32_t redo = 0;
  std::uint64_t restarts = 0;  // The run's, when this was made.
  // For a restart: retention may have left children or messages of its round behind.
  bool left_behind = false;

  // The rest is for a local step.
  bool has_undo = false;
  // An attempt was cut short, so that even a failure does not show that it had no effect.
  bool unsure = false;
  std::uint32_t failures = 0;
  // The lease under which an attempt is running; zero if none is.
  Sequence token = 0;
  Time retry_time = kNever;
  Shared<ErrorKind> error;
  std::vector<Attempt> history;  // The last kAttemptsKept, oldest first.
};

// What a promise knows of one of its topics. topics.h says how items are kept.
struct Topic {
  // A message that a take has, and that the journal has not handed over.
  struct Lent {
    std::string take;
    Revision revision = 0;
  };
  // An attempt that has sent items, from the index `first` on, and may yet be given up.
  struct Open {
    std::string step;
    std::uint32_t attempt = 0;
    std::uint64_t first = 0;
  };

  std::string name;
  std::uint64_t count = 0;
  // The revisions of its first item, of its latest, and of the latest that is no reset.
  Revision first = 0;
  Revision latest = 0;
  Revision last = 0;
  // How many messages come after the one that was last given to a take.
  std::uint32_t unread = 0;
  Revision taken_through = 0;
  // The same as of the latest restart. Later messages are kept.
  Revision kept_after = 0;
  std::vector<Lent> lent;  // Oldest first.
  std::vector<Open> open;
};

// Sorted by name, and null when there are none.
using Topics = Shared<std::vector<Topic>>;

// Where an item belongs, and who sent it. An ask has its message's, and so does a take that has
// one. A take that still waits has only the first three fields.
struct Item {
  std::string owner;
  Sequence owner_sequence = 0;
  std::string topic;
  std::uint64_t index = 0;
  Revision revision = 0;
  Time time;
  bool is_message = false;
  std::optional<std::uint64_t> reset_from;
  std::string step;
  std::uint32_t attempt = 0;
  std::string ask;
};

struct Schedule;  // See schedule.h.

// The parts of a record that a plain deferred lacks.
struct Details {
  // What steps of the clock have added to the time of its creation. Callback URLs are signed with
  // the original.
  Duration create_time_moved{0};
  // When a timer fulfils, silence has lasted too long, a back-off or a delay ends, or a schedule
  // has work.
  Time fire_time = kNever;
  // The longest silence that a deferred or a lease is allowed; zero for any.
  Duration heartbeat{0};
  Tags tags;
  Shared<Join> join;
  Shared<Step> step;
  Shared<Adoption> adoption;
  Shared<Family> family;  // Null if it has no parent and has had no child.
  Shared<Run> run;
  Shared<Operation> operation;
  Topics topics;
  Shared<Item> item;
  std::shared_ptr<const Schedule> schedule;

  bool operator==(const Details&) const = default;
};

inline const Details kNoDetails;

struct Record {
  Id id;
  Sequence sequence = 0;
  Time create_time;
  Time deadline = kNever;
  Digest digest{};
  Shared<Settlement> settlement;
  Shared<Details> details;  // It may be null in place of the defaults.
  Kind kind = Kind::kDeferred;
  // Made by create_missing, and not yet claimed by a create.
  bool implicit : 1 = false;
  // Claimed after it settled, so its settlement was streamed without its tags.
  bool claimed_late : 1 = false;
  // That claim gave it its parent, so its settlement was streamed without that too.
  bool parent_came_late : 1 = false;
  // Whether the deadline, and the time of a timer or a delayed task, were given as durations. Those
  // move when the clock steps, and fixed times do not.
  bool deadline_is_relative : 1 = false;
  bool timer_is_relative : 1 = false;

  [[nodiscard]] const Details& Read() const { return details ? *details : kNoDetails; }
  // Copies of the record do not see what is written through this.
  [[nodiscard]] Details& Edit() { return details.Own(); }
  void SetDetails(Details all) { details = all == kNoDetails ? nullptr : Shared(std::move(all)); }
  void SetLabels(Tags new_tags, Shared<Family> new_family) {
    if (!details && !new_tags && !new_family) return;
    Edit().tags = std::move(new_tags);
    Edit().family = std::move(new_family);
  }

  [[nodiscard]] const Duration& create_time_moved() const { return Read().create_time_moved; }
  [[nodiscard]] const Time& fire_time() const { return Read().fire_time; }
  [[nodiscard]] const Duration& heartbeat() const { return Read().heartbeat; }
  [[nodiscard]] const Tags& tags() const { return Read().tags; }
  [[nodiscard]] const Shared<Join>& join() const { return Read().join; }
  [[nodiscard]] const Shared<Step>& step() const { return Read().step; }
  [[nodiscard]] const Shared<Adoption>& adoption() const { return Read().adoption; }
  [[nodiscard]] const Shared<Family>& family() const { return Read().family; }
  [[nodiscard]] const Shared<Run>& run() const { return Read().run; }
  [[nodiscard]] const Shared<Operation>& operation() const { return Read().operation; }
  [[nodiscard]] const Topics& topics() const { return Read().topics; }
  [[nodiscard]] const Shared<Item>& item() const { return Read().item; }
  [[nodiscard]] const Schedule* schedule() const { return Read().schedule.get(); }

  // Whether it fulfils when its fire time comes.
  [[nodiscard]] bool fires() const { return kind == Kind::kTimer || kind == Kind::kTake; }
  [[nodiscard]] bool is_undo() const { return run() && run()->undoes; }
  [[nodiscard]] bool is_ask() const { return kind == Kind::kDeferred && item(); }
  // Whether it is left pending when an ancestor settles. A step with an undo is, so that what its
  // body gives can still be stored.
  [[nodiscard]] bool outlives_parent() const {
    return kind == Kind::kFinally || (operation() && operation()->has_undo);
  }

  [[nodiscard]] bool has_parent() const { return family() && !family()->parent.empty(); }
  [[nodiscard]] std::uint32_t children() const { return family() ? family()->children : 0; }
  [[nodiscard]] bool IsChildOf(const Record& parent) const {
    return family() && family()->parent_sequence == parent.sequence;
  }
  // Whether this child of a run belongs to a round that has ended.
  [[nodiscard]] bool IsOfEarlierRound(const Record& parent) const {
    const Run* its = parent.run().get();
    return its != nullptr &&
           (operation() ? operation()->restarts < its->restarts : sequence <= its->restarted_at);
  }
  [[nodiscard]] std::uint32_t children_of_round() const {
    return children() - std::min(children(), run() ? run()->earlier_children : 0);
  }
  // When it settled, or else when it was made.
  [[nodiscard]] Time time() const { return settlement ? settlement->time : create_time; }

  [[nodiscard]] bool has_inputs() const {
    return join() || (step() && step()->submitted_size > 0 && !is_undo());
  }
  // Where its inputs or its submitted value are stored. The step that undoes a run has that run's.
  [[nodiscard]] Sequence input_list() const {
    if (run() && run()->input_list != 0) return run()->input_list;
    return is_undo() ? family()->parent_sequence : sequence;
  }
  // Estimates of what is stored beside the record, before any compression.
  [[nodiscard]] std::uint64_t InputBytes() const {
    constexpr std::uint64_t kUsualIdBytes = 32;
    if (join()) return join()->input_count * kUsualIdBytes;
    return step() ? step()->submitted_size : 0;
  }
  [[nodiscard]] std::uint64_t BodyBytes() const {
    if (!settlement || !settlement->has_long_body()) return 0;
    return join() ? join()->input_count * sizeof(Revision) : settlement->value.size;
  }
  [[nodiscard]] State state() const { return settlement ? settlement->state : State::kPending; }
};

}  // namespace promised::engine
