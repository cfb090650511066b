#include "server/http/site_check.h"

#include <arpa/inet.h>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "proto/text/text.h"

namespace promised::server::http {
namespace {

std::string Lowered(std::string_view text) { return absl::AsciiStrToLower(std::string(text)); }

// Without any port.
std::string NameIn(std::string_view host) {
  const std::size_t last = host.find_last_not_of("0123456789");
  return Lowered(last != std::string_view::npos && host[last] == ':' ? host.substr(0, last) : host);
}

bool IsIpAddress(const std::string& name) {
  in6_addr ip{};
  if (!name.starts_with('[') || !name.ends_with(']'))
    return inet_pton(AF_INET, name.c_str(), &ip) == 1;
  return inet_pton(AF_INET6, name.substr(1, name.size() - 2).c_str(), &ip) == 1;
}

}  // namespace

SiteCheck::SiteCheck(const std::vector<std::string>& hosts, const std::string& public_url)
    : names_{"localhost"},
      public_origin_(Lowered(public_url.substr(0, public_url.find('/', sizeof "https://" - 1)))) {
  for (const std::string& host : hosts) names_.insert(NameIn(host));
}

absl::Status SiteCheck::CheckHost(const Request& request) const {
  const std::string name = NameIn(request.Header("host"));
  if (!request.headers.contains("host") || names_.contains(name) || IsIpAddress(name)) {
    return absl::OkStatus();
  }
  return absl::PermissionDeniedError(absl::StrCat("this server is not known as ", api::Quote(name),
                                                  "; if it should be, give it --http-host"));
}

absl::Status SiteCheck::CheckOrigin(const Request& request) const {
  const std::string origin = Lowered(request.Header("origin"));
  const std::string host = Lowered(request.Header("host"));
  // Images and the like are fetched with no Origin.
  const std::string_view site = request.Header("sec-fetch-site");
  if (site == "cross-site" || site == "same-site") {
    return absl::PermissionDeniedError("a page of another site may not use this server");
  }
  // A proxy may have replaced the Host, but the browser knows where its page came from. It says so
  // only over HTTPS or to localhost.
  if (site == "same-origin" || origin.empty() || origin == "http://" + host ||
      origin == "https://" + host || origin == public_origin_) {
    return absl::OkStatus();
  }
  return absl::PermissionDeniedError(absl::StrCat(
      "a page of another site may not use this server; if ", api::Quote(origin),
      " is a proxy in front of it, have that pass on the Host header, or give it as --public-url"));
}

}  // namespace promised::server::http
