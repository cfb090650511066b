#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <utility>

#include <string_view>
#include "absl/status/status.h"
#include "proto/text/input_file.h"

namespace promised::api {

// A text file of any length, a byte at a time, as UTF-8 with "\n" for every kind of line end and
// with no byte-order marks. UTF-16 and UTF-32 are told by their mark, or by the zero bytes of a
// first character that is ASCII. Bytes that are not UTF-8 pass, for the caller to refuse.
class TextInput {
 public:
  explicit TextInput(InputFile file) : file_(std::move(file)) {}

  // Both give nothing at the end, or after an error.
  std::optional<char> Peek() {
    if (at_ == text_.size() && !Refill()) return std::nullopt;
    return text_[at_];
  }
  std::optional<char> Take() {
    const std::optional<char> next = Peek();
    if (next) ++at_;
    if (next == '\n') ++line_;
    return next;
  }

  // Takes spaces, tabs and line ends. False if nothing follows them.
  bool SkipBlanks();

  // Takes the rest of the line and its end, and keeps at most one byte past `limit`.
  std::string TakeLine(std::size_t limit);

  // The line of the next byte, from 1.
  std::uint64_t line() const { return line_; }

  // Why the text ended early, if it did.
  absl::Status status() const;

  // `text`, which is UTF-8, in the encoding of what has been read so far.
  std::string Encode(std::string_view text) const;

  const std::string& name() const { return file_.name(); }
  // Returns `error` as INVALID_ARGUMENT, with the file's name and the line before it.
  absl::Status ErrorAt(std::uint64_t line, const absl::Status& error) const;

 private:
  struct Encoding {
    std::size_t unit_bytes;
    bool big_endian;
  };

  bool Refill();
  void Decode();
  void DecodeWide();
  void Emit(char byte);

  InputFile file_;
  std::optional<Encoding> encoding_;
  std::string raw_;  // Read, and not yet decoded.
  bool exhausted_ = false;
  bool after_return_ = false;
  bool at_line_start_ = true;
  absl::Status error_;

  std::string text_;
  std::size_t at_ = 0;
  bool ended_ = false;
  std::uint64_t line_ = 1;
};

// The error for a line that is not UTF-8.
absl::Status NotUtf8Error();

// `error`, with the line that it is about.
absl::Status AtLine(std::uint64_t line, const absl::Status& error);

}  // namespace promised::api
