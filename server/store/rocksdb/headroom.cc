#include "server/store/rocksdb/headroom.h"

#include <fcntl.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <string>
#include <utility>

#include "proto/rules/limits.h"

namespace promised::server::rocks {
namespace {

constexpr std::uint64_t kLeastHeadroom = api::kMiB;
constexpr std::uint64_t kMostHeadroom = 256 * api::kMiB;
// Without this much to spare, the very next write would fill the disk again.
constexpr std::uint64_t kRoomToGoOn = 4 * api::kMiB;

// The size of the folder's files whose names end so.
std::uint64_t BytesIn(const std::filesystem::path& folder, const std::string& suffix = "") {
  std::uint64_t total = 0;
  std::error_code error;
  for (std::filesystem::directory_iterator at(folder, error), end; at != end; at.increment(error)) {
    const std::uint64_t size = at->file_size(error);
    if (!error && at->path().native().ends_with(suffix)) total += size;
  }
  return total;
}

// Where a disk does not say, all sizes are the largest number.
std::filesystem::space_info SpaceOf(const std::filesystem::path& folder) {
  std::error_code ignored;
  return std::filesystem::space(folder, ignored);
}

// A file past this limit would end the process.
std::uint64_t LargestFile() {
  rlimit limit{};
  return ::getrlimit(RLIMIT_FSIZE, &limit) == 0 ? limit.rlim_cur : 0;
}

}  // namespace

Headroom::Headroom(std::filesystem::path folder)
    : folder_(std::move(folder)),
      file_(::open(folder_.c_str(), O_TMPFILE | O_WRONLY | O_CLOEXEC, 0600)),
      most_(std::clamp<std::uint64_t>(SpaceOf(folder_).capacity / 4, kLeastHeadroom,
                                      kMostHeadroom)) {}

std::unique_ptr<Headroom> Headroom::Take(const std::filesystem::path& folder) {
  auto headroom = std::make_unique<Headroom>(folder);
  Headroom& taken = *headroom;
  const std::uint64_t size = std::clamp(BytesIn(folder), kLeastHeadroom, taken.most_);
  const MutexLock lock(taken.mutex_);
  if (!taken.Resize(size + BytesIn(folder, ".log") + kRoomToGoOn)) return nullptr;
  taken.Resize(size);
  return headroom;
}

absl::Status Headroom::BeforeWrite(std::uint64_t bytes) {
  const MutexLock lock(mutex_);
  written_since_resize_ += bytes;
  if (size_ == most_ || written_since_resize_ < std::max(kLeastHeadroom, size_ / 8) ||
      Resize(std::clamp(BytesIn(folder_) + bytes, kLeastHeadroom, most_))) {
    return absl::OkStatus();
  }
  return absl::UnavailableError("No space left on device, but for what is kept for deleting");
}

std::unique_ptr<Headroom> Headroom::TakeMore(std::uint64_t bytes, std::uint64_t spare) const {
  if (SpaceOf(folder_).available < bytes + spare + most_) return nullptr;
  auto more = std::make_unique<Headroom>(folder_);
  Headroom& taken = *more;
  const MutexLock lock(taken.mutex_);
  if (!taken.Resize(bytes)) return nullptr;
  return more;
}

void Headroom::Shrink() {
  const MutexLock lock(mutex_);
  Resize(std::min(size_, std::max(BytesIn(folder_), kLeastHeadroom)));
}

bool Headroom::Resize(std::uint64_t size) {
  const auto cut_to = [this](std::uint64_t length) {
    [[maybe_unused]] const int failed = ::ftruncate(file_.get(), static_cast<off_t>(length));
  };
  const std::uint64_t largest = LargestFile();
  if (size <= size_) {
    cut_to(std::min(size, largest));
  } else {
    // An allocation that fails takes all that is free for a moment, so the disk is asked first.
    if (SpaceOf(folder_).available < size - size_) return false;
    // A file system that cannot set space aside fails in other ways, and then has no headroom.
    if (::fallocate(file_.get(), 0, 0, static_cast<off_t>(std::min(size, largest))) != 0 &&
        (errno == ENOSPC || errno == EDQUOT)) {
      cut_to(std::min(size_, largest));
      return false;
    }
  }
  size_ = size;
  written_since_resize_ = 0;
  return true;
}

}  // namespace promised::server::rocks
