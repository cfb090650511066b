#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "absl/status/statusor.h"
#include "proto/text/input_file.h"

namespace promised::cli {

// The lines of a log, each as soon as it has ended. Unlike api::TextInput it guesses no encoding,
// so no byte can make it fail.
class LineInput {
 public:
  struct Line {
    std::string_view bytes;  // Good until the next call.
    std::uint64_t number;    // From 1.
    bool is_cut;             // The line is too long, and goes on in the next.
  };

  // A line of more than `most_bytes` comes in pieces, which end between characters. Unless it is
  // `exact`, it drops a UTF-8 byte-order mark at the start, and a "\r" before each "\n".
  LineInput(api::InputFile file, std::size_t most_bytes, bool exact)
      : file_(std::move(file)), most_bytes_(most_bytes), exact_(exact) {}

  // Gives nothing at the end. The last line needs no "\n".
  absl::StatusOr<std::optional<Line>> Next();

 private:
  // Takes what is held up to `end`, where a "\n" is or the input ends.
  Line Take(std::size_t end);

  api::InputFile file_;
  const std::size_t most_bytes_;
  const bool exact_;

  std::string held_;
  std::size_t start_ = 0;  // Of the next line.
  std::uint64_t number_ = 1;
  bool at_first_byte_ = true;
  bool ended_ = false;
};

}  // namespace promised::cli
