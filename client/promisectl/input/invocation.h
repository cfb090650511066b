#pragma once

#include <optional>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "client/promisectl/input/arguments.h"
#include "client/promisectl/input/command.h"
#include "promised/blocking_client.h"

namespace promised::cli {

// The flags that every command takes.
std::vector<Flag> CommonFlags();

// Those flags, over the environment.
absl::StatusOr<ClientOptions> ReadClientOptions(const Arguments& arguments);

// What a command runs with.
class Invocation {
 public:
  Invocation(Arguments arguments, ClientOptions options)
      : arguments_(std::move(arguments)), options_(std::move(options)) {}

  const Arguments& arguments() const { return arguments_; }
  const ClientOptions& options() const { return options_; }
  bool json() const { return arguments_.Has("--json"); }

  const BlockingClient& client() {
    if (!client_) client_.emplace(options_);
    return *client_;
  }

 private:
  Arguments arguments_;
  ClientOptions options_;
  std::optional<BlockingClient> client_;
};

}  // namespace promised::cli
