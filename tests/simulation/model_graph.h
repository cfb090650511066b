#pragma once

// The model's promises, and how one settlement leads to others. It is written
// to be plainly right: it recurses, scans, copies values and frees nothing.

#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "promised/v1/promised.pb.h"
#include "tests/simulation/turn.h"

namespace promised::test {

inline constexpr Micros kNoTime = Micros::max();

struct ModelOutcome {
  v1::Cause cause = v1::CAUSE_UNSPECIFIED;
  // As Show gives it.
  std::string value = "-";
  std::string origin;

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
  // When a timer fires, a lease lapses or a back-off ends.
  Micros alarm = kNoTime;
  int server_starts_when_made = 0;
  bool has_timeout = false;  // The deadline was given as a duration.
  // Set once it has a timeout or is a timer. `age` is by the namespace's clock.
  struct Began {
    Micros age;
    ClockFacts facts;
  };
  std::optional<Began> began;
  Micros heartbeat{};
  std::map<std::string, std::string> tags;
  ModelPromise* adopted = nullptr;
  std::vector<std::function<void()>> reactions;

  std::uint64_t revision = 0;
  Micros settled{};
  ClockFacts facts_when_settled;
  std::map<std::string, std::string> tags_when_settled;
  ModelOutcome outcome;

  // A join's inputs, or a step's source.
  std::vector<ModelPromise*> inputs;
  v1::JoinRequest join;
  // Indexes into `inputs`, in the order that the join heard of them.
  std::vector<std::size_t> arrivals;

  v1::StepRequest step;
  v1::Stage stage = v1::STAGE_UNSPECIFIED;
  ModelOutcome task_input;
  std::string task_queue;
  std::uint32_t attempts = 0;
  std::uint64_t token = 0;
  std::string lease_key;
  std::string last_retry;

  [[nodiscard]] bool pending() const { return revision == 0; }
  [[nodiscard]] v1::Promise ToMessage() const;
  // As waiters and watchers were told of it.
  [[nodiscard]] v1::Promise AsItSettled() const;
};

class ModelGraph {
 public:
  // Null if the id is unknown.
  [[nodiscard]] ModelPromise* Find(const std::string& id) const;
  ModelPromise& FindOrMake(const std::string& id);

  void Settle(ModelPromise& promise, ModelOutcome outcome);
  void Reject(ModelPromise& promise, v1::Cause cause, std::string reason = "-");
  void Adopt(ModelPromise& promise, ModelPromise& target);
  // These two start a promise that has its inputs.
  void StartJoin(ModelPromise& join);
  void StartStep(ModelPromise& step);
  void RunReactions();

  Micros now{};
  ClockFacts facts;
  // Those that retention has not dropped.
  std::map<std::string, ModelPromise*> kept;
  // These are in the order of creation, of revisions, and of first being queued.
  std::vector<ModelPromise*> pending;
  std::vector<const ModelPromise*> history;
  std::vector<ModelPromise*> tasks;

 private:
  // Reacts once `source` has settled, unless `owner` has by then.
  void Link(ModelPromise& owner, ModelPromise& source, std::function<void()> reaction);
  void Arrive(ModelPromise& join, std::size_t index);
  void Enqueue(ModelPromise& step, const std::string& queue, const ModelOutcome& input);

  std::deque<ModelPromise> promises_;
  std::deque<std::function<void()>> reactions_;
};

}  // namespace promised::test
