#pragma once

// What waits, watches and reads take and give.

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/time/time.h"
#include "promised/promise.h"
#include "promised/queue.h"
#include "promised/snapshot.h"

namespace promised {

struct WaitOptions {
  // Waits for an unknown id to appear and settle, instead of failing with NOT_FOUND.
  bool allow_missing = false;

  // If the promise has not settled by then, the wait fails with DEADLINE_EXCEEDED, or with
  // UNAVAILABLE if no server can say. The promise itself is not affected.
  absl::Duration max_wait = absl::InfiniteDuration();
};

// Selects by `ids`, or by `prefix`, `tags` and `parent`; with none of them, the whole namespace.
struct WatchOptions {
  // Those already settled come first, and the watch ends when all have settled.
  std::vector<std::string> ids;
  std::string prefix;
  Tags tags;

  // Delivers only later revisions; 0 means the whole history. If unset, a watch on ids has no such
  // bound, and any other starts now. History that is no longer kept is OUT_OF_RANGE.
  std::optional<std::uint64_t> after_revision;

  // Waits for unknown `ids` to appear and settle, instead of failing with NOT_FOUND.
  bool allow_missing = false;

  // If false, what the server gives by reference stays Value::Form::kUnfetched. A value past
  // ClientOptions::max_result_bytes always does, so that it cannot end the watch.
  bool fetch_values = true;

  // Selects the children of this id.
  std::string parent;
};

// A list by time may miss or repeat a promise that settles while it is being read.
enum class ListOrder { kId = 1, kNewest, kOldest };

// The filters that are set must all hold.
struct ListOptions {
  std::string prefix;
  std::optional<PromiseState> state;
  Tags tags;

  // As in WatchOptions.
  bool fetch_values = true;

  std::optional<Cause> cause;  // Any but Cause::kNone.
  std::optional<Kind> kind;
  std::optional<StepStage> stage;

  // Selects steps whose task went to this queue, and steps that name it and have had no task.
  std::string queue;

  // Selects the children of this id.
  std::string parent;

  // Select promises whose time is `since` or later, and before `until`. The time of a settled
  // promise is when it settled, and that of a pending one when it was made.
  std::optional<absl::Time> since;
  std::optional<absl::Time> until;

  // By the bytes of the ids, or by that time.
  ListOrder sort = ListOrder::kId;

  // The most promises that one call gives. Zero means no limit.
  std::uint64_t limit = 0;

  // Selects the runs of the schedule with this id.
  std::string schedule = {};
};

// Some of the promises of a list.
struct ListPage {
  std::vector<Snapshot> promises;  // There may be none, even if more pages follow.
  std::string next_page_token;     // Empty on the last page.

  // A watch after this revision delivers every settlement that the list does not show.
  std::uint64_t revision = 0;
};

// For a pending promise, the pending promises that it waits for, which may form rings. For a
// settled one, the chain of promises that decided it.
struct Explanation {
  struct Node {
    Snapshot promise;                      // A value that is not short is Value::Form::kUnfetched.
    std::vector<std::uint32_t> sources;    // Indexes in `nodes`.
    QueueLimit limit = QueueLimit::kNone;  // What keeps a queued task from being leased.
  };

  std::vector<Node> nodes;  // The promise asked about is first.
  bool truncated = false;
  bool leaves_scope = false;        // Promises outside the token's scope were left out.
  std::vector<QueueStatus> queues;  // Those that the pending steps among the nodes name.
  std::string json;                 // All of this, as `promisectl explain --json` prints it.
};

struct ServerStatus {
  std::string version;
  std::string store;

  // In the client's namespace.
  std::uint64_t revision = 0;
  std::uint64_t oldest_revision = 0;  // The oldest that a watch can still deliver.
  std::uint64_t pending = 0;
  std::vector<QueueStatus>
      queues;  // The first 1,000 that have a task, a setting or an idle worker.

  // On the whole server.
  std::uint64_t total_pending = 0;
  std::uint64_t streams = 0;
  std::uint64_t waits = 0;
  std::vector<std::string> namespaces;  // The first 1,000 that have had a write.

  std::string json;  // All of this, as `promisectl status --json` prints it.

  // Why the server cannot take a write and answer it now. Empty if it is ready.
  std::string not_ready;

  // The namespace's time, if the server has a test clock.
  std::optional<absl::Time> test_time = {};
};

// Part of a backup.
struct ExportPiece {
  std::string data;
  std::uint64_t exported = 0;  // Promises, so far.
  std::uint64_t estimated_total = 0;
};

}  // namespace promised
