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

  // Guards against DNS rebinding, where a site points its own name at this machine. If no
  // credential is needed, the Host must be one of our names, or an IP address.
  [[nodiscard]] absl::Status CheckHost(const Request& request) const;

  // Refuses what a browser says that another origin has sent.
  [[nodiscard]] absl::Status CheckOrigin(const Request& request) const;

 private:
  std::set<std::string> names_;
  std::string public_origin_;
};

}  // namespace promised::server::http
