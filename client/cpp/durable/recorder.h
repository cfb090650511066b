#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <optional>
#include <span>

#include "client/cpp/durable/attempt.h"
#include "client/cpp/durable/calls.h"
#include "client/cpp/durable/execution.h"
#include "promised/v1/promised.pb.h"

namespace promised::remote {

using Actions = google::protobuf::RepeatedPtrField<v1::Action>;

// Keeps the server's journal and an execution's copy of it in step, under one lease. It must last
// until the promises that it gives have settled.
class Recorder {
 public:
  Recorder(Calls& calls, const HeldLease& lease, Execution& execution)
      : calls_(calls), lease_(lease), execution_(execution), journal_(execution.journal) {}

  // Reads what the run has done, for an execution that starts from the top.
  Promise<void> Load();
  // Reads what has happened since an execution was suspended.
  Promise<void> CatchUp();

  // Whether the server has all the events that must be on record before a plain step starts.
  [[nodiscard]] bool allows_bodies() const;
  [[nodiscard]] bool is_complete() const {
    return !journal_.departed && journal_.recorded == journal_.trace.size();
  }

  // Sends the new events with some actions, and gives false if the run is no longer this worker's.
  // With `may_hand_over`, the server may put the one step that ends here next in the journal, if
  // the function waits for nothing else.
  Promise<bool> Record(Actions actions, bool may_hand_over);
  // The record that goes with the task's answer; null if there is nothing to record. The execution
  // must not have departed.
  [[nodiscard]] std::shared_ptr<const v1::RecordRequest> MakeLast(Actions actions) const;
  // Says that bodies are running, and waits for no answer. What is lost goes with the next record.
  void Mention(std::span<const Attempt* const> attempts);
  // Stores the ends of steps with undos, after the run has been rejected.
  Promise<void> RecordLate(Actions actions);

  // Waits for outcomes that others bring about, and calls `on_news` when TakeNews has some.
  void Follow(std::function<void()> on_news);
  // News is taken in only between records, whose answers might otherwise overwrite it. This throws
  // if the server has refused the wait.
  void TakeNews();

 private:
  struct Following {
    std::function<void()> on_news;
    std::optional<Outcome<Calls::Read>> news;
  };

  [[nodiscard]] std::shared_ptr<v1::Operation> MakeRecord(Actions actions) const;
  [[nodiscard]] v1::ReadJournalRequest MakeRead(std::optional<std::size_t> after_position) const;
  void Learn(v1::Journal& part);

  Calls& calls_;
  const HeldLease& lease_;
  Execution& execution_;
  JournalCopy& journal_;
  // The position from which bodies may start before their beginnings are recorded.
  std::optional<std::size_t> open_turn_;
  // The position up to which events have been sent, whether or not the server has answered.
  std::size_t sent_ = 0;
  std::shared_ptr<Following> following_;
};

}  // namespace promised::remote
