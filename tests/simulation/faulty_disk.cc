#include "tests/simulation/faulty_disk.h"

#include <fstream>
#include <utility>

namespace promised::test {
namespace {

using rocksdb::IODebugContext;
using rocksdb::IOOptions;
using rocksdb::IOStatus;

std::string NameIn(const std::string& path) { return std::filesystem::path(path).filename(); }

}  // namespace

// Its syncs are only noted, as the real disk need not keep anything.
class FaultyDisk::OpenFile final : public rocksdb::FSWritableFileOwnerWrapper {
 public:
  OpenFile(FaultyDisk& disk, std::string path, std::shared_ptr<File> file,
           std::unique_ptr<rocksdb::FSWritableFile> real)
      : FSWritableFileOwnerWrapper(std::move(real)),
        disk_(disk),
        path_(std::move(path)),
        file_(std::move(file)) {}

  // On a full disk, half of it fits.
  IOStatus Append(const rocksdb::Slice& data, const IOOptions& options,
                  IODebugContext* debug) override {
    const std::lock_guard lock(disk_.mutex_);
    const IOStatus room = disk_.RoomFor(&NoRoom::appends, path_);
    const rocksdb::Slice fits(data.data(), room.ok() ? data.size() : data.size() / 2);
    const IOStatus status = target()->Append(fits, options, debug);
    file_->written = file_->bytes->append(fits.data(), fits.size()).size();
    disk_.KeepMoment();
    return room.ok() ? status : room;
  }
  IOStatus Append(const rocksdb::Slice& data, const IOOptions& options,
                  const rocksdb::DataVerificationInfo&, IODebugContext* debug) override {
    return Append(data, options, debug);
  }

  IOStatus Sync(const IOOptions&, IODebugContext*) override {
    const std::lock_guard lock(disk_.mutex_);
    IOStatus room = disk_.RoomFor(&NoRoom::syncs, path_);
    if (room.ok()) file_->synced = file_->written;
    disk_.KeepMoment();
    return room;
  }
  IOStatus Fsync(const IOOptions& options, IODebugContext* debug) override {
    return Sync(options, debug);
  }

 private:
  FaultyDisk& disk_;
  const std::string path_;
  const std::shared_ptr<File> file_;
};

class FaultyDisk::OpenFolder final : public rocksdb::FSDirectory {
 public:
  explicit OpenFolder(FaultyDisk& disk) : disk_(disk) {}

  IOStatus Fsync(const IOOptions&, IODebugContext*) override {
    const std::lock_guard lock(disk_.mutex_);
    disk_.synced_names_ = disk_.names_;
    disk_.KeepMoment();
    return IOStatus::OK();
  }
  IOStatus Close(const IOOptions&, IODebugContext*) override { return IOStatus::OK(); }

 private:
  FaultyDisk& disk_;
};

FaultyDisk::FaultyDisk(const std::filesystem::path& folder)
    : FileSystemWrapper(rocksdb::FileSystem::Default()) {
  for (const auto& entry : std::filesystem::directory_iterator(folder)) {
    const auto file = std::make_shared<File>();
    file->written = file->synced = entry.file_size();
    file->bytes->resize(file->written);
    std::ifstream(entry.path(), std::ios::binary)
        .read(file->bytes->data(), std::ssize(*file->bytes));
    names_[entry.path().filename()] = file;
  }
  synced_names_ = names_;
}

void FaultyDisk::SetNoRoom(NoRoom no_room) {
  const std::lock_guard lock(mutex_);
  no_room_ = std::move(no_room);
}

void FaultyDisk::Acknowledge(int writes) {
  const std::lock_guard lock(mutex_);
  acknowledged_ = writes;
  KeepMoment();
}

std::vector<FaultyDisk::Moment> FaultyDisk::moments() const {
  const std::lock_guard lock(mutex_);
  return moments_;
}

void FaultyDisk::WriteRemains(const Moment& moment, const std::filesystem::path& folder,
                              Dice* tear) const {
  const std::lock_guard lock(mutex_);
  const bool new_names = tear != nullptr && tear->Percent(50);
  for (const auto& [name, file] : new_names ? moment.files : moment.files_as_synced) {
    std::size_t size = file.synced;
    if (tear != nullptr) size += tear->Below(file.written - file.synced + 1);
    std::ofstream(folder / name, std::ios::binary)
        .write(file.bytes->data(), static_cast<std::streamsize>(size));
  }
}

IOStatus FaultyDisk::NewWritableFile(const std::string& path, const rocksdb::FileOptions& options,
                                     std::unique_ptr<rocksdb::FSWritableFile>* file,
                                     IODebugContext* debug) {
  const std::lock_guard lock(mutex_);
  std::unique_ptr<rocksdb::FSWritableFile> real;
  IOStatus status = RoomFor(&NoRoom::new_files, path);
  if (status.ok()) status = target()->NewWritableFile(path, options, &real, debug);
  if (!status.ok()) return status;
  const auto made = names_[NameIn(path)] = std::make_shared<File>();
  *file = std::make_unique<OpenFile>(*this, path, made, std::move(real));
  KeepMoment();
  return status;
}

IOStatus FaultyDisk::NewDirectory(const std::string& /*path*/, const IOOptions& /*options*/,
                                  std::unique_ptr<rocksdb::FSDirectory>* directory,
                                  IODebugContext* /*debug*/) {
  *directory = std::make_unique<OpenFolder>(*this);
  return IOStatus::OK();
}

IOStatus FaultyDisk::RenameFile(const std::string& from, const std::string& to,
                                const IOOptions& options, IODebugContext* debug) {
  const std::lock_guard lock(mutex_);
  IOStatus status = target()->RenameFile(from, to, options, debug);
  if (!status.ok()) return status;
  names_[NameIn(to)] = names_.at(NameIn(from));
  names_.erase(NameIn(from));
  KeepMoment();
  return status;
}

IOStatus FaultyDisk::DeleteFile(const std::string& path, const IOOptions& options,
                                IODebugContext* debug) {
  const std::lock_guard lock(mutex_);
  names_.erase(NameIn(path));
  KeepMoment();
  return target()->DeleteFile(path, options, debug);
}

IOStatus FaultyDisk::RoomFor(bool NoRoom::* action, const std::string& path) const {
  const bool full = no_room_.*action && path.ends_with(no_room_.suffix);
  return full ? IOStatus::NoSpace(path) : IOStatus::OK();
}

void FaultyDisk::KeepMoment() {
  Moment& moment = moments_.emplace_back(Moment{.acknowledged = acknowledged_});
  for (const auto& [name, file] : names_) moment.files[name] = *file;
  for (const auto& [name, file] : synced_names_) moment.files_as_synced[name] = *file;
}

}  // namespace promised::test
