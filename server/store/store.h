#pragma once

// Where namespaces are kept. A store holds records and applies changes; it
// decides nothing. Every read takes many keys at once, so that a remote store
// needs a few round trips for a batch however large the batch is.
//
// Any call may fail with UNAVAILABLE, or DATA_LOSS if what it read is damaged.
// A store recovers by itself, so a later call may succeed.

#include <cstddef>
#include <cstdint>
#include <functional>
#include <limits>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "core/engine/changes.h"
#include "core/engine/record.h"
#include "core/engine/term.h"

namespace promised::server {

using engine::Record;
using engine::Revision;
using engine::Time;

using Records = std::vector<Record>;
using Revisions = std::span<const Revision>;
using Clock = std::function<Time()>;

// Revisions from `first` to `last`, both included, in one of the two directions.
struct RevisionRange {
  [[nodiscard]] bool Has(Revision revision) const { return revision >= first && revision <= last; }

  Revision first = 1;
  Revision last = 0;
  bool descending = false;
};

// One namespace as of one durable commit. It may hold up commits, so it is
// short-lived, stays on one thread, and that thread opens no other meanwhile.
class StoreSnapshot {
 public:
  virtual ~StoreSnapshot() = default;

  [[nodiscard]] virtual const engine::Header& header() const = 0;

  // The incarnation changes when the store may have gone back in time, as after a restore or a
  // failover. A count of commits from another incarnation says nothing about its state.
  [[nodiscard]] virtual std::uint64_t incarnation() const { return 0; }

  // The settled promises among `ids`, in any order.
  virtual absl::StatusOr<Records> FindSettled(std::span<const std::string_view> ids) = 0;

  // These give one result for each key, which is empty if nothing is kept.
  virtual absl::StatusOr<std::vector<std::optional<Record>>> ReadSettled(Revisions revisions) = 0;
  virtual absl::StatusOr<std::vector<engine::BodyPtr>> ReadLongBodies(Revisions holders) = 0;
  virtual absl::StatusOr<std::vector<engine::Inputs>> ReadInputs(
      std::span<const engine::Sequence> joins) = 0;
  virtual absl::StatusOr<std::vector<std::uint64_t>> ReadReferenceCounts(Revisions revisions) = 0;

  // The settled promises whose parent has one of `ids`, in any order.
  virtual absl::StatusOr<std::vector<Revision>> FindChildren(
      std::span<const std::string_view> ids) = 0;
  virtual absl::StatusOr<engine::SettingsByQueue> ReadQueues() = 0;
  // At least the usages that were written after this many commits. A store that servers share
  // should give no others.
  virtual absl::StatusOr<std::vector<engine::GroupUsage>> ReadGroupsSince(
      std::uint64_t commits) = 0;

  // Scans give the first `limit` results, and fewer only at the end.

  // In revision order.
  virtual absl::StatusOr<Records> ScanHistory(Revision after, std::size_t limit) = 0;
  // In the byte order of the ids that start with `prefix` and sort after `after`.
  virtual absl::StatusOr<Records> ScanPending(std::string_view prefix, std::string_view after,
                                              std::size_t limit) = 0;
  virtual absl::StatusOr<Records> ScanSettled(std::string_view prefix, std::string_view after,
                                              std::size_t limit) = 0;
  // The settled promises that have a term. The second needs one that is indexed by id.
  virtual absl::StatusOr<std::vector<Revision>> ScanTerm(const engine::Term& term,
                                                         RevisionRange range,
                                                         std::size_t limit) = 0;
  virtual absl::StatusOr<Records> ScanTermById(const engine::Term& term, std::string_view prefix,
                                               std::string_view after, std::size_t limit) = 0;
  // See Changes::released. In revision order.
  virtual absl::StatusOr<std::vector<Revision>> ScanReleased(std::size_t limit) = 0;

  // Reads records that an index names, and which must therefore be kept.
  absl::StatusOr<Records> ReadIndexed(Revisions revisions);

  // At least the pending records that were written after this many commits. A
  // store that servers share should give no others.
  virtual absl::StatusOr<Records> ReadPendingSince(std::uint64_t /*commits*/) {
    return ScanPending("", "", std::numeric_limits<std::size_t>::max());
  }
};

// A commit that later transactions build on, and that may not be durable yet. If it fails, so do
// all that were staged after it in its namespace. Thread-safe.
class StagedCommit {
 public:
  virtual ~StagedCommit() = default;

  // Whether AwaitDurable would return at once.
  [[nodiscard]] virtual bool decided() const = 0;
  // Returns what Transaction::Commit would have. One sync serves the staged commits of all
  // namespaces, and it runs on a thread that waits for one of them.
  virtual absl::Status AwaitDurable() = 0;
};

// The right to make the next commit of a namespace. Dropping it commits nothing.
class Transaction {
 public:
  virtual ~Transaction() = default;

  // The namespace as of its latest commit. While that is staged and undecided, only header() and
  // FindSettled() may be used.
  [[nodiscard]] virtual StoreSnapshot& snapshot() = 0;

  // The time by the store's clock, which all servers on the store share.
  [[nodiscard]] virtual Time now() const = 0;

  // Fails while the disk is so full that what is left must be kept for commits that free space.
  [[nodiscard]] virtual absl::Status CheckRoom() const { return absl::OkStatus(); }

  // Ends the transaction. OK means that the changes are on stable storage; no
  // snapshot shows them sooner. After a failure they are either wholly applied
  // or not at all, and the header of the next transaction tells which.
  virtual absl::Status Commit(const engine::Changes& changes) = 0;

  // Ends the transaction as Commit does, but need not wait for the sync. The result is null if the
  // changes are durable already, and otherwise they must not be modified until it is decided. Only
  // a store that is not shared may leave a commit undecided.
  virtual absl::StatusOr<std::shared_ptr<StagedCommit>> Stage(
      const std::shared_ptr<const engine::Changes>& changes) {
    if (absl::Status status = Commit(*changes); !status.ok()) return status;
    return nullptr;
  }
};

// What a transaction is about to read. A remote store may fetch it along with the lock.
struct PrefetchHint {
  using Ids = std::span<const std::string_view>;

  // All that was committed after this header.
  std::optional<engine::Header> seen;
  // For FindSettled.
  Ids ids;
  // A store that stages nothing, and has waited for the lock, calls this once. If more calls have
  // come meanwhile, it replaces `ids`. The transaction's time is then read after that.
  std::optional<absl::FunctionRef<std::optional<Ids>()>> after_waiting;
};

// Every name after `name` sorts at or after this one, since none has a space or a control
// character.
inline std::string NameAfter(const std::string& name) { return name + ' '; }

struct StoredNamespace {
  std::string name;
  engine::Header header;
};

// Whether tests may move the time of a store's namespaces. A store allows that only if it has never
// been opened without it, so that no mistake can fire the timers of real work.
enum class TestClock : std::uint8_t { kOff, kOn };

inline absl::Status NoTestStore() {
  return absl::FailedPreconditionError(
      "the store has been used without --test-clock, so it may hold real work; give --in-memory, "
      "or a store that is new");
}

// Thread-safe. A server has at most one transaction open on a namespace.
class Store {
 public:
  virtual ~Store() = default;

  // For people: "rocksdb", "postgres" or "memory".
  [[nodiscard]] virtual std::string_view kind() const = 0;

  // Whether other servers may be using it too.
  [[nodiscard]] virtual bool is_shared() const { return true; }

  // The first `limit` namespaces with a commit, in the order of their names, from `first` on.
  // Those that have been deleted come too, with vacant headers.
  virtual absl::StatusOr<std::vector<StoredNamespace>> ScanNamespaces(const std::string& first,
                                                                      std::size_t limit) = 0;
  // Visits every namespace, until `visit` fails.
  enum class Vacant : std::uint8_t { kSkipped, kVisited };
  absl::Status ForEachNamespace(absl::FunctionRef<absl::Status(StoredNamespace&)> visit,
                                Vacant vacant = Vacant::kSkipped);

  // Makes a durable write that changes no namespace, and returns the time that a transaction would
  // be given. It may hang as a commit would. The message of a FAILED_PRECONDITION may be shown to
  // anyone.
  virtual absl::StatusOr<Time> Probe() = 0;
  // Fails if the store cannot recover from a failure until its snapshots have been closed.
  virtual absl::Status MayKeepSnapshots() { return absl::OkStatus(); }

  virtual absl::StatusOr<std::unique_ptr<StoreSnapshot>> Read(const std::string& name) = 0;
  // A snapshot that may be kept for long, and be used by one thread after another.
  virtual absl::StatusOr<std::unique_ptr<StoreSnapshot>> ReadLongLived(const std::string& name) {
    return Read(name);
  }

  // ABORTED means that another server has had the namespace for a while, and
  // that nothing is wrong yet: try again.
  virtual absl::StatusOr<std::unique_ptr<Transaction>> Begin(const std::string& name,
                                                             const PrefetchHint& hint) = 0;

  // Hears of other servers' commits, on any thread. Hints may repeat.
  class Listener {
   public:
    virtual ~Listener() = default;
    virtual void OnCommit(const std::string& name, std::uint64_t commits) = 0;
    // Commits may have been missed, because the store is unreachable or has a new incarnation.
    virtual void OnResync() = 0;
  };
  // Once this returns, the listener before is not called again.
  virtual void SetListener(Listener* /*listener*/) {}
};

}  // namespace promised::server
