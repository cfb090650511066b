#pragma once

// The waits and watches that are to be told of one namespace's next settlements. Thread-safe.
//
// Callbacks run on the commit loop, so they must be quick. They run outside the
// lock: one may call back in, and one may still run just after its removal.

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "absl/container/btree_map.h"
#include "absl/functional/any_invocable.h"
#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "core/checks/mutex.h"
#include "server/commit/idle_watches.h"
#include "server/store/store.h"

namespace promised::server {

class Subscribers {
 public:
  using Ticket = std::uint64_t;

  // Called once: with the settled promise, or with why the wait was cut off.
  using Waiter = absl::AnyInvocable<void(absl::StatusOr<const Record*>)>;

  // Call it only from a job's callback, so that the promise cannot settle between the job's read of
  // it and the start of the wait.
  Ticket AddWaiter(std::string id, Waiter waiter);
  void RemoveWaiter(std::string_view id, Ticket ticket);
  // A waiter for this, in place of an id, is called with the run's next child that settles, other
  // than by the end of a local step's body, or with the run itself. No id has a control character.
  static std::string ChildrenOf(std::string_view run) { return std::string(run) + '\n'; }

  // A waiter for this is called with the topic's next item, or with its owner once that settles.
  static std::string ItemsOf(std::string_view owner, std::string_view topic) {
    return ChildrenOf(owner).append(topic);
  }

  // Returns no ticket if later revisions have been published already. Fails between CutOff and
  // Resume.
  absl::StatusOr<std::optional<Ticket>> AddIdleWatch(IdleWatch watch);
  // Returns the revision that `wake` would have been given, or zero if it has been called.
  Revision RemoveIdleWatch(Ticket ticket);

  // Every waiter for a revision up to this one has been called.
  [[nodiscard]] Revision published() const;

  // The commit loop calls this with the durable settlements after one revision and through another,
  // less any that have been deleted.
  void Publish(Records settled, Revision after, Revision through);

  // Ends the waits for some ids.
  void CutOff(std::span<const std::string> ids, const absl::Status& why);
  // The commit loop calls this if it may have missed settlements. It ends every wait, and refuses
  // new ones until Resume.
  void CutOff(const absl::Status& why);
  void Resume(Revision revision);

 private:
  using Key = std::pair<std::string, Ticket>;
  struct ByIdThenTicket {
    using is_transparent = void;
    using View = std::pair<std::string_view, Ticket>;
    bool operator()(View a, View b) const { return a < b; }
  };

  // Removes the waiters for a key, and gives each to `take`. With Keys::kAndBelow, the key is an
  // id, and those for its children and its items go too.
  enum class Keys : std::uint8_t { kExact, kAndBelow };
  void TakeWaiters(std::string_view key, Keys keys, absl::FunctionRef<void(Waiter)> take)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  mutable Mutex mutex_;
  Ticket tickets_ ABSL_GUARDED_BY(mutex_) = 0;
  absl::btree_map<Key, Waiter, ByIdThenTicket> waiters_ ABSL_GUARDED_BY(mutex_);
  IdleWatches idle_watches_ ABSL_GUARDED_BY(mutex_);
  Revision published_ ABSL_GUARDED_BY(mutex_) = 0;
  absl::Status cut_off_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace promised::server
