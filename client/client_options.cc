#include "promised/client_options.h"

#include <cstdlib>

#include "absl/strings/ascii.h"
#include "absl/strings/str_split.h"

namespace promised {

ClientOptions ClientOptions::FromEnvironment() {
  ClientOptions options;
  if (const char* list = std::getenv("PROMISED_SERVER"); list != nullptr && *list != '\0') {
    options.SetServers(list);
  }
  if (const char* name = std::getenv("PROMISED_NAMESPACE"); name != nullptr && *name != '\0') {
    options.namespace_name = name;
  }
  return options;
}

void ClientOptions::SetServers(std::string_view list) {
  servers = absl::StrSplit(std::string(list), ',', absl::SkipWhitespace());
  for (std::string& address : servers) absl::StripAsciiWhitespace(&address);
}

}  // namespace promised
