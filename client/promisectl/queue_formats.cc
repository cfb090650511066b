#include "client/promisectl/queue_formats.h"

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "proto/json_writer.h"
#include "proto/text.h"

namespace promised::cli {

std::string DescribeQueue(const QueueStatus& queue) {
  return absl::StrCat(
      api::Printable(queue.name), ": ", queue.queued, " queued, ", queue.leased, " leased, ",
      queue.backing_off, " backing off, ",
      queue.lacks_worker()
          ? "no worker"
          : absl::StrCat(queue.idle_workers,
                         queue.idle_workers == 1 ? " idle worker" : " idle workers"));
}

std::string QueuesJson(const std::vector<QueueStatus>& queues) {
  const auto append = [](std::string* out, const QueueStatus& queue) {
    absl::StrAppend(out, R"({"name":)", api::StringJson(queue.name), R"(,"queued":)", queue.queued,
                    R"(,"leased":)", queue.leased, R"(,"backing_off":)", queue.backing_off,
                    R"(,"idle_workers":)", queue.idle_workers, "}");
  };
  return absl::StrCat("[", absl::StrJoin(queues, ",", append), "]");
}

}  // namespace promised::cli
