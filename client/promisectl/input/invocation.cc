#include "client/promisectl/input/invocation.h"

#include "core/checks/status_macros.h"
#include "proto/rules/token.h"

namespace promised::cli {

std::vector<Flag> CommonFlags() {
  return {
      {"--server", "ADDR[,ADDR...]", "HOST:PORT or unix:PATH (PROMISED_SERVER; 127.0.0.1:7411)"},
      {"-n,--namespace", "NAME", "Where the promises live (PROMISED_NAMESPACE; default)"},
      {"--json", "", "Print JSON, one line for each promise, answer or error"},
      {"--token-file", "FILE", "Holds the bearer token (PROMISED_TOKEN_FILE, or PROMISED_TOKEN)"},
      {"--tls", "", "Use TLS, and trust the system's authorities (PROMISED_TLS)"},
      {"--tls-ca", "FILE", "Use TLS, and trust these authorities (PROMISED_TLS_CA)"},
      {"--tls-client-cert", "FILE", "The certificate for mutual TLS (PROMISED_TLS_CLIENT_CERT)"},
      {"--tls-client-key", "FILE", "Its key (PROMISED_TLS_CLIENT_KEY)"},
      {"--plaintext-token", "", "Let a token travel with no TLS (PROMISED_PLAINTEXT_TOKEN)"},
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
  for (const auto& [flag, path] :
       {std::pair("--token-file", &options.token_file), std::pair("--tls-ca", &options.tls_ca),
        std::pair("--tls-client-cert", &options.tls_client_cert),
        std::pair("--tls-client-key", &options.tls_client_key)}) {
    if (!arguments.Has(flag)) continue;
    *path = *arguments.Text(flag);
    if (path->empty()) return absl::InvalidArgumentError(std::string(flag) + " is empty");
  }
  if (arguments.Has("--token-file")) options.token.clear();
  // Read here and once, since it may be a pipe, and some commands make several clients.
  if (options.token.empty() && !options.token_file.empty()) {
    PROMISED_ASSIGN_OR_RETURN(options.token, api::ReadSecret(options.token_file));
  }
  options.tls = options.tls || arguments.Has("--tls");
  options.plaintext_token = options.plaintext_token || arguments.Has("--plaintext-token");
  PROMISED_ASSIGN_OR_RETURN(const auto retry_for, arguments.Duration("--retry-for"));
  options.retry_for = retry_for.value_or(options.retry_for);
  PROMISED_ASSIGN_OR_RETURN(const auto limit, arguments.Number("--max-result-bytes"));
  options.max_result_bytes = limit.value_or(options.max_result_bytes);
  return options;
}

}  // namespace promised::cli
