#include "proto/text/body_text.h"

#include <iconv.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <charconv>
#include <cstdint>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/ascii.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "proto/text/text.h"

namespace promised::api {
namespace {

using namespace std::string_view_literals;

// The mark of UTF-32LE starts with that of UTF-16LE, so it comes first.
constexpr std::array<std::pair<std::string_view, const char*>, 5> kMarks = {
    {{"\xef\xbb\xbf", "utf-8"},
     {"\xff\xfe\0\0"sv, "utf-32le"},
     {"\0\0\xfe\xff"sv, "utf-32be"},
     {"\xff\xfe", "utf-16le"},
     {"\xfe\xff", "utf-16be"}}};

// Senders that give these names mean the wider charsets that browsers take them for. The C
// library's Shift_JIS would also turn every backslash into a yen sign.
constexpr std::array<std::pair<std::string_view, const char*>, 12> kMeanings = {
    {{"shift_jis", "cp932"},
     {"shift-jis", "cp932"},
     {"sjis", "cp932"},
     {"x-sjis", "cp932"},
     {"ms_kanji", "cp932"},
     {"csshiftjis", "cp932"},
     {"gb2312", "gb18030"},
     {"gbk", "gb18030"},
     {"euc-kr", "cp949"},
     {"ks_c_5601-1987", "cp949"},
     {"utf8", "utf-8"},
     {"ascii", "us-ascii"}}};

// In lower case. Empty if there is none, or if it is no plain name: iconv reads options from some.
std::string CharsetOf(std::string_view content_type) {
  const std::string type = absl::AsciiStrToLower(std::string(content_type));
  for (absl::string_view parameter : absl::StrSplit(type, ';')) {
    parameter = absl::StripAsciiWhitespace(parameter);
    if (!absl::ConsumePrefix(&parameter, "charset=")) continue;
    const std::string name(absl::StripSuffix(absl::StripPrefix(parameter, "\""), "\""));
    for (const auto& [label, meaning] : kMeanings) {
      if (name == label) return meaning;
    }
    const auto plain = [](char c) { return absl::ascii_isalnum(c) || c == '-' || c == '_'; };
    return std::ranges::all_of(name, plain) ? name : "";
  }
  return "";
}

// The wide encoding in which `bytes` start with an ASCII character, if there is one.
std::string WideCharsetOf(std::string_view bytes) {
  if (bytes.starts_with("\0\0\0"sv)) return "utf-32be";
  if (bytes.size() < 2) return "";
  if (bytes[0] == '\0') return "utf-16be";
  if (bytes.substr(1).starts_with("\0\0\0"sv)) return "utf-32le";
  return bytes[1] == '\0' ? "utf-16le" : "";
}

// With no mark, UTF-16 and UTF-32 should be big-endian, but Windows writes them the other way. Text
// with spaces, digits or Latin letters shows that by where its zero bytes are.
const char* ByteOrderOf(std::string_view bytes, std::size_t unit) {
  std::size_t first = 0;
  std::size_t last = 0;
  for (std::size_t at = 0; at + unit <= bytes.size(); at += unit) {
    first += bytes[at] == '\0' ? 1 : 0;
    last += bytes[at + unit - 1] == '\0' ? 1 : 0;
  }
  return last > first && (last > 1 || bytes.size() == unit) ? "le" : "be";
}

bool IsWide(const std::string& charset) {
  return charset.starts_with("utf-16") || charset.starts_with("utf-32");
}

// JSON and forms have ASCII characters, so in a wide charset they have zero bytes.
bool IsPlainUtf8(std::string_view bytes) {
  return bytes.find('\0') == std::string_view::npos && IsUtf8(bytes);
}

// In UTF-16, half a surrogate pair becomes U+FFFD.
std::optional<std::string> Convert(std::string_view bytes, const std::string& charset) {
  iconv_t converter = iconv_open("utf-8", charset.c_str());
  if (reinterpret_cast<std::intptr_t>(converter) == -1) return std::nullopt;
  const absl::Cleanup close = [converter] { iconv_close(converter); };
  char* in = const_cast<char*>(bytes.data());
  std::size_t left = bytes.size();
  std::string text;
  for (std::array<char, 4096> piece{};;) {
    char* out = piece.data();
    std::size_t room = piece.size();
    // With no input left, this writes out a character that was held back for a combining mark.
    const bool last = left == 0;
    const bool done = iconv(converter, last ? nullptr : &in, &left, &out, &room) != SIZE_MAX;
    const int error = errno;
    text.append(piece.data(), out);
    if (last) return text;
    if (done || error == E2BIG) continue;
    if (!charset.starts_with("utf-16") || left < 2) return std::nullopt;
    text += "\xef\xbf\xbd";
    in += 2;
    left -= 2;
  }
}

std::optional<std::string> FromCharset(std::string_view bytes, const std::string& charset) {
  // Many libraries name one of these by default, whatever they send. Real Latin-1 text is hardly
  // ever valid UTF-8.
  const bool western = charset == "iso-8859-1" || charset == "latin1" || charset == "us-ascii" ||
                       charset == "windows-1252";
  std::optional<std::string> text;
  if (western && !IsUtf8(bytes)) {
    // As in browsers, Windows's extension of Latin-1 comes first.
    text = Convert(bytes, "windows-1252");
    if (!text) text = Convert(bytes, "iso-8859-1");
  } else if (!western && !charset.empty() && charset != "utf-8") {
    text = Convert(bytes, charset);
  }
  if (!text && !IsWide(charset) && IsUtf8(bytes)) text = bytes;
  return text;
}

std::optional<unsigned> HexAt(std::string_view text, std::size_t at, std::size_t digits) {
  if (at + digits > text.size()) return std::nullopt;
  unsigned number = 0;
  const char* end = text.data() + at + digits;
  if (std::from_chars(text.data() + at, end, number, 16).ptr != end) return std::nullopt;
  return number;
}

// Converts one name or value of a form. One that needs no change keeps its spelling.
std::optional<std::string> DecodeField(std::string_view field, const std::string& charset) {
  const std::string bytes = UnescapeFormField(field);
  const std::optional<std::string> text = FromCharset(bytes, charset);
  if (!text) return std::nullopt;
  if (*text == bytes) return std::string(field);
  std::string encoded;
  for (const char c : *text) {
    encoded += absl::ascii_isalnum(c) ? std::string(1, c) : absl::StrFormat("%%%02X", c & 0xff);
  }
  return encoded;
}

// The top six bits of the code unit, if there is an escape of one at `at`. Otherwise zero.
unsigned SurrogateAt(const std::string& json, std::size_t at) {
  if (at > json.size() || json.compare(at, 2, "\\u") != 0) return 0;
  return HexAt(json, at + 2, 4).value_or(0) & 0xfc00;
}

// Turns what is left of each cut character into an escape. Other bytes that are not UTF-8 stay,
// since they are more likely text in a charset that was not declared.
std::string EscapeCutBytes(std::string_view json) {
  std::string escaped;
  for (std::size_t at = 0; at < json.size();) {
    const auto byte = [&](std::size_t i) {
      return at + i < json.size() ? json[at + i] & 0xffU : 0;
    };
    const std::size_t whole = byte(0) >= 0xf0 ? 4 : 3;
    std::size_t length = 1;
    while (byte(0) >= 0xe0 && length < whole && (byte(length) & 0xc0) == 0x80) ++length;
    if (length == 3 && byte(0) == 0xed && byte(1) >= 0xa0) {
      absl::StrAppendFormat(&escaped, "\\u%04x", 0xd000 | (byte(1) & 0x3f) << 6 | (byte(2) & 0x3f));
    } else if (length < whole && (length > 1 || byte(0) == 0xf0) && byte(length) == '"') {
      escaped += "\\ufffd";
    } else {
      escaped += json.substr(at, length);
    }
    at += length;
  }
  return escaped;
}

}  // namespace

std::string BareType(std::string_view content_type) {
  return absl::AsciiStrToLower(
      absl::StripAsciiWhitespace(std::string(content_type.substr(0, content_type.find(';')))));
}

std::optional<std::string> DecodeText(std::string_view body, std::string_view content_type,
                                      bool is_json) {
  for (const auto& [mark, charset] : kMarks) {
    if (body.starts_with(mark)) return FromCharset(body.substr(mark.size()), charset);
  }
  std::string charset = CharsetOf(content_type);
  if (const std::string wide = WideCharsetOf(body); is_json && !wide.empty()) {
    charset = wide;
  } else if (is_json && IsWide(charset) && IsPlainUtf8(body)) {
    charset.clear();
  } else if (charset == "utf-16" || charset == "utf-32") {
    charset += ByteOrderOf(body, charset == "utf-16" ? 2 : 4);
  }
  return FromCharset(body, charset);
}

std::optional<std::string> DecodeForm(std::string_view body, std::string_view content_type) {
  const std::string charset = CharsetOf(content_type);
  if (IsWide(charset) && IsPlainUtf8(body)) return std::string(body);
  if (IsWide(charset)) return DecodeText(body, content_type, false);
  // curl gives this type to any file, so a mark alone does not make it text.
  if (charset.empty() || charset == "utf-8") return FromCharset(body, charset);
  std::string form;
  for (std::size_t at = 0; at <= body.size();) {
    const std::size_t end = std::min(body.find_first_of("&=", at), body.size());
    const std::optional<std::string> field = DecodeField(body.substr(at, end - at), charset);
    if (!field) return std::nullopt;
    form.append(*field).append(body.substr(end, 1));
    at = end + 1;
  }
  return IsUtf8(form) ? std::optional(form) : std::nullopt;
}

std::string UnescapeFormField(std::string_view field) {
  std::string bytes;
  for (std::size_t i = 0; i < field.size(); ++i) {
    const std::optional<unsigned> escaped = field[i] == '%' ? HexAt(field, i + 1, 2) : std::nullopt;
    bytes += escaped ? static_cast<char>(*escaped) : field[i] == '+' ? ' ' : field[i];
    if (escaped) i += 2;
  }
  return bytes;
}

void MendCutCharacters(std::string& json) {
  if (!IsUtf8(json)) json = EscapeCutBytes(json);
  constexpr unsigned kHigh = 0xd800;
  constexpr unsigned kLow = 0xdc00;
  for (std::size_t at = json.find('\\'); at != std::string::npos; at = json.find('\\', at + 2)) {
    const unsigned half = SurrogateAt(json, at);
    if (half == kHigh && SurrogateAt(json, at + 6) == kLow) {
      at += 6;
    } else if (half == kHigh || half == kLow) {
      json.replace(at, 6, "\\ufffd");
    }
  }
}

}  // namespace promised::api
