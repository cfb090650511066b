#pragma once

#include <string>
#include <variant>

#include "server/context.h"

namespace promised::server {

inline constexpr int kExitFailure = 1;
inline constexpr int kExitUsage = 2;

struct Flags {
  std::string listen = "127.0.0.1:7411";
  std::string data_dir = "./promised-data";
  std::string postgres;
  std::string import_file;
  bool in_memory = false;
  bool insecure = false;
  Options options;
};

// Reads the command line and the environment. After printing help, the version
// or an error, it gives the code to exit with instead.
std::variant<Flags, int> ParseFlags(int argc, const char* const* argv);

}  // namespace promised::server
