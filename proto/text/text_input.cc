#include "proto/text/text_input.h"

#include <cstdint>
#include <string_view>

#include <bit>
#include "absl/strings/str_cat.h"

namespace promised::api {
namespace {

using std::string_view_literals::operator""sv;

constexpr std::string_view kUtf8Mark = "\xef\xbb\xbf";
constexpr char32_t kMark = 0xfeff;

bool IsHighSurrogate(char32_t unit) { return unit >= 0xd800 && unit < 0xdc00; }
bool IsLowSurrogate(char32_t unit) { return unit >= 0xdc00 && unit < 0xe000; }

std::string ToUtf8(char32_t point) {
  if (point < 0x80) return {static_cast<char>(point)};
  const int tail = point < 0x800 ? 1 : point < 0x10000 ? 2 : 3;
  std::string bytes(1, static_cast<char>((0xff80 >> tail) | (point >> (6 * tail))));
  for (int i = tail - 1; i >= 0; --i)
    bytes += static_cast<char>(0x80 | ((point >> (6 * i)) & 0x3f));
  return bytes;
}

}  // namespace

bool TextInput::SkipBlanks() {
  while (Peek() == ' ' || Peek() == '\t' || Peek() == '\n') Take();
  return Peek().has_value();
}

std::string TextInput::TakeLine(std::size_t limit) {
  std::string text;
  for (std::optional<char> next = Take(); next && next != '\n'; next = Take()) {
    if (text.size() <= limit) text += *next;
  }
  return text;
}

// An error is held back until the text before it has been taken.
absl::Status TextInput::status() const { return ended_ ? error_ : absl::OkStatus(); }

absl::Status TextInput::ErrorAt(std::uint64_t line, const absl::Status& error) const {
  return absl::InvalidArgumentError(absl::StrCat(name(), ", ", AtLine(line, error).message()));
}

std::string TextInput::Encode(std::string_view text) const {
  if (!encoding_ || encoding_->unit_bytes == 1) return std::string(text);
  const std::size_t width = encoding_->unit_bytes;
  std::string bytes;
  const auto add = [&](char32_t unit) {
    for (std::size_t i = 0; i < width; ++i) {
      bytes += static_cast<char>(unit >> (8 * (encoding_->big_endian ? width - 1 - i : i)));
    }
  };
  for (std::size_t at = 0; at < text.size();) {
    const auto first = static_cast<unsigned char>(text[at++]);
    const int ones = std::countl_one(first);
    char32_t point = first & (0x7f >> ones);
    for (int i = 1; i < ones; ++i) point = point << 6 | (text[at++] & 0x3f);
    if (width == 2 && point >= 0x10000) {
      add(0xd800 + ((point - 0x10000) >> 10));
      point = 0xdc00 + (point & 0x3ff);
    }
    add(point);
  }
  return bytes;
}

bool TextInput::Refill() {
  text_.clear();
  at_ = 0;
  while (text_.empty() && !exhausted_ && error_.ok()) {
    const absl::StatusOr<bool> more = file_.ReadSome(raw_);
    error_ = more.status();
    exhausted_ = !more.value_or(false);
    if (more.ok()) Decode();
  }
  ended_ = text_.empty();
  return !ended_;
}

void TextInput::Decode() {
  if (!encoding_) {
    if (raw_.size() < 4 && !exhausted_) return;
    const auto zero = [&](std::size_t at) { return at < raw_.size() && raw_[at] == '\0'; };
    const bool little_mark = raw_.starts_with("\xff\xfe"sv);
    if (zero(0) && zero(1)) {
      encoding_ = {4, true};
    } else if ((little_mark || zero(1)) && zero(2) && zero(3)) {
      encoding_ = {4, false};
    } else if (raw_.starts_with("\xfe\xff"sv) || zero(0)) {
      encoding_ = {2, true};
    } else {
      encoding_ = {little_mark || zero(1) ? 2U : 1U, false};
    }
  }
  if (encoding_->unit_bytes > 1) return DecodeWide();

  std::string_view rest = raw_;
  while (!rest.empty()) {
    // Files that were joined end to end have a mark at the start of each.
    if (at_line_start_ && rest.starts_with(kUtf8Mark)) {
      rest.remove_prefix(kUtf8Mark.size());
    } else if (at_line_start_ && kUtf8Mark.starts_with(rest) && !exhausted_) {
      break;
    } else {
      Emit(rest[0]);
      rest.remove_prefix(1);
    }
  }
  raw_.erase(0, raw_.size() - rest.size());
}

void TextInput::DecodeWide() {
  const std::size_t width = encoding_->unit_bytes;
  const auto unit_at = [&](std::size_t at) {
    char32_t unit = 0;
    for (std::size_t i = 0; i < width; ++i) {
      const char byte = raw_[at + (encoding_->big_endian ? i : width - 1 - i)];
      unit = unit << 8 | static_cast<unsigned char>(byte);
    }
    return unit;
  };
  std::size_t at = 0;
  bool broken = false;
  while (at + width <= raw_.size()) {
    char32_t point = unit_at(at);
    if (width == 2 && IsHighSurrogate(point)) {
      if (at + 2 * width > raw_.size()) break;
      if (IsLowSurrogate(unit_at(at + width))) {
        at += width;
        point = 0x10000 + ((point - 0xd800) << 10) + (unit_at(at) - 0xdc00);
      }
    }
    broken = point > 0x10ffff || IsHighSurrogate(point) || IsLowSurrogate(point);
    if (broken) break;
    at += width;
    if (point == kMark && at_line_start_) continue;
    for (const char byte : ToUtf8(point)) Emit(byte);
  }
  raw_.erase(0, at);
  if (broken || (exhausted_ && !raw_.empty())) {
    error_ = absl::InvalidArgumentError(absl::StrCat(
        "the text began as UTF-", 8 * width, ", but has a broken character; save it as UTF-8"));
  }
}

void TextInput::Emit(char byte) {
  const bool second_half = std::exchange(after_return_, byte == '\r') && byte == '\n';
  at_line_start_ = byte == '\r' || byte == '\n';
  if (!second_half) text_ += at_line_start_ ? '\n' : byte;
}

absl::Status NotUtf8Error() {
  return absl::InvalidArgumentError(
      "the text is not UTF-8, and its encoding cannot be told; save it as UTF-8");
}

absl::Status AtLine(std::uint64_t line, const absl::Status& error) {
  return {error.code(), absl::StrCat("line ", line, ": ", error.message())};
}

}  // namespace promised::api
