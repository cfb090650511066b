#pragma once

// Space that the server holds back on the data folder's disk. RocksDB frees space by writing new
// files before it deletes the old ones, so on a disk that is wholly full it could free nothing. The
// server gives this space up when the disk fills, and so can still delete.
//
// It is a file with no name, so it is no part of the folder, and the kernel frees it after a crash.
// It is as large as the folder, but at most 256 MiB and a quarter of the disk.

#include <cstdint>
#include <filesystem>
#include <memory>

#include "absl/status/status.h"
#include "core/checks/descriptor.h"
#include "core/checks/mutex.h"

namespace promised::server::rocks {

// Thread-safe.
class Headroom {
 public:
  // Null unless the disk has room for it, and for a flush of the folder's logs besides.
  static std::unique_ptr<Headroom> Take(const std::filesystem::path& folder);
  explicit Headroom(std::filesystem::path folder);

  // Call it before each write. It fails if the folder has grown, and the disk has no room for the
  // headroom to follow.
  absl::Status BeforeWrite(std::uint64_t bytes);
  // Holds back `bytes` more, for as long as the result lives. That is null unless the disk would
  // still have `spare` free, besides what the headroom may grow to.
  [[nodiscard]] std::unique_ptr<Headroom> TakeMore(std::uint64_t bytes, std::uint64_t spare) const;
  // Gives back what a folder that has become smaller no longer needs.
  void Shrink();

 private:
  // Returns false, and keeps its size, if the disk has no room.
  bool Resize(std::uint64_t size) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const std::filesystem::path folder_;
  const Descriptor file_;
  const std::uint64_t most_;
  Mutex mutex_;
  std::uint64_t size_ ABSL_GUARDED_BY(mutex_) = 0;
  std::uint64_t written_since_resize_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace promised::server::rocks
