#pragma once

// One promise of the model, with all that any kind may have.

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "promised/v1/promised.pb.h"
#include "tests/simulation/model_run.h"
#include "tests/simulation/model_schedule.h"
#include "tests/simulation/model_topic.h"
#include "tests/simulation/turn.h"

namespace promised::test {

inline constexpr Micros kNoTime = Micros::max();

struct ModelOutcome {
  v1::Cause cause = v1::CAUSE_UNSPECIFIED;
  // As Show gives it.
  std::string value = "-";
  std::string origin;
  // The promise that the value was first given to; null if there is no value.
  const ModelPromise* holder = nullptr;

  [[nodiscard]] bool rejected() const { return cause != v1::CAUSE_UNSPECIFIED; }
  void CopyTo(auto& message) const {
    message.set_state(rejected() ? v1::STATE_REJECTED : v1::STATE_FULFILLED);
    message.set_cause(cause);
    message.set_origin(origin);
    (rejected() ? message.mutable_reason() : message.mutable_value())->set_text(value);
  }
};

struct ModelPromise {
  std::string id;
  v1::Kind kind = v1::KIND_DEFERRED;
  bool implicit = true;
  // The requests whose repeats are duplicates, serialized.
  std::set<std::string> writes;
  Micros made{};
  Micros deadline = kNoTime;
  // When a timer fires, a lease lapses, a back-off or a delay ends, or a schedule has work.
  Micros alarm = kNoTime;
  // The alarm, if this turn has found it too soon to judge that silence.
  Micros open_silence = kNoTime;
  // The bounds of an alarm that the server picks. It counts if the turn ends in this stage.
  struct Leeway {
    v1::Stage stage;
    Micros earliest;
    Micros latest;
  };
  std::optional<Leeway> leeway;
  int server_starts_when_made = 0;
  bool has_timeout = false;  // The deadline was given as a duration.
  // Set while it has a timeout, is a timer or waits for a duration. `age` is by the namespace's
  // clock.
  struct Began {
    Micros age;
    ClockFacts facts;
  };
  std::optional<Began> began;
  Micros heartbeat{};
  std::map<std::string, std::string> tags;
  ModelPromise* adopted = nullptr;
  std::vector<std::function<void()>> reactions;
  ModelPromise* parent = nullptr;
  std::uint32_t child_count = 0;
  // It is not gone by retention or deletion.
  bool kept = true;
  // Its place in the order of creation, and the next promise that was given its id.
  std::size_t number = 0;
  const ModelPromise* successor = nullptr;
  // Which of the namespace's deletions took it, from 1. Zero if none has.
  int deleted_by = 0;

  std::uint64_t revision = 0;
  Micros settled{};
  ClockFacts facts_when_settled;
  std::map<std::string, std::string> tags_when_settled;
  const ModelPromise* parent_when_settled = nullptr;
  // The promise that then had its parent's id.
  const ModelPromise* namesake_when_settled = nullptr;
  ModelOutcome outcome;

  // A join's inputs, or a step's source.
  std::vector<ModelPromise*> inputs;
  v1::JoinRequest join;
  // Indexes into `inputs`, in the order that the join heard of them.
  std::vector<std::size_t> arrivals;
  // The inputs whose outcomes are in the list that the join settled with.
  std::vector<ModelPromise*> items;

  v1::StepRequest step;
  v1::Stage stage = v1::STAGE_UNSPECIFIED;
  ModelOutcome task_input;
  std::string task_queue;
  std::uint32_t attempts = 0;
  bool has_extension = false;  // Whether a heartbeat of the latest lease had `extend`.
  bool progressed = false;     // Whether a write that the latest lease fenced was applied.
  int lapses_in_a_row = 0;     // Of its attempts, since one last ended in another way.
  std::uint64_t token = 0;
  std::string lease_key;
  Micros attempt_deadline = kNoTime;
  std::vector<ModelAttempt> history;
  // The latest answer that left it pending, and the latest Retry that had a key, serialized.
  std::string last_answer;
  std::string last_retry;
  bool delayed_for_duration = false;
  std::vector<ModelPromise*> awaited;
  // As the latest commit that wrote it left it.
  Turn::Task stored;

  // Against its group's limit on runs: it has been leased, or it undoes a run.
  bool counts_as_run = false;
  bool has_begun = false;  // It has been leased or moved.
  // The version that it is on if it has begun, and otherwise the least that may begin it.
  std::uint32_t version = 0;
  std::optional<ModelRun> run;
  std::optional<ModelOperation> operation;
  ModelPromise* pause_of = nullptr;  // The local step whose back-off this timer is.
  bool marks_restart = false;

  std::optional<ModelSchedule> schedule;
  // Set on a schedule's run.
  struct Scheduled {
    const ModelPromise* by;
    Micros time;
  };
  std::optional<Scheduled> scheduled;

  std::map<std::string, ModelTopic> topics;
  std::optional<ModelItem> item;
  // That of an ask, or of a take or a ready that has one.
  const ModelPromise* its_message = nullptr;

  [[nodiscard]] bool pending() const { return revision == 0; }
  [[nodiscard]] bool is_step() const { return stage != v1::STAGE_UNSPECIFIED; }
  [[nodiscard]] bool fires() const { return kind == v1::KIND_TIMER || kind == v1::KIND_TAKE; }
  [[nodiscard]] bool is_ask() const { return its_message != nullptr && !operation; }
  // From the code: unread messages are neither shown nor limited once a plain worker has the step.
  [[nodiscard]] bool has_mailbox() const { return is_step() && (run || !has_begun); }
  [[nodiscard]] Micros due() const {
    return alarm == open_silence ? firm_due() : std::min(deadline, alarm);
  }
  // The same, whatever becomes of a silence.
  [[nodiscard]] Micros firm_due() const {
    if (kind == v1::KIND_DEFERRED) return deadline;
    return std::min(deadline, stage == v1::STAGE_LEASED ? attempt_deadline : alarm);
  }
  [[nodiscard]] Micros time() const { return pending() ? made : settled; }
  [[nodiscard]] std::string parent_id() const { return parent != nullptr ? parent->id : ""; }
  // Null if it has no parent, or that is gone.
  [[nodiscard]] ModelPromise* kept_parent() const {
    return parent != nullptr && parent->kept ? parent : nullptr;
  }
  // Null unless it is a run, and the step that runs its undos is pending.
  [[nodiscard]] ModelPromise* pending_undo() const {
    ModelPromise* undo = run ? run->undo : nullptr;
    return undo != nullptr && undo->pending() && undo->kept ? undo : nullptr;
  }
  // Whether it is left pending when an ancestor settles.
  [[nodiscard]] bool cleans_up() const {
    return kind == v1::KIND_FINALLY || (pending() && operation && operation->has_undo);
  }
  // Whether its parent is a run that has restarted since it was made.
  [[nodiscard]] bool IsOfEarlierRound() const;
  // What its handler is given.
  [[nodiscard]] ModelOutcome Input() const;
  // Whether `other` must be kept for as long as this is.
  [[nodiscard]] bool Needs(const ModelPromise& other) const;
  [[nodiscard]] bool Matches(const v1::ListRequest& filters) const;
  [[nodiscard]] v1::Promise ToMessage() const;
  void ShowAttempts(const std::vector<ModelAttempt>& all,
                    google::protobuf::RepeatedPtrField<v1::Attempt>& out) const;
  // For a Task or a StepDetail.
  void ShowSchedule(auto& message) const {
    if (!scheduled) return;
    message.set_schedule(scheduled->by->id);
    *message.mutable_scheduled_time() = ToTimestamp(scheduled->time);
  }
  // As waiters and watchers were told of it.
  [[nodiscard]] v1::Promise AsItSettled() const;
};

}  // namespace promised::test
