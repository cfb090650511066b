#include "promised/client_options.h"

#include <cstdlib>

#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_split.h"

namespace promised {
namespace {

std::string Variable(const char* name) {
  const char* value = std::getenv(name);
  return value != nullptr ? value : "";
}

// A word that is neither a yes nor a no counts as `if_unclear`, which is the safer of the two.
bool IsSwitchedOn(const char* name, bool if_unclear) {
  const std::string value = Variable(name);
  bool on = false;
  return value.empty() || absl::SimpleAtob(value, &on) ? on : if_unclear;
}

}  // namespace

ClientOptions ClientOptions::FromEnvironment() {
  ClientOptions options{
      .token = std::string(absl::StripAsciiWhitespace(Variable("PROMISED_TOKEN"))),
      .token_file = Variable("PROMISED_TOKEN_FILE"),
      .tls = IsSwitchedOn("PROMISED_TLS", true),
      .tls_ca = Variable("PROMISED_TLS_CA"),
      .tls_client_cert = Variable("PROMISED_TLS_CLIENT_CERT"),
      .tls_client_key = Variable("PROMISED_TLS_CLIENT_KEY"),
      .plaintext_token = IsSwitchedOn("PROMISED_PLAINTEXT_TOKEN", false)};
  if (const std::string list = Variable("PROMISED_SERVER"); !list.empty()) options.SetServers(list);
  if (const std::string name = Variable("PROMISED_NAMESPACE"); !name.empty()) {
    options.namespace_name = name;
  }
  return options;
}

void ClientOptions::SetServers(std::string_view list) {
  servers = absl::StrSplit(std::string(list), ',', absl::SkipWhitespace());
  for (std::string& address : servers) absl::StripAsciiWhitespace(&address);
}

}  // namespace promised
