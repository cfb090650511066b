#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <unordered_map>
#include <utility>
#include <vector>

#include "client/cpp/durable/calls.h"
#include "client/cpp/durable/journal_copy.h"
#include "client/cpp/durable/run_operation.h"
#include "promised/codec.h"
#include "promised/durable.h"
#include "promised/loop.h"

namespace promised::remote {

using RunFunction = std::function<Promise<Value>(const RunContext&, const Value&)>;

struct RunInputs {
  std::string id;
  Tags tags;
  std::string group;
  std::optional<absl::Time> scheduled_time;
  Outcome<Value> input;
  std::shared_ptr<const Codec> codec;
  // As in ServeOptions. Null for a replay with no lease.
  std::function<void(const std::string&, const Reason&)> on_error = nullptr;
};

// One call of a durable function, from its top: the operations that it has begun, and the queue of
// outcomes that it is still to be handed. It makes no call to the server but to fetch a value. For
// the loop's thread.
class Execution : public std::enable_shared_from_this<Execution> {
 public:
  // The function's coroutines and its execution hold one another. Once the last Owner is gone, the
  // coroutines are destroyed.
  using Owner = std::shared_ptr<Execution>;
  // By RunOperation::number.
  using Operations = std::map<std::size_t, RunOperation*>;

  static Owner Make(RunInputs its_inputs);
  explicit Execution(RunInputs its_inputs) : inputs(std::move(its_inputs)) {}

  void Start(const RunFunction& function);
  // Fulfils once the function has run until it blocks.
  Promise<void> Blocked();
  // Whether neither it nor a body can have anything left to run, so that Blocked is not needed.
  [[nodiscard]] bool is_still() const { return !in_turn_ && !has_acted_ && bodies == 0; }

  // These are the function's, and throw a StatusError for misuse.
  Promise<Value> Begin(const std::string& name, Plan plan);
  // Begins the next operation of a series, whose names are such as "take#TOPIC#" and a number.
  Promise<Value> BeginNext(const std::string& series, Plan plan);
  [[nodiscard]] std::size_t CountOf(const std::string& series) const;
  // What a write carries for `value`. With a codec it is checked later, once it has been encoded.
  [[nodiscard]] v1::Value Checked(const char* field, const Value& value) const;
  // The reason with which the function must end, for the run to restart.
  Reason MarkerFor(const Value& input);
  bool Patched(const std::string& name);

  // Takes the entries out of a part of the journal.
  void Learn(v1::Journal& part);
  // Takes the place of the entry of a step whose value the server has stored and handed over.
  void LearnResult(const std::string& step, const Value& stored);
  // Orders the queue again, since the journal has new events.
  void Reorder();

  // The operation that is to be handed over next, whether or not it has its outcome yet; or null.
  [[nodiscard]] RunOperation* next() const {
    return queue_.empty() ? nullptr : queue_.begin()->second;
  }
  // Hands over the outcome of an operation, or no value if it has none. The caller must be an
  // owner. It throws or rejects, and hands nothing over, if the outcome cannot be decoded.
  Promise<void> HandOver(RunOperation& operation, Calls& calls);

  // The name of a stored operation that the function has not begun, or empty. Others may have made
  // a promise.
  [[nodiscard]] std::string Unreached() const;

  // The steps and calls that a retry is to repeat, now that the function has thrown `error`: those
  // that it came from, the one that was handed over last, and those that it never saw fail.
  [[nodiscard]] std::vector<std::string> FailuresBehind(const Reason& error) const;

  // As in RunContext.
  [[nodiscard]] bool withdrawn() const { return withdrawn_ || (lease && lease->withdrawn); }
  void OnWithdrawn(absl::AnyInvocable<void()> notice);
  void Withdraw();

  const RunInputs inputs;
  JournalCopy journal;
  Operations outstanding;  // Those that the function has begun, and has not been handed.
  Operations unmade;       // Those of them that may have to be made, or have their bodies started.
  std::optional<Outcome<Value>> end;  // How the function has ended, once it has.
  bool restarts = false;              // If so, `end` has the next round's input.
  // Whether it has begun something whose outcome may go before those in the queue.
  bool has_unplaced = false;
  std::size_t bodies = 0;  // How many are running.
  // Is told when the function begins an operation or ends. While it is null, none can begin.
  std::function<void()> on_activity;
  bool is_spoilt = false;                  // The function has tried to then, so it cannot go on.
  std::shared_ptr<const HeldLease> lease;  // Null unless a worker is driving it.

 private:
  void End(const Outcome<Value>& outcome);
  bool MayBegin();
  void Note(const std::string& name, v1::OperationType begins);
  RunOperation& Named(const std::string& name);
  // Puts an operation that has begun where its entry and the journal say that it belongs.
  void File(RunOperation& operation);
  void Decode(RunOperation& operation, const Snapshot& stored);
  void Deliver(RunOperation& operation, const Outcome<Value>& outcome);
  void Forsake();

  const LoopHandle loop_ = Loop::Current().handle();
  std::unordered_map<std::string, RunOperation> operations_;
  // By rank and then by number.
  std::map<std::pair<std::uint64_t, std::size_t>, RunOperation*> queue_;
  std::map<std::string, bool> patches_;
  std::map<std::string, std::size_t> series_;  // How many of each have begun.
  // The steps and calls that were handed over as failed, by the origins of their errors.
  std::multimap<std::string, std::string> failures_;
  std::string last_failure_;
  std::size_t begun_ = 0;
  bool in_turn_ = false;    // Whether the function itself is running, and not a body.
  bool has_acted_ = false;  // Since it was last seen to be blocked.
  bool has_marker_ = false;
  bool withdrawn_ = false;
  std::vector<absl::AnyInvocable<void()>> notices_;
};

// Throws INVALID_ARGUMENT.
[[noreturn]] void Refuse(const std::string& message);
void ThrowIfError(const absl::Status& status);

}  // namespace promised::remote
