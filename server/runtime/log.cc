#include "server/runtime/log.h"

#include <algorithm>
#include <array>
#include <chrono>
#include <memory>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "core/checks/mutex.h"
#include "proto/json/writer.h"
#include "proto/text/text.h"
#include "spdlog/logger.h"
#include "spdlog/sinks/stdout_sinks.h"

namespace promised::server {
namespace {

constexpr int kLinesPerSecond = 20;

class Logger {
 public:
  Logger() { SetFormat(LogFormat::kLogfmt); }

  void SetFormat(LogFormat format) {
    const MutexLock lock(mutex_);
    format_ = format;
    out_.set_pattern(format == LogFormat::kJson
                         ? R"({"time":"%Y-%m-%dT%H:%M:%S.%eZ","level":"%l"%v})"
                         : "time=%Y-%m-%dT%H:%M:%S.%eZ level=%l%v",
                     spdlog::pattern_time_type::utc);
  }

  void Write(LogLevel level, std::string_view message, LogFields fields) {
    const MutexLock lock(mutex_);
    const auto index = static_cast<std::size_t>(level);
    Allowance& allowance = allowances_.at(index);
    if (level != LogLevel::kInfo && !allowance.Take()) return;
    std::string line;
    Append("msg", message, line);
    for (const LogField& field : fields) Append(field.key, field.value, line);
    if (allowance.skipped > 0) {
      Append("skipped", std::to_string(std::exchange(allowance.skipped, 0)), line);
    }
    constexpr std::array kLevels = {spdlog::level::info, spdlog::level::warn, spdlog::level::err};
    out_.log(kLevels.at(index), std::string_view(line));
  }

 private:
  struct Allowance {
    bool Take() {
      if (const auto now = std::chrono::steady_clock::now(); now >= renewed_at) {
        renewed_at = now + std::chrono::seconds(1);
        left = kLinesPerSecond;
      }
      if (left == 0) {
        ++skipped;
        return false;
      }
      --left;
      return true;
    }

    std::chrono::steady_clock::time_point renewed_at;
    int left = 0;
    std::uint64_t skipped = 0;
  };

  void Append(const char* key, std::string_view value, std::string& line) const
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    const std::string quoted =
        api::IsUtf8(value) ? api::StringJson(value) : api::StringJson(api::Printable(value));
    if (format_ == LogFormat::kJson) return absl::StrAppend(&line, ",\"", key, "\":", quoted);
    const bool bare = !value.empty() && std::ranges::all_of(value, [](char c) {
      return absl::ascii_isgraph(c) && c != '"' && c != '=' && c != '\\';
    });
    absl::StrAppend(&line, " ", key, "=", bare ? std::string(value) : quoted);
  }

  Mutex mutex_;
  LogFormat format_ ABSL_GUARDED_BY(mutex_) = {};
  std::array<Allowance, 3> allowances_ ABSL_GUARDED_BY(mutex_);
  spdlog::logger out_ ABSL_GUARDED_BY(mutex_) = {"promised",
                                                 std::make_shared<spdlog::sinks::stderr_sink_st>()};
};

Logger& TheLogger() {
  // Never destroyed, since libraries' threads may log during exit.
  static auto* const logger = new Logger;
  return *logger;
}

}  // namespace

void SetLogFormat(LogFormat format) { TheLogger().SetFormat(format); }

void Log(LogLevel level, std::string_view message, LogFields fields) {
  TheLogger().Write(level, message, fields);
}

}  // namespace promised::server
