#include "client/promisectl/format/queue_formats.h"

#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "client/cpp/api/conversions.h"
#include "client/promisectl/format/columns.h"
#include "proto/rules/rate.h"
#include "proto/text/text.h"

namespace promised::cli {
namespace {

constexpr std::size_t kNameColumn = 20;

// Its settings, how many groups it has, and the limit that holds all of its tasks.
std::vector<std::string> SettingsOf(const QueueStatus& queue) {
  std::vector<std::string> settings;
  if (queue.paused) settings.emplace_back("paused");
  if (queue.concurrency > 0) settings.push_back(absl::StrCat("concurrency ", queue.concurrency));
  if (queue.rate) settings.push_back("rate " + api::FormatRate(remote::ToMessage(*queue.rate)));
  if (queue.group_concurrency > 0) {
    settings.push_back(absl::StrCat("group-concurrency ", queue.group_concurrency));
  }
  if (queue.group_rate) {
    settings.push_back("group-rate " + api::FormatRate(remote::ToMessage(*queue.group_rate)));
  }
  if (queue.group_runs > 0) settings.push_back(absl::StrCat("group-runs ", queue.group_runs));
  if (queue.group_count > 0) {
    settings.push_back(
        absl::StrCat(queue.group_count, queue.group_count == 1 ? " group" : " groups"));
  }
  if (queue.limit != QueueLimit::kNone && !queue.paused) {
    settings.push_back("held back by " + std::string(Name(queue.limit)));
  }
  return settings;
}

std::string DescribeVersion(const QueueVersion& each) {
  return absl::StrCat(each.version == 0 ? "no version" : absl::StrCat("version ", each.version),
                      ": ", each.runs, each.runs == 1 ? " run" : " runs",
                      each.lacks_worker() ? " (no worker)" : "");
}

}  // namespace

std::string DescribeQueue(const QueueStatus& queue) {
  std::string text = absl::StrCat(api::Printable(queue.name), ": ", queue.queued, " queued, ",
                                  queue.leased, " leased, ", queue.backing_off, " backing off, ");
  if (queue.held > 0) absl::StrAppend(&text, queue.held, " held, ");
  if (queue.delayed > 0) absl::StrAppend(&text, queue.delayed, " delayed, ");
  if (queue.suspended > 0) absl::StrAppend(&text, queue.suspended, " suspended, ");
  if (queue.lacks_worker()) {
    text += "no worker";
  } else {
    absl::StrAppend(&text, queue.idle_workers,
                    queue.idle_workers == 1 ? " idle worker" : " idle workers");
  }
  for (const std::string& setting : SettingsOf(queue)) absl::StrAppend(&text, ", ", setting);
  for (const QueueVersion& each : queue.versions)
    absl::StrAppend(&text, ", ", DescribeVersion(each));
  return text;
}

std::string DescribeGroup(const QueueGroup& group) {
  return absl::StrCat("group ", api::Quote(group.name), ": ", group.tasks,
                      group.tasks == 1 ? " task, " : " tasks, ", group.queued, " queued, ",
                      group.leased, " leased, ", group.runs, " begun",
                      group.limit == QueueLimit::kNone ? "" : ", " + DescribeLimit(group.limit));
}

std::string DescribeLimit(QueueLimit limit) {
  if (limit == QueueLimit::kPaused) return "queue paused";
  const bool of_queue = limit == QueueLimit::kConcurrency || limit == QueueLimit::kRate;
  return absl::StrCat(of_queue ? "queue" : "group", " at its limit (", std::string(Name(limit)),
                      ")");
}

std::string QueueHeading() {
  return Padded("QUEUE", kNameColumn) +
         "QUEUED   LEASED   BACKOFF  HELD     DELAYED  SUSPENDED  IDLE  DETAIL";
}

std::string QueueRow(const QueueStatus& queue) {
  std::string row = Padded(api::Printable(queue.name), kNameColumn);
  for (const std::uint64_t depth :
       {queue.queued, queue.leased, queue.backing_off, queue.held, queue.delayed}) {
    row += Padded(absl::StrCat(depth), 9);
  }
  row += Padded(absl::StrCat(queue.suspended), 11);
  std::vector<std::string> details = SettingsOf(queue);
  if (queue.lacks_worker()) details.emplace_back("no worker");
  for (const QueueVersion& each : queue.versions) details.push_back(DescribeVersion(each));
  const std::string idle = absl::StrCat(queue.idle_workers);
  return row + (details.empty() ? idle : Padded(idle, 6) + absl::StrJoin(details, ", "));
}

}  // namespace promised::cli
