#pragma once

// What one caller waits for, each under a number of the caller's choosing: a
// promise to settle, or a queue to have tasks.
//
//   Open ──► a job looks ──► Looked ──► an answer, or out of time ──► deliver
//                 ▲            │ nothing yet                            ▲
//                 │            ├──► the promise settles ────────────────┘
//                 └────────────┴──► the queue has tasks, or max_wait passes
//
// Thread-safe, and must be owned by a shared_ptr.

#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <string>

#include "absl/container/flat_hash_map.h"
#include "absl/status/statusor.h"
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
};

class Waits : public std::enable_shared_from_this<Waits> {
 public:
  struct Terms {
    std::string id;
    bool allow_missing = false;
    // Zero once it has passed.
    std::optional<engine::Duration> max_wait;
    // If this is set, there is no id.
    std::unique_ptr<engine::Lease> lease;

    [[nodiscard]] engine::Command Look() const;
  };
  static Terms TermsOf(const v1::WaitRequest& request);
  static Terms TermsOf(const v1::LeaseRequest& request);

  // Tells a wait from an earlier one that had its number.
  struct Handle {
    std::uint64_t number = 0;
    std::uint64_t serial = 0;
  };

  // `deliver` runs on the wait's commit loop, at most once for each wait.
  Waits(Context& context, std::function<void(Delivery)> deliver)
      : context_(context), deliver_(std::move(deliver)) {}
  ~Waits() { StopAll(); }

  // The caller must then run Terms::Look() in a job on `loop`, and call Looked()
  // from that job's completion.
  absl::StatusOr<Handle> Open(std::uint64_t number, std::shared_ptr<CommitLoop> loop, Terms terms);
  void Looked(Handle handle, engine::Answer answer);
  // Does that with a job of its own.
  void Look(Handle handle);

  // True if this ended a wait, with nothing delivered. A lease may have been
  // given tasks by now, so it runs out of time instead.
  bool Stop(std::uint64_t number);
  // Delivers nothing.
  void StopAll();

 private:
  struct Wait {
    std::uint64_t serial = 0;
    std::shared_ptr<CommitLoop> loop;
    Terms terms;
    Quota::Share share;
    std::uint64_t ticket = 0;  // Among the subscribers, or the idle workers.
    Scheduler::Timer timer;
  };

  // Null if the wait has ended. Needs the lock.
  Wait* Find(Handle handle);
  void Subscribe(Handle handle, Wait& wait);
  void RunOutOfTime(Handle handle);
  void End(Handle handle, engine::Answer answer, bool still_subscribed);
  void Withdraw(const Wait& wait);

  Context& context_;
  const std::function<void(Delivery)> deliver_;
  std::mutex mutex_;  // Guards the rest.
  absl::flat_hash_map<std::uint64_t, Wait> waits_;
  std::uint64_t serials_ = 0;
};

}  // namespace promised::server
