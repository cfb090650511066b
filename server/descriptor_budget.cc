#include "server/descriptor_budget.h"

#include <sys/resource.h>

#include <algorithm>
#include <cstdint>
#include <string>

#include "server/runtime/log.h"
#include "server/store/rocksdb/rocksdb_store.h"

namespace promised::server {
namespace {

// For listening sockets, pollers, logs, files being reloaded, and what RocksDB is writing.
constexpr std::int64_t kOwnDescriptors = 64;
// Each front serves a few callers past its limit, so that they can learn what is wrong.
constexpr std::int64_t kSurplusPerFront = 66;
constexpr std::int64_t kLeastConnections = 8;

std::int64_t RaiseOpenFileLimit() {
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  limit.rlim_cur = limit.rlim_max;
  if (setrlimit(RLIMIT_NOFILE, &limit) != 0) getrlimit(RLIMIT_NOFILE, &limit);
  return static_cast<std::int64_t>(std::min<rlim_t>(limit.rlim_cur, INT32_MAX));
}

}  // namespace

int BudgetDescriptors(Flags& flags) {
  const std::int64_t limit = RaiseOpenFileLimit();
  const std::int64_t files = std::clamp<std::int64_t>(limit / 4, 32, kMostRocksDbFiles);
  std::int64_t store = flags.in_memory ? 0 : files;
  // Each connection to PostgreSQL has two descriptors.
  if (!flags.postgres.empty()) store = static_cast<std::int64_t>(2 * flags.postgres_connections);
  const bool has_http = !flags.http.empty() || !flags.callback_http.empty();
  const std::int64_t room = limit - store - kOwnDescriptors - kSurplusPerFront * (has_http ? 2 : 1);

  Options& options = flags.options;
  const auto grpc_wants = static_cast<std::int64_t>(options.max_connections);
  const auto http_wants = has_http ? static_cast<std::int64_t>(options.max_http_connections) : 0;
  if (grpc_wants + http_wants <= room) return static_cast<int>(files);
  // Each front gets half, and whatever the other does not want.
  const auto share = [room](std::int64_t wants, std::int64_t other_wants) {
    return std::min(wants, std::max({room / 2, room - other_wants, kLeastConnections}));
  };
  options.max_connections = share(grpc_wants, http_wants);
  if (has_http) options.max_http_connections = share(http_wants, grpc_wants);
  LogInfo("the limit on open files caps connections",
          {{"open_files", std::to_string(limit)},
           {"max_connections", std::to_string(options.max_connections)},
           {"max_http_connections", std::to_string(has_http ? options.max_http_connections : 0)}});
  return static_cast<int>(files);
}

}  // namespace promised::server
