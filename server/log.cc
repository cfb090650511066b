#include "server/log.h"

#include <memory>

#include "spdlog/logger.h"
#include "spdlog/sinks/stdout_sinks.h"

namespace promised::server {
namespace {

spdlog::logger& Logger() {
  // Never destroyed, since libraries' threads may log during exit.
  static spdlog::logger* const logger = [] {
    auto* made = new spdlog::logger("promised", std::make_shared<spdlog::sinks::stderr_sink_mt>());
    made->set_pattern("%Y-%m-%dT%H:%M:%S.%eZ %l %v", spdlog::pattern_time_type::utc);
    return made;
  }();
  return *logger;
}

}  // namespace

void LogInfo(std::string_view message) { Logger().log(spdlog::level::info, message); }
void LogError(std::string_view message) { Logger().log(spdlog::level::err, message); }

}  // namespace promised::server
