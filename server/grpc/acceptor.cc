#include "server/grpc/acceptor.h"

#include <arpa/inet.h>
#include <fcntl.h>
#include <linux/tcp.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include <array>
#include <cerrno>
#include <span>
#include <system_error>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"

namespace promised::server {
namespace {

// Past the limit, this many connections may be silent, and as many again may be served briefly.
constexpr std::size_t kSurplus = 16;
constexpr std::chrono::seconds kSurplusTime{2};
// One that has had this long gives way to a newer one, so that callers who keep coming back do not
// hold every place.
constexpr std::chrono::milliseconds kLeastSurplusTime{100};
constexpr std::chrono::seconds kLongestSilence{30};
constexpr std::chrono::milliseconds kAcceptorTick{100};

// Zero if the descriptor is not an open socket.
ino_t InodeOf(int descriptor) {
  struct stat file{};
  return fstat(descriptor, &file) == 0 && S_ISSOCK(file.st_mode) ? file.st_ino : 0;
}

// These two give the same "ADDRESS:PORT" for one TCP peer.
std::string PeerKey(const sockaddr_storage& address) {
  std::array<char, INET6_ADDRSTRLEN> text{};
  const auto& v4 = reinterpret_cast<const sockaddr_in&>(address);
  const in6_addr& v6 = reinterpret_cast<const sockaddr_in6&>(address).sin6_addr;
  if (address.ss_family == AF_UNIX) return "";
  if (address.ss_family == AF_INET) {
    inet_ntop(AF_INET, &v4.sin_addr, text.data(), text.size());
  } else if (IN6_IS_ADDR_V4MAPPED(&v6)) {
    inet_ntop(AF_INET, &v6.s6_addr[12], text.data(), text.size());
  } else {
    inet_ntop(AF_INET6, &v6, text.data(), text.size());
  }
  return absl::StrCat(text.data(), ":", ntohs(v4.sin_port));
}

std::string PeerKey(std::string_view uri) {
  std::string key = absl::StrReplaceAll(std::string(uri.substr(uri.find(':') + 1)),
                                        {{"%5B", ""}, {"%5D", ""}, {"[", ""}, {"]", ""}});
  // What is left of a "%" is the scope of a link-local address.
  if (const std::size_t scope = key.find('%'); scope != std::string::npos) {
    key.erase(scope, key.rfind(':') - scope);
  }
  return key;
}

void AwaitInput(const Descriptor& epoll, int descriptor, std::uint64_t number) {
  epoll_event event{.events = EPOLLIN, .data = {.u64 = number}};
  epoll_ctl(epoll.get(), EPOLL_CTL_ADD, descriptor, &event);
}

}  // namespace

// An event's number is the index of a listening socket, then `stop_`, and then the connections.
Acceptor::Acceptor(ListenAddress::Sockets sockets, Quota& connections, Readiness& readiness,
                   std::function<void(int, int)> serve)
    : sockets_(std::move(sockets)),
      connections_(connections),
      readiness_(readiness),
      serve_(std::move(serve)),
      epoll_(epoll_create1(EPOLL_CLOEXEC)),
      stop_(eventfd(0, EFD_CLOEXEC)),
      accepted_(sockets_.descriptors.size()) {
  for (std::size_t i = 0; i < accepted_; ++i) AwaitInput(epoll_, sockets_.descriptors[i].get(), i);
  AwaitInput(epoll_, stop_.get(), accepted_);
  thread_ = std::thread([this] { Run(); });
}

void Acceptor::Stop() {
  if (!thread_.joinable()) return;
  eventfd_write(stop_.get(), 1);
  thread_.join();
  sockets_.descriptors.clear();
  silent_.clear();
  surplus_.clear();
}

void Acceptor::Run() {
  std::string reported;
  for (std::array<epoll_event, 64> events{};;) {
    const bool hurried = !reported.empty() || !surplus_.empty();
    const int count = epoll_wait(epoll_.get(), events.data(), events.size(),
                                 static_cast<int>((hurried ? 1 : 10) * kAcceptorTick.count()));
    int error = 0;
    for (const epoll_event& event : std::span(events).first(std::max(count, 0))) {
      const std::uint64_t number = event.data.u64;
      if (number == sockets_.descriptors.size()) return;
      if (number > sockets_.descriptors.size()) {
        EndSilence(number);
      } else if (error == 0) {
        error = AcceptSome(sockets_.descriptors[number].get());
      }
    }
    EndOverdue();
    ForgetClosed((connections_.room() == 0 ? 1 : 10) * kAcceptorTick);

    std::string problem;
    if (error != 0) {
      problem = "the server cannot accept a connection: " + std::generic_category().message(error);
    } else if (connections_.room() == 0) {
      problem = absl::StrCat("the server is at its limit of ", connections_.limit(),
                             " gRPC connections (--max-connections, ulimit -n)");
    }
    if (problem != reported) readiness_.SetAcceptProblem(reported = problem);
    if (error != 0) std::this_thread::sleep_for(kAcceptorTick);
  }
}

int Acceptor::AcceptSome(int listener) {
  for (std::size_t i = 0; i < kSurplus; ++i) {
    sockaddr_storage address{};
    socklen_t size = sizeof address;
    Descriptor socket(accept4(listener, reinterpret_cast<sockaddr*>(&address), &size,
                              SOCK_NONBLOCK | SOCK_CLOEXEC));
    if (!socket) {
      const int error = errno;
      // Any other error is about one connection, or says that there are no more.
      const bool lacking =
          error == EMFILE || error == ENFILE || error == ENOBUFS || error == ENOMEM;
      if (lacking && !silent_.empty()) EndSilence(silent_.begin()->first);
      return lacking ? error : 0;
    }
    while (silent_.size() >= connections_.room() + kSurplus) EndSilence(silent_.begin()->first);
    AwaitInput(epoll_, socket.get(), ++accepted_);
    silent_.emplace(accepted_,
                    Silent{std::move(socket), listener, PeerKey(address), SteadyClock::now()});
  }
  return 0;
}

void Acceptor::EndSilence(std::uint64_t number) {
  auto node = silent_.extract(number);
  if (!node) return;
  const int socket = node.mapped().socket.get();
  epoll_ctl(epoll_.get(), EPOLL_CTL_DEL, socket, nullptr);
  char first = 0;
  if (recv(socket, &first, 1, MSG_PEEK) == 1) Serve(std::move(node.mapped()));
}

void Acceptor::Serve(Silent connection) {
  const int socket = connection.socket.get();
  if (connections_.room() <= 1) ForgetClosed(kAcceptorTick / 10);
  MutexLock lock(mutex_);
  Forget(socket);
  Quota::Share share = connections_.TryTake(1);
  if (!share) {
    if (surplus_.size() == kSurplus) {
      if (SteadyClock::now() < surplus_.front().first + kLeastSurplusTime) return;
      EndOldestSurplus();
    }
    Descriptor duplicate(fcntl(socket, F_DUPFD_CLOEXEC, 0));
    if (!duplicate) return;
    surplus_.emplace_back(SteadyClock::now(), std::move(duplicate));
  }
  if (!connection.peer.empty()) {
    const int on = 1;
    setsockopt(socket, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    by_peer_.emplace(connection.peer, socket);
  }
  served_.emplace(socket, Served{InodeOf(socket), std::move(connection.peer), std::move(share)});
  lock.unlock();
  serve_(connection.listener, connection.socket.Release());
}

void Acceptor::Forget(int descriptor) {
  if (auto node = served_.extract(descriptor)) by_peer_.erase({node.mapped().peer, descriptor});
}

void Acceptor::ForgetClosed(SteadyClock::duration at_most_every) {
  if (SteadyClock::now() < counted_at_ + at_most_every) return;
  std::vector<std::pair<int, ino_t>> all;
  MutexLock lock(mutex_);
  all.reserve(served_.size());
  for (const auto& [descriptor, served] : served_) all.emplace_back(descriptor, served.inode);
  lock.unlock();
  std::erase_if(all, [](const auto& each) { return InodeOf(each.first) == each.second; });
  lock.lock();
  for (const auto& [descriptor, inode] : all) Forget(descriptor);
  counted_at_ = SteadyClock::now();
}

void Acceptor::EndOverdue() {
  const SteadyClock::time_point now = SteadyClock::now();
  while (!silent_.empty() && silent_.begin()->second.since + kLongestSilence <= now) {
    EndSilence(silent_.begin()->first);
  }
  while (!surplus_.empty() && surplus_.front().first + kSurplusTime <= now) EndOldestSurplus();
}

void Acceptor::EndOldestSurplus() {
  shutdown(surplus_.front().second.get(), SHUT_RDWR);
  surplus_.pop_front();
}

std::uint64_t Acceptor::BytesReceived(std::string_view peer) const {
  const std::string key = PeerKey(peer);
  std::uint64_t bytes = 0;
  const MutexLock lock(mutex_);
  for (auto at = by_peer_.lower_bound({key, 0}); at != by_peer_.end() && at->first == key; ++at) {
    tcp_info info{};
    socklen_t size = sizeof info;
    if (InodeOf(at->second) == served_.at(at->second).inode &&
        getsockopt(at->second, IPPROTO_TCP, TCP_INFO, &info, &size) == 0) {
      bytes += info.tcpi_bytes_received;
    }
  }
  return bytes;
}

}  // namespace promised::server
