#pragma once

// The open waits of one caller, each under a number of the caller's choosing.
//
//   Open ──► a job reads the promise ──► Looked ──► settled or unknown ─────► deliver
//                                          │ pending                            ▲
//                                          ├──► it settles ─────────────────────┤
//                                          └──► max_wait passes ──► read again ─┘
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
#include "server/commit_loop.h"
#include "server/context.h"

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
    std::optional<engine::Duration> max_wait;
  };
  static Terms TermsOf(const v1::WaitRequest& request);

  // Tells a wait from an earlier one that had its number.
  struct Handle {
    std::uint64_t number = 0;
    std::uint64_t serial = 0;
  };

  // `deliver` runs on the wait's commit loop, at most once for each wait.
  Waits(Context& context, std::function<void(Delivery)> deliver)
      : context_(context), deliver_(std::move(deliver)) {}
  ~Waits() { StopAll(); }

  // The caller must then read the promise in a job on `loop`, and call Looked()
  // from that job's completion.
  absl::StatusOr<Handle> Open(std::uint64_t number, std::shared_ptr<CommitLoop> loop, Terms terms);
  void Looked(Handle handle, engine::Answer answer);
  // Does that with a job of its own.
  void Look(Handle handle);

  // These deliver nothing. The first tells whether the wait was open.
  bool Stop(std::uint64_t number);
  void StopAll();

 private:
  struct Wait {
    std::uint64_t serial = 0;
    std::shared_ptr<CommitLoop> loop;
    Terms terms;
    Quota::Share share;
    Subscribers::Ticket ticket = 0;
    Scheduler::Timer timer;
  };

  // Null if the wait has ended. Needs the lock.
  Wait* Find(Handle handle);
  void End(Handle handle, engine::Answer answer, bool still_subscribed);
  void Withdraw(const Wait& wait);

  Context& context_;
  const std::function<void(Delivery)> deliver_;
  std::mutex mutex_;  // Guards the rest.
  absl::flat_hash_map<std::uint64_t, Wait> waits_;
  std::uint64_t serials_ = 0;
};

}  // namespace promised::server
