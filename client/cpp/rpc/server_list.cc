#include "client/cpp/rpc/server_list.h"

#include <arpa/inet.h>
#include <netdb.h>

#include <algorithm>
#include <array>
#include <set>
#include <thread>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"

namespace promised::remote {
namespace {

// The addresses of localhost are one machine's, so it needs no lookup either.
bool NeedsLookUp(const std::string& server) {
  const std::string host = server.substr(0, server.rfind(':'));
  in_addr ip{};
  return !server.starts_with("unix:") && !server.starts_with('[') && host != "localhost" &&
         inet_pton(AF_INET, host.c_str(), &ip) != 1;
}

std::vector<std::string> AddressesOf(const std::string& server) {
  const std::size_t colon = server.rfind(':');
  const addrinfo hints{.ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  if (getaddrinfo(server.substr(0, colon).c_str(), nullptr, &hints, &found) != 0) return {};
  std::set<std::string> addresses;
  for (const addrinfo* info = found; info != nullptr; info = info->ai_next) {
    std::array<char, NI_MAXHOST> ip{};
    if (getnameinfo(info->ai_addr, info->ai_addrlen, ip.data(), ip.size(), nullptr, 0,
                    NI_NUMERICHOST) == 0) {
      const bool v6 = info->ai_family == AF_INET6;
      addresses.insert(absl::StrCat(v6 ? "[" : "", ip.data(), v6 ? "]" : "", server.substr(colon)));
    }
  }
  freeaddrinfo(found);
  return {addresses.begin(), addresses.end()};
}

}  // namespace

ServerList::ServerList(std::vector<std::string> servers) : servers_(std::move(servers)) {
  for (const std::string& server : servers_) LookUp(server);
}

void ServerList::LookUp(const std::string& server) {
  if (server.find(':') == std::string::npos || !NeedsLookUp(server)) return;
  const MutexLock lock(lookups_->mutex);
  if (std::exchange(lookups_->running[server], true)) return;
  // A lookup cannot be cancelled, and nothing should have to wait for one.
  std::thread([lookups = lookups_, server] {
    std::vector<std::string> addresses = AddressesOf(server);
    const MutexLock done_lock(lookups->mutex);
    lookups->addresses[server] = std::move(addresses);
    lookups->running[server] = false;
  }).detach();
}

std::string ServerList::Target() const {
  if (name().starts_with("unix:")) return name();
  MutexLock lock(lookups_->mutex);
  std::vector<std::string> addresses = lookups_->addresses[name()];
  lock.unlock();
  const auto failed = failed_last_.find(name());
  if (addresses.size() < 2 || failed == failed_last_.end()) return "dns:///" + name();

  std::ranges::rotate(addresses, std::ranges::upper_bound(addresses, failed->second));
  const auto is_v6 = [](const std::string& address) { return address.starts_with('['); };
  if (std::ranges::none_of(addresses, is_v6)) return "ipv4:" + absl::StrJoin(addresses, ",");
  // A target has one family, and gRPC takes an IPv4 address in its mapped form.
  for (std::string& address : addresses) {
    if (!is_v6(address)) address = "[::ffff:" + absl::StrReplaceAll(address, {{":", "]:"}});
  }
  return "ipv6:" + absl::StrJoin(addresses, ",");
}

std::size_t ServerList::round() const {
  std::size_t most = 1;
  const MutexLock lock(lookups_->mutex);
  for (const auto& [server, addresses] : lookups_->addresses) {
    most = std::max(most, addresses.size());
  }
  return most * servers_.size();
}

void ServerList::FailOver(const std::string& peer) {
  if (peer.starts_with("ipv")) {
    failed_last_[name()] =
        absl::StrReplaceAll(peer.substr(peer.find(':') + 1), {{"%5B", "["}, {"%5D", "]"}});
  } else {
    failed_last_.erase(name());
  }
  LookUp(name());
  ++failovers_;
}

}  // namespace promised::remote
