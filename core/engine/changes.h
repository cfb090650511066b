#pragma once

// What one commit does to a namespace. A store applies all of it or none.

#include <cstdint>
#include <limits>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "core/engine/queue_settings.h"
#include "core/engine/record.h"
#include "core/engine/schedule.h"
#include "core/engine/signing_keys.h"

namespace promised::engine {

inline constexpr Revision kAllIndexed = std::numeric_limits<Revision>::max();

// A namespace's counters. One that was never written has the defaults.
struct Header {
  std::uint64_t commits = 0;
  Revision revision = 0;
  Sequence sequence = 0;
  // Retention has passed every revision up to this one. Of those, only the promises that are still
  // referenced are left.
  Revision swept = 0;
  Time clock;
  std::uint64_t pending = 0;
  // An import has not finished, so the namespace must not be served.
  bool importing = false;
  SigningKeys keys;
  // Retention has no work until a promise that settled at this time has expired. So a namespace
  // need not be loaded to learn whether it is due a sweep.
  Time sweep_from = kNever;
  // The clock and the revision at the latest clock step, and what forward steps have added to the
  // clock since the oldest settlement that is not swept. Retention counts every settlement up to
  // that revision as made that much later than it says, but no later than the step.
  Time stepped_at;
  Revision stepped_after = 0;
  Duration gained{0};
  // How far steps have moved durations each way, less what later steps have taken back.
  Duration moved_ahead{0};
  Duration moved_back{0};
  // How many settled promises have been dropped, by retention or deletion.
  std::uint64_t dropped = 0;
  // The latest revision that has been deleted. Up to here, a gap in the history is no damage.
  Revision deleted_through = 0;
  // How many deletions there have been, and the latest deleted revision that has no tombstone. See
  // server/commit/tombstones.h.
  std::uint64_t deletions = 0;
  Revision unrecorded_through = 0;
  // The latest commit that deleted the whole namespace, and the latest that wrote a queue's
  // settings. Zero for none.
  std::uint64_t cleared_by = 0;
  std::uint64_t queues_written_by = 0;
  // Format 1 had no index. A migration has indexed the history, and counted `dropped`, up to here.
  Revision indexed_through = kAllIndexed;
  // The latest commit that wrote a group's usage, and the latest after which another server must
  // read them all again. Zero for none.
  std::uint64_t groups_written_by = 0;
  std::uint64_t groups_reset_by = 0;
  // How far tests have moved the namespace's clock ahead of the store's, how far the latest advance
  // is to take it, and that request's digest.
  Duration advanced{0};
  Duration advance_goal{0};
  Digest advance_digest{};

  // The namespace was never written, or has just been deleted. A deleted one keeps its header, so
  // that revisions and lease tokens are never used twice.
  [[nodiscard]] bool vacant() const { return cleared_by == commits; }

  // What the clock said before it stepped back. kNever if it has not, or has run past that since.
  [[nodiscard]] Time before_stepping_back() const {
    return moved_back > Duration::zero() ? stepped_at + moved_back : kNever;
  }
  bool operator==(const Header&) const = default;
};

// Changes to reference counts, by revision. A settled promise is referenced by each kept promise
// that needs it: as the holder of its value, as an item of its list, or as the settled input of a
// pending join or step.
using ReferenceDeltas = absl::flat_hash_map<Revision, std::int64_t>;

struct Changes {
  // The header after this commit. If it is vacant, the store removes all else of the namespace.
  Header header;
  // Made or changed, and still pending.
  std::vector<Record> pending;
  // Settled by this commit, in revision order. Each replaces any pending record.
  std::vector<Record> settled;
  // Settled by an earlier commit, and now claimed or given a child. They only gain terms.
  std::vector<Record> amended;
  // The inputs of new promises and of suspensions, by sequence number.
  std::vector<std::pair<Sequence, Inputs>> inputs;
  // New bodies that are not short, by holder.
  std::vector<std::pair<Revision, BodyPtr>> bodies;
  // No delta is zero.
  ReferenceDeltas references;
  // Swept promises that lost a reference, which retention must check again.
  std::vector<Revision> released;
  // Released promises that retention has checked. A store applies this before `released`.
  std::vector<Revision> rechecked;
  // Settled promises to remove, with their inputs and bodies, in revision order.
  std::vector<Record> dropped;
  // The inputs of suspensions that have ended. A store applies this after `inputs`.
  std::vector<Sequence> dropped_inputs;
  // Each queue comes once. Empty settings remove those that are stored.
  SettingsByQueue queues;
  // Each group comes once. One with no bursts is removed.
  std::vector<GroupUsage> groups;
  // Stored by format 1, and now to be indexed.
  std::vector<Record> indexed;

  // A caller asked for the drops, so their bytes must go soon at any cost. It is not stored.
  bool is_deletion = false;
  // The step of the clock that this commit follows, if any. It is not stored.
  Duration clock_step{0};
  // It is not stored.
  ScheduleCounts schedule_counts;
};

}  // namespace promised::engine
