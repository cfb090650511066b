#include "server/runtime/listen_address.h"

#include <netdb.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include <cerrno>
#include <memory>
#include <system_error>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "proto/text/text.h"

namespace promised::server {
namespace {

constexpr std::string_view kUnixScheme = "unix:";

absl::Status CannotListen(const std::string& text, const std::string& why) {
  return absl::FailedPreconditionError(
      absl::StrCat("cannot listen on ", api::Quote(text), ": ", why));
}

absl::Status CannotListen(const std::string& text, int error) {
  return CannotListen(text, error == EADDRINUSE
                                ? "it is already in use; stop what has it, or give another address"
                                : std::generic_category().message(error));
}

absl::Status ProbeSocketFile(const std::string& text) {
  std::string path = text.substr(kUnixScheme.size());
  if (path.starts_with("///")) path.erase(0, 2);
  sockaddr_un address{.sun_family = AF_UNIX};
  if (path.empty() || path.size() >= sizeof address.sun_path) {
    return absl::InvalidArgumentError(absl::StrCat("the path in ", api::Quote(text),
                                                   " must be 1 to ", sizeof address.sun_path - 1,
                                                   " bytes long"));
  }
  path.copy(address.sun_path, path.size());
  const int probe = ::socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0);
  const absl::Cleanup closer = [probe] { ::close(probe); };
  const auto* generic = reinterpret_cast<const sockaddr*>(&address);
  if (struct stat file{}; ::stat(path.c_str(), &file) == 0) {
    if (!S_ISSOCK(file.st_mode)) return CannotListen(text, "a file that is not a socket is there");
    // A socket that refuses is left over from a crash.
    const int error = ::connect(probe, generic, sizeof address) == 0 ? EADDRINUSE : errno;
    if (error == ECONNREFUSED) return absl::OkStatus();
    return CannotListen(text, error == EAGAIN ? EADDRINUSE : error);
  }
  if (::bind(probe, generic, sizeof address) != 0) return CannotListen(text, errno);
  ::unlink(path.c_str());
  return absl::OkStatus();
}

bool IsLoopback(const addrinfo& info) {
  if (info.ai_family == AF_INET6) {
    return IN6_IS_ADDR_LOOPBACK(&reinterpret_cast<const sockaddr_in6*>(info.ai_addr)->sin6_addr);
  }
  return ntohl(reinterpret_cast<const sockaddr_in*>(info.ai_addr)->sin_addr.s_addr) >> 24 == 127;
}

// Zero, or why the address cannot be bound.
int TryToBind(const addrinfo& info) {
  const int probe = ::socket(info.ai_family, SOCK_STREAM, 0);
  if (probe < 0) return errno;
  const absl::Cleanup closer = [probe] { ::close(probe); };
  const int on = 1;
  ::setsockopt(probe, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  return ::bind(probe, info.ai_addr, info.ai_addrlen) == 0 ? 0 : errno;
}

}  // namespace

absl::Status ListenAddress::ProbePort() {
  const std::string& text = text_;
  const std::size_t colon = text.rfind(':');
  std::string host = text.substr(0, colon);
  const bool bracketed = host.starts_with('[') && host.ends_with(']');
  if (bracketed) host = host.substr(1, host.size() - 2);
  unsigned port = 0;
  if (colon == std::string::npos || host.empty() ||
      (!bracketed && host.find(':') != std::string::npos) ||
      !absl::SimpleAtoi(text.substr(colon + 1), &port) || port > 65535) {
    return absl::InvalidArgumentError(absl::StrCat(
        api::Quote(text), " is not an address; write 127.0.0.1:7411, [::1]:7411 or unix:PATH"));
  }

  const addrinfo hints{.ai_flags = AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  if (const int error = ::getaddrinfo(host.c_str(), std::to_string(port).c_str(), &hints, &found)) {
    return CannotListen(text, ::gai_strerror(error));
  }
  const absl::Cleanup freer = [found] { ::freeaddrinfo(found); };
  bool bound = false;
  int error = 0;
  for (const addrinfo* info = found; info != nullptr && error != EADDRINUSE; info = info->ai_next) {
    is_local_ = is_local_ && IsLoopback(*info);
    error = TryToBind(*info);
    bound = bound || error == 0;
  }
  if (!bound || error == EADDRINUSE) return CannotListen(text, error);
  host_ = host;
  port_ = static_cast<int>(port);
  return absl::OkStatus();
}

absl::StatusOr<ListenAddress> ListenAddress::Probe(const std::string& text) {
  ListenAddress address(text);
  PROMISED_RETURN_IF_ERROR(text.starts_with(kUnixScheme) ? ProbeSocketFile(text)
                                                         : address.ProbePort());
  return address;
}

std::string ListenAddress::Bound(int port) const {
  if (text_.starts_with(kUnixScheme)) return text_;
  return absl::StrCat(text_.substr(0, text_.rfind(':') + 1), port);
}

}  // namespace promised::server
