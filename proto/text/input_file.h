#pragma once

#include <cstddef>
#include <string>
#include <utility>

#include "absl/status/statusor.h"

namespace promised::api {

// The bytes of a file, or of standard input for "-". Errors are INVALID_ARGUMENT, and name it.
class InputFile {
 public:
  static absl::StatusOr<InputFile> Open(const std::string& path);

  // A file that has been read already.
  InputFile(std::string name, std::string bytes)
      : name_(std::move(name)), held_(std::move(bytes)) {}
  InputFile(InputFile&& other) noexcept
      : name_(std::move(other.name_)),
        held_(std::move(other.held_)),
        descriptor_(std::exchange(other.descriptor_, -1)) {}
  ~InputFile();

  // Appends what is there, blocking only if nothing is. False at the end.
  absl::StatusOr<bool> ReadSome(std::string& bytes);

  // Fails, without reading on, past `limit`, which is the limit "for `what`".
  absl::StatusOr<std::string> ReadAll(std::size_t limit, const char* what);

  // For messages.
  const std::string& name() const { return name_; }

 private:
  InputFile(std::string name, int descriptor) : name_(std::move(name)), descriptor_(descriptor) {}

  std::string name_;
  std::string held_;
  int descriptor_ = -1;
};

}  // namespace promised::api
