#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "absl/functional/any_invocable.h"
#include "client/cpp/api/connection.h"
#include "client/cpp/worker/heartbeat_sender.h"
#include "promised/completion.h"
#include "promised/outcome.h"
#include "promised/step_body.h"
#include "promised/v1/promised.pb.h"
#include "promised/worker.h"

namespace promised::remote {

class Outbox;

// A lease that this worker holds on one task. The public Task refers to it.
struct HeldLease {
  // Runs `on_withdrawn` on the loop, at most once. The worker's thread only.
  void GiveNotice();

  // These do not change once the worker has been given it.
  std::string id;
  std::string source;
  std::string decided_by;
  std::string parent;
  Tags tags;
  std::string group;
  std::string schedule;
  std::optional<absl::Time> scheduled_time;
  std::string traceparent;
  std::string tracestate;
  std::uint64_t token = 0;
  std::uint32_t attempt = 0;
  std::uint32_t child_count = 0;
  bool hold = false;
  bool test_clock = false;
  absl::Duration lease;
  absl::Duration timeout_at = absl::InfiniteDuration();  // By SteadyNow.
  std::optional<v1::RunDetail> run;

  // The worker turns the one into the other on its loop, before the handler runs.
  std::optional<Snapshot> stored_input;
  std::optional<Outcome<Value>> input;

  std::atomic<bool> withdrawn = false;
  // If such a run is rejected, its undos wait for the lease to end. So the lease is renewed even
  // after it is withdrawn, and ended once its handler has answered.
  std::atomic<bool> has_undo = false;

  // These belong to the worker's thread.
  std::weak_ptr<Connection> connection;
  std::shared_ptr<Outbox> outbox;  // Null until a plain handler sends.
  bool running = false;
  bool handed_back = false;
  absl::AnyInvocable<void()> on_withdrawn;
  // A worker of durable functions that is stopped calls this, and the handler hands the task back.
  bool stopping = false;
  absl::AnyInvocable<void()> on_stop;
};

// Takes the task's input as a snapshot of its source, which is the form that Fetch takes.
Snapshot TakeSource(v1::Task& task);

// This code cannot decode something that a run has stored, so the run is held as diverged.
class UnfitPast : public RetryError {
 public:
  using RetryError::RetryError;
};

// The answer to a task whose attempt has failed for a reason other than its handler's. It heeds the
// pause of a RetryError, also of one that a codec threw.
Completion RetryAfter(const Reason& failure, std::string_view preface = "");

// The half of a worker that talks to the server: it leases tasks while there is room for them,
// keeps them, and delivers their answers. The public calls are for any thread. The rest, and the
// handlers, are the transport's.
class Leases : public std::enable_shared_from_this<Leases> {
 public:
  struct Handlers {
    // Each task takes up room until Finish is called for it.
    absl::AnyInvocable<void(std::shared_ptr<HeldLease>)> on_task;
    absl::AnyInvocable<void(std::shared_ptr<HeldLease>)> on_withdrawn;
    absl::AnyInvocable<void(absl::Status)> on_drained;
  };

  Leases(Connection& connection, std::string queue, const WorkerOptions& options,
         Handlers handlers);

  // Has it take the runs of a durable function, and announces any version. Call it before Start.
  void ServeVersion(std::uint32_t version);

  void Start();
  void Finish(std::uint64_t token, Completion completion);
  void Drain();

  // Drains, and hands every task back. The owner must call this before letting go.
  void Stop();

 private:
  struct Held {
    std::shared_ptr<HeldLease> lease;
    // It is null until the task has run for kYoungTaskAge.
    std::shared_ptr<HeartbeatSender> sender;
    bool lost = false;  // The server would refuse any answer.
  };

  void KeepAnnouncing();
  void Announce(bool leaving);
  void AdvanceSoon();
  void Advance();
  void OnLeased(const absl::StatusOr<SessionReply>& reply);
  void Hold(v1::Task& task);
  void Guard(Held& held);
  void WithdrawAtTimeout(std::uint64_t token);
  void Lose(std::uint64_t token);
  void RenewForUndo(std::uint64_t token);
  void Release(std::uint64_t token, const Completion& completion);
  void HandBack(std::uint64_t token);
  void Deliver(const std::shared_ptr<HeldLease>& lease, const Completion& completion,
               bool is_refusal);
  void StopLeasing(const absl::Status& status);

  Connection& connection_;
  const std::uint32_t concurrency_;
  std::uint64_t tasks_left_;
  Handlers handlers_;
  v1::LeaseRequest request_;

  std::unordered_map<std::uint64_t, Held> held_;  // By token.
  std::uint64_t delivering_ = 0;                  // Answers that the server has not acknowledged.
  bool leasing_ = false;                          // A call is open, or is waiting to be retried.
  std::uint64_t lease_call_ = 0;
  bool announcing_ = false;  // An announcement has not been answered.
  bool announced_ = false;   // The server is to be told when the worker leaves.
  bool advancing_ = false;
  bool draining_ = false;
  bool stopped_ = false;
  absl::Status status_;
};

}  // namespace promised::remote
