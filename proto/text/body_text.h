#pragma once

// Turns the text in the body of an HTTP message into UTF-8, however its sender encoded it.

#include <optional>
#include <string>
#include <string_view>

namespace promised::api {

// In lower case, and without parameters.
std::string BareType(std::string_view content_type);

// Returns `body` in UTF-8 with no byte-order mark, or nothing if it is not text of the kind that it
// claims to be. A mark wins over the type's charset. UTF-16 and UTF-32 with neither are recognised
// in JSON, which starts with an ASCII character.
std::optional<std::string> DecodeText(std::string_view body, std::string_view content_type,
                                      bool is_json);

// The same for a form, whose percent-escapes are in the charset too.
std::optional<std::string> DecodeForm(std::string_view body, std::string_view content_type);

// Returns the bytes that one name or value of a form stands for. A stray percent sign stays.
std::string UnescapeFormField(std::string_view field);

// Replaces each half of a surrogate pair, and each character that lacks its last bytes, with
// U+FFFD. Senders make those by cutting a string in the middle of an emoji, and most readers of
// JSON refuse them.
void MendCutCharacters(std::string& json);

}  // namespace promised::api
