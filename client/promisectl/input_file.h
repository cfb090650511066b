#pragma once

#include <cstddef>
#include <string>
#include <utility>

#include "absl/status/statusor.h"

namespace promised::cli {

// The bytes of a file, or of standard input for "-". Errors are INVALID_ARGUMENT, and name it.
class InputFile {
 public:
  static absl::StatusOr<InputFile> Open(const std::string& path);

  InputFile(InputFile&& other) noexcept
      : name_(std::move(other.name_)), descriptor_(std::exchange(other.descriptor_, -1)) {}
  ~InputFile();

  // Appends what is there, blocking only if nothing is. False at the end.
  absl::StatusOr<bool> ReadSome(std::string& bytes);

  // Fails, without reading on, past `limit`.
  absl::StatusOr<std::string> ReadAll(std::size_t limit);

  // For messages.
  const std::string& name() const { return name_; }

 private:
  InputFile(std::string name, int descriptor) : name_(std::move(name)), descriptor_(descriptor) {}

  std::string name_;
  int descriptor_;
};

}  // namespace promised::cli
