#pragma once

#include <string>
#include <variant>

#include <chrono>
#include <vector>
#include "server/access/access_control.h"
#include "server/commit/context.h"
#include "server/runtime/log.h"
#include "server/store/postgres/postgres_store.h"

namespace promised::server {

inline constexpr int kExitFailure = 1;
inline constexpr int kExitUsage = 2;

struct Flags {
  std::string listen = "127.0.0.1:7411";
  std::string http;
  std::string callback_http;
  std::vector<std::string> http_hosts;
  engine::Duration http_timeout = std::chrono::seconds(30);
  std::string public_url;
  AccessFiles access;
  LogFormat log_format = LogFormat::kLogfmt;
  std::string data_dir = "./promised-data";
  std::string postgres;
  std::size_t postgres_connections = kDefaultPostgresConnections;
  std::string import_file;
  bool in_memory = false;
  bool insecure = false;
  Options options;
};

// Reads the command line and the environment. After printing help, the version
// or an error, it gives the code to exit with instead.
std::variant<Flags, int> ParseFlags(int argc, const char* const* argv);

}  // namespace promised::server
