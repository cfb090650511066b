#pragma once

// Who is to be told of one namespace's next settlements. Thread-safe.
//
// Callbacks run on the commit loop, so they must be quick. They run outside the
// lock: one may call back in, and one may still run just after its removal.

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "absl/container/btree_map.h"
#include "absl/functional/any_invocable.h"
#include "absl/status/statusor.h"
#include "server/store/store.h"

namespace promised::server {

class Subscribers {
 public:
  using Ticket = std::uint64_t;

  // Called once: with the settled promise, or with why the wait was cut off.
  using Waiter = absl::AnyInvocable<void(absl::StatusOr<const Record*>)>;

  // Only from a job's completion, so that no settlement can slip in between the
  // look at the promise and the start of the wait.
  Ticket AddWaiter(std::string id, Waiter waiter);
  void RemoveWaiter(std::string_view id, Ticket ticket);

  // A watch that has read all that there is, and sleeps until there is more.
  struct Sleeper {
    Revision read_through = 0;
    // Runs under the lock.
    std::function<bool(const Record&)> selects;
    // Called once, with a revision up to which nothing more was selected. If
    // they are few, it also gets the settlements that woke it, to spare it a read.
    absl::AnyInvocable<void(Revision, std::shared_ptr<const Records>)> wake;
  };

  // Nothing, if later revisions have been published. Fails while cut off.
  absl::StatusOr<std::optional<Ticket>> Sleep(Sleeper sleeper);
  // The revision that `wake` would have been given; zero if it has been.
  Revision Rouse(Ticket ticket);

  // Every waiter for a revision up to this one has been called.
  [[nodiscard]] Revision published() const;

  // For the commit loop: what a commit has made durable.
  void Publish(Records settled);
  // For the commit loop: it may have missed settlements. Until it calls
  // Resume(), nobody may wait.
  void CutOff(const absl::Status& why);
  void Resume(Revision revision);

 private:
  using Key = std::pair<std::string, Ticket>;
  struct ByIdThenTicket {
    using is_transparent = void;
    using View = std::pair<std::string_view, Ticket>;
    bool operator()(View a, View b) const { return a < b; }
  };

  mutable std::mutex mutex_;  // Guards the rest.
  Ticket tickets_ = 0;
  absl::btree_map<Key, Waiter, ByIdThenTicket> waiters_;
  std::map<Ticket, Sleeper> sleepers_;
  Revision published_ = 0;
  absl::Status cut_off_;
};

}  // namespace promised::server
