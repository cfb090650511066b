#pragma once

// The tasks and the settings of a queue.

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/time/time.h"

namespace promised {

// At most `count` leases in any stretch of time as long as `period`.
struct QueueRate {
  friend bool operator==(const QueueRate&, const QueueRate&) = default;

  std::uint32_t count = 0;
  absl::Duration period;
};

// A change to a queue's settings, which hold across all workers and servers. What is unset stays as
// it is. Set the fields, or chain the setters.
class QueueSettings {
 public:
  QueueSettings() = default;

  // A paused queue grants no leases. Those that it has granted go on.
  QueueSettings& Paused(bool value = true) {
    paused = value;
    return *this;
  }

  // The most leases at once. Zero lifts the limit.
  QueueSettings& Concurrency(std::uint32_t value) {
    concurrency = value;
    return *this;
  }

  // The period is at least a millisecond. A count of zero lifts the limit.
  QueueSettings& Rate(std::uint32_t count, absl::Duration period) {
    rate = QueueRate{count, period};
    return *this;
  }

  // These two are the same for each group. No group limit applies to the tasks that have no group.
  QueueSettings& GroupConcurrency(std::uint32_t value) {
    group_concurrency = value;
    return *this;
  }
  QueueSettings& GroupRate(std::uint32_t count, absl::Duration period) {
    group_rate = QueueRate{count, period};
    return *this;
  }

  // The most tasks of each group that have begun and not settled, so also those that are suspended,
  // held or backing off. Zero lifts the limit.
  QueueSettings& GroupRuns(std::uint32_t value) {
    group_runs = value;
    return *this;
  }

  std::optional<bool> paused;
  std::optional<std::uint32_t> concurrency;
  std::optional<QueueRate> rate;
  std::optional<std::uint32_t> group_concurrency;
  std::optional<QueueRate> group_rate;
  std::optional<std::uint32_t> group_runs;
};

// The setting that keeps a task from being leased. These have the numbers of Limit in
// promised.proto.
enum class QueueLimit {
  kNone,
  kPaused,
  kConcurrency,
  kRate,
  kGroupConcurrency,
  kGroupRate,
  kGroupRuns
};

// The word that promisectl uses, such as "group-runs".
std::string_view Name(QueueLimit limit);

// The pending tasks of a queue that have one group.
struct QueueGroup {
  std::string name;
  std::uint64_t tasks = 0;  // In any stage.
  std::uint64_t queued = 0;
  std::uint64_t leased = 0;
  std::uint64_t runs = 0;                // Those that have begun, which `group_runs` counts.
  QueueLimit limit = QueueLimit::kNone;  // The group's limit that holds all of its queued tasks.
};

// One version of the durable function that a queue serves.
struct QueueVersion {
  // Whether it has runs that no worker can go on with.
  [[nodiscard]] bool lacks_worker() const { return runs > 0 && !has_worker; }

  std::uint32_t version = 0;  // Zero for the function with no version.
  std::uint64_t runs = 0;     // The pending runs that only this version can go on with.
  bool has_worker = false;
};

struct QueueStatus {
  // Whether tasks wait while no worker holds one or asks this server for one.
  [[nodiscard]] bool lacks_worker() const { return queued > 0 && leased == 0 && idle_workers == 0; }

  // One line, as `promisectl queue list --json` prints it.
  [[nodiscard]] std::string ToJson() const;

  std::string name;
  std::uint64_t queued = 0;
  std::uint64_t leased = 0;
  std::uint64_t backing_off = 0;
  std::uint64_t idle_workers = 0;  // On the server that answered.
  std::uint64_t held = 0;
  std::uint64_t delayed = 0;
  std::uint64_t suspended = 0;

  bool paused = false;
  std::uint32_t concurrency = 0;  // Zero if there is no limit.
  std::optional<QueueRate> rate;

  // Lowest first. Empty unless the queue has a run, or a worker with a version.
  std::vector<QueueVersion> versions = {};

  // As in QueueSettings. Each is zero or unset if there is no limit.
  std::uint32_t group_concurrency = 0;
  std::optional<QueueRate> group_rate = {};
  std::uint32_t group_runs = 0;

  std::uint64_t group_count = 0;  // How many groups have a pending task.
  // The 10 of those that have the most, largest first. Only ListQueues gives them.
  std::vector<QueueGroup> groups = {};

  // If tasks are queued and its settings keep every one from being leased, one such setting.
  QueueLimit limit = QueueLimit::kNone;
};

}  // namespace promised
