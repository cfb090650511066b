#include "client/promisectl/format/journal_formats.h"

#include <algorithm>
#include <map>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "client/promisectl/format/columns.h"
#include "client/promisectl/format/describe.h"
#include "proto/rules/duration.h"
#include "proto/text/text.h"

namespace promised::cli {
namespace {

struct JournalRow {
  std::string began = "-";
  std::string handed = "-";
  std::string type;
  std::string state = "-";
  std::string took = "-";
  std::string attempts = "-";
  std::string name;
  std::string detail;
};

std::string LineOf(const JournalRow& row) {
  const std::string name = api::Printable(row.name);
  return absl::StrCat(Padded(row.began, 7), Padded(row.handed, 8), Padded(row.type, 9),
                      Padded(row.state, 13), Padded(row.took, 10), Padded(row.attempts, 10),
                      row.detail.empty() ? name : Padded(name, 24) + row.detail, "\n");
}

std::string StateOf(const Journal::Entry& entry) {
  const PromiseState state = entry.promise.state();
  if (state != PromiseState::kPending) return std::string(Name(state));
  if (entry.retry_time) return "backing-off";
  return !entry.history.empty() && !entry.history.back().end_time ? "running" : "pending";
}

std::string DetailOf(const Journal::Entry& entry) {
  std::vector<std::string> parts;
  if (entry.set_aside) parts.emplace_back("set aside");
  if (entry.holds_run) parts.emplace_back("holds the run");
  if (entry.after_failure) parts.emplace_back("ran after the failure");
  if (entry.needs_undo) parts.emplace_back("has an undo");
  if (entry.message) parts.push_back(absl::StrCat("message ", entry.message->index()));
  if (entry.type == OperationType::kTake && !entry.message &&
      entry.promise.state() == PromiseState::kFulfilled) {
    parts.emplace_back("no message in time");
  }
  if (entry.retry_time) parts.push_back("until " + api::FormatTime(*entry.retry_time));
  if (entry.promise.state() == PromiseState::kPending && entry.type == OperationType::kStep) {
    const auto failed = std::find_if(entry.history.rbegin(), entry.history.rend(),
                                     [](const StepAttempt& each) { return !each.failure.empty(); });
    if (failed != entry.history.rend()) parts.push_back(DescribeLastFailure(failed->failure));
  } else if (std::string summary = Summary(entry.promise); !summary.empty()) {
    parts.push_back(std::move(summary));
  }
  if (!entry.error_name.empty()) parts.push_back("error " + api::Printable(entry.error_name));
  if (!entry.error_code.empty()) parts.push_back("code " + api::Printable(entry.error_code));
  return absl::StrJoin(parts, ", ");
}

JournalRow RowOf(const Journal::Entry& entry, bool is_undo, absl::Time now) {
  const Snapshot& promise = entry.promise;
  const absl::Duration took =
      std::max(promise.settle_time().value_or(now) - promise.create_time(), absl::ZeroDuration());
  const absl::Duration unit = took < absl::Minutes(1) ? absl::Milliseconds(1) : absl::Seconds(1);
  JournalRow row{.type = entry.type == OperationType::kNone ? "-" : std::string(Name(entry.type)),
                 .state = StateOf(entry),
                 .took = api::FormatDuration(absl::Trunc(took, unit)),
                 .name = entry.name,
                 .detail = DetailOf(entry)};
  if (is_undo) row.type = "undo";
  if (entry.type == OperationType::kStep) {
    // Between two attempts, the entry has the number of the next.
    const bool is_between = row.state == "backing-off" || row.state == "pending";
    row.attempts = absl::StrCat(is_between ? std::max(entry.attempt, 1U) - 1 : entry.attempt);
  } else if (const std::optional<StepDetail> call = promise.step()) {
    row.attempts = absl::StrCat(call->attempts);
  }
  return row;
}

}  // namespace

std::string JournalHeading() {
  return LineOf({"BEGAN", "HANDED", "TYPE", "STATE", "TOOK", "ATTEMPTS", "NAME", "DETAIL"});
}

std::string JournalRows(const Journal& journal, absl::Time now) {
  std::map<std::string, std::vector<const Journal::Entry*>> redos;
  for (const Journal::Entry& entry : journal.entries) redos[entry.name].push_back(&entry);
  std::map<std::string, std::string> handed;
  for (std::size_t at = 0; at < journal.events.size(); ++at) {
    const Journal::Event& event = journal.events[at];
    if (event.begins == OperationType::kNone) handed[event.name] = absl::StrCat(at + 1);
  }
  const bool is_undo = !journal.undoes.empty();
  std::string text;
  for (std::size_t at = 0; at < journal.events.size(); ++at) {
    const Journal::Event& event = journal.events[at];
    if (event.begins == OperationType::kNone) continue;
    JournalRow row{.type = is_undo ? "undo" : std::string(Name(event.begins)), .name = event.name};
    for (const Journal::Entry* entry : std::exchange(redos[event.name], {})) {
      if (entry->set_aside) {
        text += LineOf(RowOf(*entry, is_undo, now));
      } else {
        row = RowOf(*entry, is_undo, now);
      }
    }
    row.began = absl::StrCat(at + 1);
    if (const auto found = handed.find(event.name); found != handed.end())
      row.handed = found->second;
    text += LineOf(row);
  }
  // The events lack what a retry has set aside, or new code has dropped.
  for (const Journal::Entry& entry : journal.entries) {
    if (!redos[entry.name].empty()) text += LineOf(RowOf(entry, is_undo, now));
  }
  return text;
}

}  // namespace promised::cli
