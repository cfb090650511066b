#pragma once

// The server's log, on standard error: a line for each event, with a message and named fields.
// Any text is safe in either. Values and secrets never go in it.

#include <cstdint>
#include <initializer_list>
#include <string>
#include <string_view>

namespace promised::server {

enum class LogFormat : std::uint8_t { kLogfmt, kJson };
enum class LogLevel : std::uint8_t { kInfo, kWarning, kError };

struct LogField {
  const char* key;
  std::string value;
};
using LogFields = std::initializer_list<LogField>;

void SetLogFormat(LogFormat format);

// Warnings and errors are rate-limited, because callers can cause them at will. The next line that
// is written says how many were skipped.
void Log(LogLevel level, std::string_view message, LogFields fields);

inline void LogInfo(std::string_view message, LogFields fields = {}) {
  Log(LogLevel::kInfo, message, fields);
}
inline void LogWarning(std::string_view message, LogFields fields = {}) {
  Log(LogLevel::kWarning, message, fields);
}
inline void LogError(std::string_view message, LogFields fields = {}) {
  Log(LogLevel::kError, message, fields);
}

}  // namespace promised::server
