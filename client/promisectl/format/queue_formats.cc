#include "client/promisectl/format/queue_formats.h"

#include "absl/strings/str_cat.h"
#include "proto/text/text.h"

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

}  // namespace promised::cli
