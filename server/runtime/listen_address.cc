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

using Resolved = std::unique_ptr<addrinfo, decltype(&freeaddrinfo)>;

absl::StatusOr<Resolved> Resolve(const std::string& text, const std::string& host, int port) {
  const addrinfo hints{.ai_flags = AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  if (const int error = ::getaddrinfo(host.c_str(), std::to_string(port).c_str(), &hints, &found)) {
    return CannotListen(text, ::gai_strerror(error));
  }
  return Resolved(found, freeaddrinfo);
}

// Returns a socket that is bound to the address. If it is empty, `error` says why.
Descriptor Bind(const sockaddr* address, socklen_t size, int& error) {
  Descriptor bound(::socket(address->sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  const int on = 1;
  const int off = 0;
  if (bound && address->sa_family != AF_UNIX) {
    ::setsockopt(bound.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
    if (address->sa_family == AF_INET6) {
      ::setsockopt(bound.get(), IPPROTO_IPV6, IPV6_V6ONLY, &off, sizeof off);
    }
  }
  error = bound && ::bind(bound.get(), address, size) == 0 ? 0 : errno;
  return error == 0 ? std::move(bound) : Descriptor();
}

sockaddr_un AddressOfFile(const std::string& path) {
  sockaddr_un address{.sun_family = AF_UNIX};
  path.copy(address.sun_path, sizeof address.sun_path - 1);
  return address;
}

// The port is at the same place in the addresses of both families.
in_port_t& PortIn(sockaddr* address) { return reinterpret_cast<sockaddr_in*>(address)->sin_port; }

bool IsLoopback(const addrinfo& info) {
  if (info.ai_family == AF_INET6) {
    return IN6_IS_ADDR_LOOPBACK(&reinterpret_cast<const sockaddr_in6*>(info.ai_addr)->sin6_addr);
  }
  return ntohl(reinterpret_cast<const sockaddr_in*>(info.ai_addr)->sin_addr.s_addr) >> 24 == 127;
}

}  // namespace

absl::Status ListenAddress::ProbeSocketFile() {
  path_ = text_.substr(kUnixScheme.size());
  if (path_.starts_with("///")) path_.erase(0, 2);
  const sockaddr_un address = AddressOfFile(path_);
  if (path_.empty() || path_.size() >= sizeof address.sun_path) {
    return absl::InvalidArgumentError(absl::StrCat("the path in ", api::Quote(text_),
                                                   " must be 1 to ", sizeof address.sun_path - 1,
                                                   " bytes long"));
  }
  const auto* generic = reinterpret_cast<const sockaddr*>(&address);
  if (struct stat file{}; ::stat(path_.c_str(), &file) == 0) {
    if (!S_ISSOCK(file.st_mode)) return CannotListen(text_, "a file that is not a socket is there");
    // A socket that refuses is left over from a crash.
    const Descriptor probe(::socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0));
    const int error = ::connect(probe.get(), generic, sizeof address) == 0 ? EADDRINUSE : errno;
    if (error != ECONNREFUSED) return CannotListen(text_, error == EAGAIN ? EADDRINUSE : error);
  } else if (int error = 0; !Bind(generic, sizeof address, error)) {
    return CannotListen(text_, error);
  }
  ::unlink(path_.c_str());
  return absl::OkStatus();
}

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

  PROMISED_ASSIGN_OR_RETURN(const Resolved found, Resolve(text, host, static_cast<int>(port)));
  bool bound = false;
  int error = 0;
  for (const addrinfo* info = found.get(); info != nullptr && error != EADDRINUSE;
       info = info->ai_next) {
    is_local_ = is_local_ && IsLoopback(*info);
    Bind(info->ai_addr, info->ai_addrlen, error);
    bound = bound || error == 0;
  }
  if (!bound || error == EADDRINUSE) return CannotListen(text, error);
  host_ = host;
  port_ = static_cast<int>(port);
  return absl::OkStatus();
}

absl::StatusOr<ListenAddress> ListenAddress::Probe(const std::string& text) {
  ListenAddress address(text);
  PROMISED_RETURN_IF_ERROR(text.starts_with(kUnixScheme) ? address.ProbeSocketFile()
                                                         : address.ProbePort());
  return address;
}

absl::StatusOr<ListenAddress::Sockets> ListenAddress::Listen() const {
  Sockets sockets{.port = port_};
  int error = 0;
  const auto listen_on = [&](sockaddr* address, socklen_t size) {
    Descriptor bound = Bind(address, size, error);
    if (bound && ::listen(bound.get(), SOMAXCONN) != 0) error = errno;
    if (error != 0) return;
    if (address->sa_family != AF_UNIX && ::getsockname(bound.get(), address, &size) == 0) {
      sockets.port = ntohs(PortIn(address));
    }
    sockets.descriptors.push_back(std::move(bound));
  };
  if (!path_.empty()) {
    sockaddr_un address = AddressOfFile(path_);
    listen_on(reinterpret_cast<sockaddr*>(&address), sizeof address);
  } else {
    const bool wildcard = host_ == "0.0.0.0" || host_ == "::";
    for (const std::string& host :
         wildcard ? std::vector<std::string>{"::", "0.0.0.0"} : std::vector{host_}) {
      PROMISED_ASSIGN_OR_RETURN(const Resolved found, Resolve(text_, host, port_));
      for (const addrinfo* info = found.get(); info != nullptr; info = info->ai_next) {
        PortIn(info->ai_addr) = htons(sockets.port);
        listen_on(info->ai_addr, info->ai_addrlen);
      }
      if (!sockets.descriptors.empty()) break;
    }
  }
  if (sockets.descriptors.empty()) return CannotListen(text_, error);
  return sockets;
}

std::string ListenAddress::Bound(int port) const {
  if (text_.starts_with(kUnixScheme)) return text_;
  return absl::StrCat(text_.substr(0, text_.rfind(':') + 1), port);
}

}  // namespace promised::server
