// PROMISED_SEEDS=FIRST-LAST picks the seeds. With just one, its every event is printed.

#include "tests/simulation/simulation.h"

#include <unistd.h>

#include <array>
#include <csignal>
#include <cstdlib>
#include <iostream>
#include <utility>

#include "absl/strings/numbers.h"
#include "absl/strings/str_split.h"
#include "gtest/gtest.h"

namespace promised::test {
namespace {

constexpr std::uint32_t kUsualSeeds = 1'000;

// Agreement with the model would mean little if nothing hard ever happened.
constexpr auto kMustBeReached = std::to_array<const char*>(
    {// Faults, and the answers that they bring out.
     "crash", "outage", "lost commit", "doubtful commit", "aborted", "tame clock step",
     "wild clock step", "step followed", "several namespaces", "watch by tag", "heartbeat",
     "silence too long", "lease woken", "reply lost", "unavailable", "WRITE_RESULT_DUPLICATE",
     "WRITE_RESULT_CONFLICT", "CAUSE_TIMEOUT", "CAUSE_CYCLE", "CAUSE_AGGREGATE", "CAUSE_ABANDONED",
     "lease lapsed", "lease repeated", "stale worker", "wait woken", "watch ended", "out of range",
     "dropped",
     // Time in which a server could not hear.
     "stall", "silence counted anew after a reload", "silence counted anew after a stall",
     "silence excused by a short stall", "silence too long despite a stall",
     "silence left open for a backlog",
     // Ids that are used again while an old child is kept.
     "write to a namesake's child", "fenced write to a namesake's child",
     "list left out a namesake's child", "watch left out a namesake's child",
     // Commits in flight.
     "two commits in flight", "the first commit fails", "the second commit fails",
     "built on a lost commit",
     // PostgreSQL's journal.
     "a commit makes a checkpoint", "a checkpoint behind the commits",
     // Parents.
     "claim gave a parent", "late claim gave a parent", "claim names another parent",
     "settlement gave a parent", "ring of parents", "born cancelled", "finally born late",
     "child cancelled", "grandchild cancelled", "several cancelled together", "finally spared",
     "descendant of a finally spared", "kept for its parent", "watch by parent",
     // Cancelling and retrying by selection.
     "cancelled by selection", "cancelled with an ancestor", "finally named", "SKIP_REASON_FINALLY",
     "retried by selection",
     // Steps.
     "held for a rejection", "held with no attempt left", "held step retried", "back-off cut short",
     "custom back-off", "longest back-off", "postponed", "delay ended", "suspended",
     "suspended on a settled promise", "suspension ended", "attempt timed out",
     "lapsed lease renewed", "lapsed after progress", "fence passed", "fenced off",
     "fenced write of no child", "suspect kept apart",
     // Journals.
     "made OPERATION_TYPE_STEP", "made OPERATION_TYPE_SLEEP", "made OPERATION_TYPE_PROMISE",
     "made OPERATION_TYPE_WAIT", "made OPERATION_TYPE_CALL", "operation was named before it began",
     "operation's id was taken", "operation made in a later redo", "run waits for itself",
     "action settled its run", "events passed over", "record fenced off", "report came too late",
     "attempt cut short", "handed over at once", "too far behind to be handed over",
     "a local step's back-off ended", "run suspended", "run suspended behind its journal",
     "run woken by a child", "failures set aside", "retried from an operation in STAGE_LEASED",
     "retried from an operation in STAGE_HELD", "cancelled by a retry", "run replayed",
     "run diverged", "run held by its worker", "journal read", "journal followed",
     "read an entry that is set aside", "read an entry that holds its run",
     "read an entry that needs an undo", "answer came with a record",
     "answer failed with its record", "former journal read", "read an entry with a former journal",
     // Sends.
     "send repeated", "key used for other content", "key outlasted its item",
     "ask outlasted its message", "send started a step", "send made a deferred",
     "send came too late", "send to a run that has thrown", "send fenced off", "mailbox full",
     "handler sent", "body sent",
     // Resets.
     "attempt's items stand", "reset by a new lease", "reset by handing back",
     "reset by a failed attempt", "reset by a hold", "reset by a restart",
     "reset by a step's failure", "reset by a body's failure", "reset by another attempt",
     // Messages.
     "made OPERATION_TYPE_SEND", "made OPERATION_TYPE_START", "start conflicted",
     "message woke OPERATION_TYPE_TAKE", "message woke OPERATION_TYPE_READY",
     "message awaited OPERATION_TYPE_TAKE", "message awaited OPERATION_TYPE_READY",
     "message too late for a take", "take gave up", "message handed over",
     "message taken past its retention", "read an entry with a message", "ask answered",
     "reply to nobody",
     // Restarts.
     "restarted", "restarted again", "restarted with an undo", "later round leased",
     "operation made in a later round", "operation cancelled by a restart",
     "ask cancelled by a restart", "ask outlived a restart", "message unread again",
     "message taken again", "undo of a round that never began",
     // Readers.
     "reader woken by an item", "reader woken by the outcome", "read to the end", "read resumed",
     "read waited in vain", "read a reset", "read the last item", "reader told of a lost item",
     "lost items passed over",
     // What is kept of topics and rounds.
     "item dropped", "kept as a message", "kept as the last item", "earlier round dropped",
     "item deleted", "items stayed with their promise", "earlier round deleted",
     // Versions.
     "run kept from a plain worker", "kept for its version", "kept for its least version",
     "kept for a higher version", "announcement ran out", "announcement outlasts an outage",
     "worker left", "moved in STAGE_LEASED", "moved in STAGE_HELD", "moved in STAGE_SUSPENDED",
     // Undos.
     "nothing to undo", "run threw with an undo", "run rejected after its undos", "undo queued",
     "undo waits for a lease", "undo kept waiting by a heartbeat",
     "undo released by its run's worker", "late outcome kept", "undo leased",
     "step cancelled after the undos", "kept for its undo",
     // Queues.
     "kept back by a pause", "kept back by concurrency", "kept back by a rate",
     "lapsed lease kept out by concurrency", "idle worker checked",
     // Groups and priorities.
     "kept back by its group's concurrency", "kept back by its group's rate",
     "kept back by its group's runs", "lapsed lease kept out by its group's concurrency",
     "lapsed lease of a group renewed", "undo leased in a group", "overtook by priority",
     "higher priority was blocked", "overtook in its group's turn", "group had another turn",
     "groups listed",
     // A schedule's times.
     "schedule made a run", "SKIP_CAUSE_OVERLAP", "SKIP_CAUSE_MISSED", "SKIP_CAUSE_PAUSED",
     "SKIP_CAUSE_TAKEN", "missed with CATCH_UP_LATEST", "missed with CATCH_UP_ALL",
     "missed with CATCH_UP_NONE", "time overlaps with OVERLAP_WAIT",
     "time overlaps with OVERLAP_ALLOW", "run replaced", "run made way for the next",
     "time put off by jitter", "time came again", "time came again after its run had gone",
     "waiting time is to come again", "turn stopped early", "calls waited for a schedule",
     // What is asked of schedules.
     "schedule's times changed", "schedule changed within a jitter", "waiting time held",
     "held time released", "manual run with OVERLAP_SKIP", "manual run with OVERLAP_WAIT",
     "manual run with OVERLAP_ALLOW", "manual run with OVERLAP_REPLACE", "manual run refused",
     "backfilled", "backfilled in a pause", "backfill left out a run that is gone",
     "control of a schedule repeated", "waiting times cleared", "schedule fired before a change",
     // Deletion.
     "deleted", "picked as a descendant", "picked by a parent that is gone", "child of a namesake",
     "SKIP_REASON_PENDING", "SKIP_REASON_NEEDED", "SKIP_REASON_CHILD_OF_PENDING_STEP",
     "too many to delete", "deleted id used again", "deletion split a batch",
     "call behind a deletion", "namespace deleted", "wait cut off by a deletion",
     "wait cut off with its namespace", "kept for a Get", "watch passed over",
     // Lists.
     "later page", "list checked exactly", "list among changes", "list in order of time",
     "list within times", "list by stage", "list by parent", "list by schedule"});

// Names the seed even if the run dies, as it does on a broken invariant.
class ReplayNotice {
 public:
  explicit ReplayNotice(std::uint64_t seed)
      : text_(absl::StrCat("Seed ", seed, " fails. Replay it with: PROMISED_SEEDS=", seed, "-",
                           seed, " simulation_test --gtest_filter='*AgreeWithTheModel'\n")) {
    current_ = this;
    on_abort_ = std::signal(SIGABRT, Die);
    on_fault_ = std::signal(SIGSEGV, Die);
  }
  ~ReplayNotice() {
    std::signal(SIGABRT, on_abort_);
    std::signal(SIGSEGV, on_fault_);
    current_ = nullptr;
  }

  [[nodiscard]] const std::string& text() const { return text_; }

 private:
  static void Die(int signal) {
    [[maybe_unused]] const auto written =
        ::write(STDERR_FILENO, current_->text_.data(), current_->text_.size());
    std::signal(signal, SIG_DFL);
    std::raise(signal);
  }

  static inline const ReplayNotice* current_ = nullptr;
  const std::string text_;
  void (*on_abort_)(int) = nullptr;
  void (*on_fault_)(int) = nullptr;
};

TEST(SimulationTest, ServersAmongFaultsAgreeWithTheModel) {
  const char* chosen = std::getenv("PROMISED_SEEDS");
  const std::string usual = absl::StrCat("1-", kUsualSeeds);
  const std::pair<std::string, std::string> range =
      absl::StrSplit(chosen != nullptr ? chosen : usual.c_str(), absl::MaxSplits('-', 1));
  std::uint32_t first = 0;
  std::uint32_t last = 0;
  ASSERT_TRUE(absl::SimpleAtoi(range.first, &first) && absl::SimpleAtoi(range.second, &last) &&
              first <= last)
      << "PROMISED_SEEDS must be FIRST-LAST, such as 1-10000";

  std::map<std::string, std::int64_t> totals;
  for (std::uint64_t seed = first; seed <= last; ++seed) {
    const ReplayNotice notice(seed);
    const Journal journal = Simulate(seed, first == last);
    std::cout << journal.trace;
    EXPECT_TRUE(journal.failure.empty()) << journal.failure << "\n" << notice.text();
    for (const auto& [event, count] : journal.counts) totals[event] += count;
  }
  for (const auto& [event, count] : totals) std::cout << event << ": " << count << "\n";
  if (first != 1 || last < kUsualSeeds) return;
  for (const char* event : kMustBeReached) EXPECT_TRUE(totals.contains(event)) << event;
}

TEST(SimulationTest, ASeedReplaysExactly) {
  for (std::uint64_t seed = 1; seed <= 5; ++seed) {
    const std::string trace = Simulate(seed, true).trace;
    EXPECT_TRUE(trace == Simulate(seed, true).trace) << "seed " << seed;
    EXPECT_FALSE(trace == Simulate(seed + 1, true).trace) << "seed " << seed;
  }
}

}  // namespace
}  // namespace promised::test
