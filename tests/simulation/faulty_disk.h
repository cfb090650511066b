#pragma once

// A file system for RocksDB that can be full, and that knows what a power cut
// would have left of one folder at any moment.

#include <cstddef>
#include <filesystem>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "rocksdb/file_system.h"
#include "tests/simulation/dice.h"

namespace promised::test {

// What fails on a full disk.
struct NoRoom {
  bool appends = false;
  bool syncs = false;
  bool new_files = false;
  // Of the files that it befalls.
  std::string suffix;
};

// Thread-safe, since RocksDB flushes in the background.
class FaultyDisk final : public rocksdb::FileSystemWrapper {
 public:
  struct File {
    // Only ever appended to, so moments can share it.
    std::shared_ptr<std::string> bytes = std::make_shared<std::string>();
    std::size_t written = 0;
    std::size_t synced = 0;
  };
  using Listing = std::map<std::string, File>;
  struct Moment {
    int acknowledged = 0;
    Listing files;
    // By the names that they had when the folder was last synced.
    Listing files_as_synced;
  };

  // What `folder` holds already counts as synced.
  explicit FaultyDisk(const std::filesystem::path& folder);

  void SetNoRoom(NoRoom no_room);
  // Labels this moment and later ones with a count of acknowledged writes.
  void Acknowledge(int writes);
  // One for each change to the disk, and for each acknowledgement.
  std::vector<Moment> moments() const;
  // Fills an empty folder with what was synced at `moment`. With `tear`, some of
  // the rest survives too, and may end at any byte.
  void WriteRemains(const Moment& moment, const std::filesystem::path& folder, Dice* tear) const;

  [[nodiscard]] const char* Name() const override { return "FaultyDisk"; }
  rocksdb::IOStatus NewWritableFile(const std::string& path, const rocksdb::FileOptions& options,
                                    std::unique_ptr<rocksdb::FSWritableFile>* file,
                                    rocksdb::IODebugContext* debug) override;
  rocksdb::IOStatus NewDirectory(const std::string& path, const rocksdb::IOOptions& options,
                                 std::unique_ptr<rocksdb::FSDirectory>* directory,
                                 rocksdb::IODebugContext* debug) override;
  rocksdb::IOStatus RenameFile(const std::string& from, const std::string& to,
                               const rocksdb::IOOptions& options,
                               rocksdb::IODebugContext* debug) override;
  rocksdb::IOStatus DeleteFile(const std::string& path, const rocksdb::IOOptions& options,
                               rocksdb::IODebugContext* debug) override;

 private:
  class OpenFile;
  class OpenFolder;
  using Names = std::map<std::string, std::shared_ptr<File>>;

  // These two need the lock.
  rocksdb::IOStatus RoomFor(bool NoRoom::* action, const std::string& path) const;
  void KeepMoment();

  mutable std::mutex mutex_;  // Guards the rest, and the files.
  NoRoom no_room_;
  int acknowledged_ = 0;
  Names names_;
  Names synced_names_;
  std::vector<Moment> moments_;
};

}  // namespace promised::test
