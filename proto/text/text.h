#pragma once

// Users' text: telling whether it is UTF-8, and showing it safely.

#include <cstddef>
#include <string>
#include <string_view>

namespace promised::api {

bool IsUtf8(std::string_view bytes);

// The length of the control character (C0, DEL or C1) that `text` starts with, or 0.
inline std::size_t LeadingControlBytes(std::string_view text) {
  if (text.empty()) return 0;
  const auto first = static_cast<unsigned char>(text[0]);
  if (first < 0x20 || first == 0x7f) return 1;
  if (first != 0xc2 || text.size() < 2) return 0;
  return (static_cast<unsigned char>(text[1]) & 0xe0) == 0x80 ? 2 : 0;
}

// `text` with control characters and bytes that are not UTF-8 written as backslash escapes, so that
// it stays on one line and cannot steer a terminal.
std::string Printable(std::string_view text);

// `text` in double quotes, fit for an error message, a log line or a terminal:
// quotes, control characters and bytes that are not UTF-8 are escaped, and text
// longer than an id may be is cut short.
std::string Quote(std::string_view text);

// The longest prefix of at most `max_bytes` that does not end inside a UTF-8 character.
std::string_view CutAtCharacter(std::string_view text, std::size_t max_bytes);

}  // namespace promised::api
