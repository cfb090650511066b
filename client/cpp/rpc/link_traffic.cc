#include "client/cpp/rpc/link_traffic.h"

#include <linux/tcp.h>
#include <netdb.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <filesystem>
#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"

namespace promised::remote {
namespace {

bool IsConnectedTo(int socket, const std::string& peer) {
  sockaddr_storage address{};
  auto* generic = reinterpret_cast<sockaddr*>(&address);
  socklen_t size = sizeof address;
  std::array<char, NI_MAXHOST> ip{};
  std::array<char, NI_MAXSERV> port{};
  return getpeername(socket, generic, &size) == 0 && address.ss_family != AF_UNIX &&
         getnameinfo(generic, size, ip.data(), ip.size(), port.data(), port.size(),
                     NI_NUMERICHOST | NI_NUMERICSERV) == 0 &&
         peer.ends_with(absl::StrCat(":", port.data())) &&
         absl::StrContains(peer, absl::StripPrefix(ip.data(), "::ffff:"));
}

}  // namespace

std::uint64_t LinkTraffic::SinceLastCall(const std::string& peer) {
  if (!peer.starts_with("ipv")) return 0;
  const bool known =
      std::exchange(peer_, peer) == peer && !sockets_.empty() &&
      std::ranges::all_of(sockets_, [&](int each) { return IsConnectedTo(each, peer); });
  if (!known) FindSockets();
  std::uint64_t total = 0;
  for (const int socket : sockets_) {
    tcp_info info{};
    socklen_t size = sizeof info;
    getsockopt(socket, IPPROTO_TCP, TCP_INFO, &info, &size);
    total += info.tcpi_bytes_received + info.tcpi_bytes_acked;
  }
  const std::uint64_t before = std::exchange(total_, total);
  return known && total > before ? total - before : 0;
}

void LinkTraffic::FindSockets() {
  sockets_.clear();
  std::error_code error;
  for (std::filesystem::directory_iterator at("/proc/self/fd", error), end; !error && at != end;
       at.increment(error)) {
    int descriptor = 0;
    if (absl::SimpleAtoi(at->path().filename().string(), &descriptor) &&
        IsConnectedTo(descriptor, peer_)) {
      sockets_.push_back(descriptor);
    }
  }
}

}  // namespace promised::remote
