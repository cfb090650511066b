#pragma once

// Keeps a page of another site from using the server through its visitor's browser.

#include <set>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "server/http/exchange.h"

namespace promised::server::http {

class SiteCheck {
 public:
  // `hosts` are the server's names, with or without a port. `public_url` may be empty.
  SiteCheck(const std::vector<std::string>& hosts, const std::string& public_url);

  // A site can point its own name at this machine, and is then its own origin here. So where no
  // credential is needed, the name must be ours. An IP address is nobody's to point.
  [[nodiscard]] absl::Status CheckHost(const Request& request) const;

  // Refuses what a browser says that another origin has sent.
  [[nodiscard]] absl::Status CheckOrigin(const Request& request) const;

 private:
  std::set<std::string> names_;
  std::string public_origin_;
};

}  // namespace promised::server::http
