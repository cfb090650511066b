#pragma once

#include <atomic>
#include <cstdint>
#include <filesystem>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <utility>

#include "rocksdb/env.h"
#include "rocksdb/file_system.h"

namespace promised::test {

// A disk under RocksDB that can fill up, and can lose what was not synced.
class FaultyDisk final : public rocksdb::FileSystemWrapper {
 public:
  FaultyDisk() : FileSystemWrapper(rocksdb::FileSystem::Default()) {}

  // While this is set, nothing can be written or synced.
  std::atomic<bool> full = false;

  // Cuts each file back to what was synced and `spared` bytes more, as a power
  // cut might. Nothing may have the files open.
  void DropUnsynced(std::uint64_t spared) {
    for (const auto& [path, synced] : std::exchange(synced_, {})) {
      if (!std::filesystem::exists(path)) continue;
      std::filesystem::resize_file(path,
                                   std::min(std::filesystem::file_size(path), synced + spared));
    }
  }

  const char* Name() const override { return "FaultyDisk"; }

  rocksdb::IOStatus NewWritableFile(const std::string& path, const rocksdb::FileOptions& options,
                                    std::unique_ptr<rocksdb::FSWritableFile>* file,
                                    rocksdb::IODebugContext* debug) override {
    if (full) return NoSpace();
    rocksdb::IOStatus status = target()->NewWritableFile(path, options, file, debug);
    if (!status.ok()) return status;
    NoteSynced(path, 0);
    *file = std::make_unique<File>(*this, path, std::move(*file));
    return status;
  }

 private:
  class File final : public rocksdb::FSWritableFileOwnerWrapper {
   public:
    File(FaultyDisk& disk, std::string path, std::unique_ptr<rocksdb::FSWritableFile> inner)
        : FSWritableFileOwnerWrapper(std::move(inner)), disk_(disk), path_(std::move(path)) {}

    rocksdb::IOStatus Append(const rocksdb::Slice& data, const rocksdb::IOOptions& options,
                             rocksdb::IODebugContext* debug) override {
      if (disk_.full) return NoSpace();
      size_ += data.size();
      return target()->Append(data, options, debug);
    }
    rocksdb::IOStatus Append(const rocksdb::Slice& data, const rocksdb::IOOptions& options,
                             const rocksdb::DataVerificationInfo&,
                             rocksdb::IODebugContext* debug) override {
      return Append(data, options, debug);
    }
    rocksdb::IOStatus Sync(const rocksdb::IOOptions&, rocksdb::IODebugContext*) override {
      if (disk_.full) return NoSpace();
      disk_.NoteSynced(path_, size_);
      return rocksdb::IOStatus::OK();
    }
    rocksdb::IOStatus Fsync(const rocksdb::IOOptions& options,
                            rocksdb::IODebugContext* debug) override {
      return Sync(options, debug);
    }

   private:
    FaultyDisk& disk_;
    const std::string path_;
    std::atomic<std::uint64_t> size_ = 0;
  };

  static rocksdb::IOStatus NoSpace() { return rocksdb::IOStatus::NoSpace("the test's disk"); }

  void NoteSynced(const std::string& path, std::uint64_t size) {
    const std::lock_guard lock(mutex_);
    synced_[path] = size;
  }

  std::mutex mutex_;
  std::map<std::string, std::uint64_t> synced_;
};

}  // namespace promised::test
