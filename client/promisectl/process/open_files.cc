#include "client/promisectl/process/open_files.h"

#include "absl/strings/str_cat.h"

namespace promised::cli {

absl::StatusOr<rlimit> MakeRoomForTasks(std::size_t tasks, std::size_t files_per_task) {
  constexpr std::size_t kOwnFiles = 64;
  rlimit given{};
  getrlimit(RLIMIT_NOFILE, &given);
  const rlimit needed{kOwnFiles + files_per_task * tasks, given.rlim_max};
  if (needed.rlim_cur <= given.rlim_cur || setrlimit(RLIMIT_NOFILE, &needed) == 0) return given;
  return absl::InvalidArgumentError(absl::StrCat(
      "running ", tasks, " at once needs ", needed.rlim_cur, " open files, and the limit is ",
      given.rlim_max, "; lower --concurrency, or raise `ulimit -Hn`"));
}

}  // namespace promised::cli
