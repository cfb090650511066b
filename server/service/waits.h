#pragma once

// The open waits of one caller, each under a number that the caller chose. A wait is for a promise
// to settle, for a queue to have tasks, for a run's journal to have a new outcome, or for an item.
//
//   Open ──► a job checks ──► OnChecked ──► an answer, or a timeout ──► deliver
//                 ▲               │ nothing yet                           ▲
//                 │               ├──► the promise settles ───────────────┘
//                 └───────────────┴──► the queue has tasks, or max_wait passes
//
// Thread-safe, and must be owned by a shared_ptr.

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "absl/container/flat_hash_map.h"
#include "absl/status/statusor.h"
#include "core/checks/mutex.h"
#include "core/engine/command.h"
#include "promised/v1/promised.pb.h"
#include "server/commit/commit_loop.h"
#include "server/commit/context.h"

namespace promised::server {

// An answer on its way to a caller.
struct Delivery {
  std::uint64_t number = 0;
  std::shared_ptr<CommitLoop> loop;
  // For a wait whose max_wait ran out before its id appeared, OK with no record.
  engine::Answer answer;
  // A wait counts as open until its caller has taken the answer.
  Quota::Share share;
  // The caller has asked for a brief answer, which is left with nothing but its result.
  bool is_only_result = false;
};

class Waits : public std::enable_shared_from_this<Waits> {
 public:
  struct Spec {
    std::string id;
    bool allow_missing = false;
    // Zero once it has passed.
    std::optional<engine::Duration> max_wait;
    // If this is set, there is no id.
    std::unique_ptr<engine::Lease> lease;
    // If this is set, the id is that of the run's children: see Subscribers::ChildrenOf.
    std::unique_ptr<engine::ReadJournal> read;
    // If this is set, the id is that of the topic's items: see Subscribers::ItemsOf.
    std::unique_ptr<engine::ReadTopic> topic;
    // The promise is delivered without its details. An item needs those, but no wait can name one.
    bool is_brief = false;

    // Whether the answer to its check ends the wait.
    [[nodiscard]] bool IsMetBy(const engine::Answer& answer) const;

    [[nodiscard]] engine::Command Check() const;
  };
  static Spec SpecOf(const v1::WaitRequest& request);
  static Spec SpecOf(const v1::LeaseRequest& request);
  static Spec SpecOf(const v1::ReadJournalRequest& request);
  static absl::StatusOr<Spec> SpecOf(const v1::ReadTopicRequest& request);

  // The serial distinguishes a wait from an earlier one that had the same number.
  struct Handle {
    std::uint64_t number = 0;
    std::uint64_t serial = 0;
  };

  // `deliver` runs on the wait's commit loop, at most once for each wait.
  Waits(Context& context, std::function<void(Delivery)> deliver)
      : context_(context), deliver_(std::move(deliver)) {}
  ~Waits() { StopAll(); }

  // The caller must then run Spec::Check() in a job on `loop`, and call OnChecked()
  // from that job's completion.
  absl::StatusOr<Handle> Open(std::uint64_t number, std::shared_ptr<CommitLoop> loop, Spec spec);
  void OnChecked(Handle handle, engine::Answer answer);
  // Runs the check in a job of its own.
  void Check(Handle handle);

  // Returns true if this ended a wait, in which case nothing is delivered. A lease may have been
  // given tasks by now, so it is timed out and still gets its answer.
  bool Stop(std::uint64_t number);
  // Delivers nothing.
  void StopAll();

 private:
  struct Wait {
    std::uint64_t serial = 0;
    std::shared_ptr<CommitLoop> loop;
    Spec spec;
    Quota::Share share;
    std::uint64_t ticket = 0;  // Among the subscribers, or the idle workers.
    Scheduler::Timer timer;
  };

  // Returns null if the wait has ended.
  Wait* Find(Handle handle) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Subscribe(Handle handle, Wait& wait) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Ends the read of a topic if this is the item that it wants, and otherwise checks it again.
  void OnTopicChanged(Handle handle, const Record& settled);
  void TimeOut(Handle handle);
  void End(Handle handle, engine::Answer answer, bool still_subscribed);
  void Withdraw(const Wait& wait);

  Context& context_;
  const std::function<void(Delivery)> deliver_;
  Mutex mutex_;
  absl::flat_hash_map<std::uint64_t, Wait> waits_ ABSL_GUARDED_BY(mutex_);
  std::uint64_t serials_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace promised::server
