#include "client/promisectl/invocation.h"

#include "proto/status_macros.h"

namespace promised::cli {

std::vector<Flag> CommonFlags() {
  return {
      {"--server", "ADDR[,ADDR...]", "HOST:PORT or unix:PATH (PROMISED_SERVER; 127.0.0.1:7411)"},
      {"-n,--namespace", "NAME", "Where the promises live (PROMISED_NAMESPACE; default)"},
      {"--json", "", "Print JSON, one line for each promise, answer or error"},
      {"--retry-for", "D", "How long to try an unreachable server (5s)"},
      {"--max-result-bytes", "N", "The largest join result to put together (268435456)"},
  };
}

absl::StatusOr<ClientOptions> ReadClientOptions(const Arguments& arguments) {
  ClientOptions options = ClientOptions::FromEnvironment();
  if (const auto servers = arguments.Text("--server")) options.SetServers(*servers);
  options.namespace_name = arguments.Text("--namespace").value_or(options.namespace_name);
  if (options.namespace_name.empty()) {
    return absl::InvalidArgumentError("--namespace is empty; leave it out for the default one");
  }
  PROMISED_ASSIGN_OR_RETURN(const auto retry_for, arguments.Duration("--retry-for"));
  options.retry_for = retry_for.value_or(options.retry_for);
  PROMISED_ASSIGN_OR_RETURN(const auto limit, arguments.Number("--max-result-bytes"));
  options.max_result_bytes = limit.value_or(options.max_result_bytes);
  return options;
}

}  // namespace promised::cli
