#include "proto/text/input_file.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstring>

#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "proto/text/text.h"

namespace promised::api {
namespace {

absl::Status ReadError(const std::string& name) {
  return absl::InvalidArgumentError(absl::StrCat("cannot read ", name, ": ", std::strerror(errno)));
}

}  // namespace

absl::StatusOr<InputFile> InputFile::Open(const std::string& path) {
  const bool standard = path == "-";
  std::string name = standard ? "standard input" : Quote(path);
  const int descriptor =
      standard ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0) : open(path.c_str(), O_RDONLY | O_CLOEXEC);
  if (descriptor < 0) return ReadError(name);
  InputFile file(std::move(name), descriptor);
  if (struct stat about; fstat(descriptor, &about) == 0 && S_ISDIR(about.st_mode)) {
    errno = EISDIR;
    return ReadError(file.name());
  }
  return file;
}

InputFile::~InputFile() {
  if (descriptor_ >= 0) close(descriptor_);
}

absl::StatusOr<bool> InputFile::ReadSome(std::string& bytes) {
  if (descriptor_ < 0) {
    bytes += held_;
    return !std::exchange(held_, "").empty();
  }
  std::array<char, std::size_t{64} * 1024> chunk;
  for (;;) {
    const ssize_t size = read(descriptor_, chunk.data(), chunk.size());
    if (size >= 0) {
      bytes.append(chunk.data(), size);
      return size > 0;
    }
    if (errno == EAGAIN) {
      // Whoever shares this pipe has made it non-blocking.
      pollfd readable{.fd = descriptor_, .events = POLLIN};
      poll(&readable, 1, -1);
    } else if (errno != EINTR) {
      return ReadError(name_);
    }
  }
}

absl::StatusOr<std::string> InputFile::ReadAll(std::size_t limit, const char* what) {
  std::string bytes;
  while (bytes.size() <= limit) {
    PROMISED_ASSIGN_OR_RETURN(const bool more, ReadSome(bytes));
    if (!more) return bytes;
  }
  return absl::InvalidArgumentError(
      absl::StrCat(name_, " is longer than the limit of ", limit, " bytes for ", what));
}

}  // namespace promised::api
