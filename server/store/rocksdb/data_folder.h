#pragma once

// The folder that a RocksDB store lives in. It is locked, and its format is
// checked, before RocksDB may touch it, so that a refusal changes nothing.

#include <filesystem>
#include <memory>

#include "absl/status/statusor.h"
#include "server/store/store.h"

namespace promised::server {

class DataFolder {
 public:
  // Makes the folder if it is missing. Fails if another process has it, if its
  // format is newer than this program's, or if it holds something else.
  static absl::StatusOr<std::unique_ptr<DataFolder>> Open(const std::filesystem::path& path);

  DataFolder(const DataFolder&) = delete;
  DataFolder& operator=(const DataFolder&) = delete;
  ~DataFolder();

  [[nodiscard]] const std::filesystem::path& path() const { return path_; }

  // True until the folder's first database has been made. From then on, a
  // database that is missing is damage, and no reason to start an empty one.
  [[nodiscard]] bool is_new() const { return is_new_; }
  // Records that the folder has a database, of the current format. Call it before the first commit.
  absl::Status MarkCurrent();
  // Call it before the database is opened.
  absl::Status NoteClock(TestClock clock);

 private:
  DataFolder(std::filesystem::path path, int descriptor)
      : path_(std::move(path)), descriptor_(descriptor) {}

  absl::Status CheckFormat();
  absl::Status StartNew();
  absl::Status WriteNewFormatFile();

  const std::filesystem::path path_;
  const int descriptor_;  // Holds the lock.
  bool is_new_ = false;
  int version_ = 0;  // Zero in a new folder.
};

}  // namespace promised::server
