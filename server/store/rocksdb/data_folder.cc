#include "server/store/rocksdb/data_folder.h"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <cerrno>
#include <fstream>
#include <string>
#include <system_error>

#include <sys/stat.h>
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "proto/text/text.h"
#include "server/runtime/log.h"
#include "server/store/codec.h"

namespace promised::server {
namespace {

namespace fs = std::filesystem;

constexpr std::string_view kFormatPrefix = "promised data format ";
constexpr const char* kFormatFile = "FORMAT";
// Stands in for FORMAT while the first database is being made, and replaces it after a migration.
constexpr const char* kNewFormatFile = "FORMAT.new";
// It is there while the folder has only ever been used with a test clock.
constexpr const char* kTestClockFile = "TEST-CLOCK";

absl::Status Refusal(const fs::path& path, const std::string& problem) {
  return absl::FailedPreconditionError(
      absl::StrCat("data folder ", api::Quote(path.string()), " ", problem));
}

absl::Status Failure(const fs::path& path, const char* action, int error = errno) {
  return Refusal(path,
                 absl::StrCat("cannot be ", action, ": ", std::generic_category().message(error)));
}

// Makes the folder and any missing parents, so that they survive a power cut.
absl::Status MakeFolder(const fs::path& path) {
  fs::path made;
  std::error_code error;
  for (const fs::path& part : fs::absolute(path, error)) {
    const fs::path parent = std::exchange(made, made / part);
    if (fs::exists(made, error)) continue;
    // It will hold values, and the keys of callback URLs.
    if (::mkdir(made.c_str(), 0700) != 0 && errno != EEXIST) return Failure(path, "made", errno);
    const int descriptor = ::open(parent.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    const int failure = descriptor >= 0 && ::fsync(descriptor) == 0 ? 0 : errno;
    ::close(descriptor);
    if (failure != 0) return Failure(path, "made", failure);
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<std::unique_ptr<DataFolder>> DataFolder::Open(const fs::path& path) {
  PROMISED_RETURN_IF_ERROR(MakeFolder(path));
  const int descriptor = ::open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  if (descriptor < 0) return Failure(path, "opened");
  std::unique_ptr<DataFolder> folder(new DataFolder(path, descriptor));
  if (::flock(descriptor, LOCK_EX | LOCK_NB) != 0) {
    if (errno != EWOULDBLOCK) return Failure(path, "locked");
    return Refusal(path, "is locked by another server; stop that one, or give another --data-dir");
  }
  std::error_code error;
  PROMISED_RETURN_IF_ERROR(fs::exists(path / kFormatFile, error) ? folder->CheckFormat()
                                                                 : folder->StartNew());
  return folder;
}

DataFolder::~DataFolder() { ::close(descriptor_); }

absl::Status DataFolder::CheckFormat() {
  std::ifstream file(path_ / kFormatFile);
  if (!file) return Failure(path_, "read");
  std::string line;
  std::getline(file, line);
  int version = 0;
  if (!line.starts_with(kFormatPrefix) ||
      !absl::SimpleAtoi(line.substr(kFormatPrefix.size()), &version) || version < 1) {
    return Refusal(path_, "is damaged: its FORMAT file names no format; restore it from a backup");
  }
  if (version > kFormatVersion) {
    return Refusal(path_,
                   absl::StrCat("has format ", version, ", but this promised reads formats up to ",
                                kFormatVersion, "; run the newer release that wrote it"));
  }
  version_ = version;
  return absl::OkStatus();
}

absl::Status DataFolder::StartNew() {
  is_new_ = true;
  std::error_code error;
  if (!fs::exists(path_ / kNewFormatFile, error)) {
    for (const fs::directory_entry& entry : fs::directory_iterator(path_, error)) {
      if (entry.path().filename() == "lost+found") continue;
      return Refusal(path_,
                     "is not empty and has no FORMAT file, so it is damaged or is not promised's; "
                     "give an empty folder as --data-dir");
    }
    if (error) return Failure(path_, "read", error.value());
  }
  return WriteNewFormatFile();
}

absl::Status DataFolder::WriteNewFormatFile() {
  const std::string text = absl::StrCat(std::string(kFormatPrefix), kFormatVersion, "\n");
  const int file =
      ::openat(descriptor_, kNewFormatFile, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644);
  if (file < 0) return Failure(path_, "written");
  const bool written = ::write(file, text.data(), text.size()) == std::ssize(text) &&
                       ::fsync(file) == 0 && ::fsync(descriptor_) == 0;
  const int failure = errno;
  ::close(file);
  return written ? absl::OkStatus() : Failure(path_, "written", failure);
}

absl::Status DataFolder::NoteClock(TestClock clock) {
  const bool is_marked = ::faccessat(descriptor_, kTestClockFile, F_OK, 0) == 0;
  if (is_marked == (clock == TestClock::kOn)) return absl::OkStatus();
  if (!is_marked && !is_new_) return NoTestStore();
  const bool is_done = is_marked ? ::unlinkat(descriptor_, kTestClockFile, 0) == 0
                                 : std::ofstream(path_ / kTestClockFile).good();
  return is_done && ::fsync(descriptor_) == 0 ? absl::OkStatus() : Failure(path_, "written");
}

absl::Status DataFolder::MarkCurrent() {
  if (version_ == kFormatVersion) return absl::OkStatus();
  if (!is_new_) {
    // Each format reads the keys and values of earlier ones as they are.
    LogInfo("migrating the data folder",
            {{"from", absl::StrCat(version_)}, {"to", absl::StrCat(kFormatVersion)}});
    PROMISED_RETURN_IF_ERROR(WriteNewFormatFile());
  }
  if (::renameat(descriptor_, kNewFormatFile, descriptor_, kFormatFile) != 0 ||
      ::fsync(descriptor_) != 0) {
    return Failure(path_, "written");
  }
  is_new_ = false;
  version_ = kFormatVersion;
  return absl::OkStatus();
}

}  // namespace promised::server
