#include "proto/text/text.h"

#include <google/protobuf/stubs/common.h>

#include <algorithm>
#include <climits>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"

#if GOOGLE_PROTOBUF_VERSION >= 4022000
#include "utf8_validity.h"
#endif

namespace promised::api {
namespace {

// The length of the UTF-8 character that `text` starts with, or 0.
std::size_t LeadingCharacterBytes(std::string_view text) {
  for (std::size_t size = 1; size <= std::min<std::size_t>(4, text.size()); ++size) {
    if (IsUtf8(text.substr(0, size))) return size;
  }
  return 0;
}

}  // namespace

// Protocol Buffers' own check, because what matters is whether it will read the text back.
bool IsUtf8(std::string_view bytes) {
#if GOOGLE_PROTOBUF_VERSION >= 4022000
  return utf8_range::IsStructurallyValid(bytes);
#else
  return bytes.size() <= INT_MAX && google::protobuf::internal::IsStructurallyValidUTF8(
                                        bytes.data(), static_cast<int>(bytes.size()));
#endif
}

std::string Printable(std::string_view text) {
  std::string out;
  while (!text.empty()) {
    const std::size_t size = LeadingControlBytes(text) > 0 ? 0 : LeadingCharacterBytes(text);
    if (size > 0) {
      out += text.substr(0, size);
    } else if (text[0] == '\n') {
      out += "\\n";
    } else if (text[0] == '\r') {
      out += "\\r";
    } else if (text[0] == '\t') {
      out += "\\t";
    } else {
      absl::StrAppend(&out, "\\x", absl::Hex(static_cast<unsigned char>(text[0]), absl::kZeroPad2));
    }
    text.remove_prefix(std::max<std::size_t>(size, 1));
  }
  return out;
}

std::string Quote(std::string_view text) {
  constexpr std::size_t kMaxShownBytes = 512;  // The longest id is shown whole.
  const std::string shown(CutAtCharacter(text, kMaxShownBytes));
  return absl::StrCat("\"", Printable(absl::StrReplaceAll(shown, {{"\\", "\\\\"}, {"\"", "\\\""}})),
                      shown.size() < text.size() ? "\"..." : "\"");
}

std::string_view CutAtCharacter(std::string_view text, std::size_t max_bytes) {
  if (text.size() <= max_bytes) return text;
  std::size_t size = max_bytes;
  while (size > 0 && max_bytes - size < 3 && (text[size] & 0xc0) == 0x80) --size;
  return text.substr(0, size);
}

}  // namespace promised::api
