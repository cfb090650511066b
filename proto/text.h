#pragma once

// Users' text: telling whether it is UTF-8, and showing it safely.

#include <string>
#include <string_view>

namespace promised::api {

bool IsUtf8(std::string_view bytes);

// `text` in double quotes, fit for an error message, a log line or a terminal:
// quotes, control characters and bytes that are not UTF-8 are escaped, and text
// longer than an id may be is cut short.
std::string Quote(std::string_view text);

}  // namespace promised::api
