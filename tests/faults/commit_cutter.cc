#include "tests/faults/commit_cutter.h"

#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/socket.h>

#include <array>
#include <stdexcept>
#include <string_view>
#include <vector>

#include "tests/harness/eventually.h"
#include "tests/harness/server.h"

namespace promised::test {
namespace {

// `attach` is bind or connect. Empty if that fails.
Descriptor SocketAt(const std::string& address, decltype(&connect) attach) {
  const std::size_t colon = address.find(':');
  sockaddr_in place{.sin_family = AF_INET, .sin_port = htons(std::stoi(address.substr(colon + 1)))};
  inet_pton(AF_INET, address.substr(0, colon).c_str(), &place.sin_addr);
  Descriptor made(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
  const int on = 1;
  setsockopt(made.get(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  setsockopt(made.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  if (attach(made.get(), reinterpret_cast<const sockaddr*>(&place), sizeof place) != 0) return {};
  return made;
}

}  // namespace

CommitCutter::CommitCutter(const std::string& postgres_address)
    : address_(UniqueAddress()), listener_(SocketAt(address_, bind)) {
  if (listen(listener_.get(), 64) != 0) throw std::runtime_error("cannot listen on " + address_);
  thread_ = std::thread([this, postgres_address] { Relay(postgres_address); });
}

CommitCutter::~CommitCutter() {
  stopping_ = true;
  thread_.join();
}

bool CommitCutter::CutNext(Cut cut) {
  planned_ = cut;
  return Eventually([this] { return planned_ == Cut::kNone; });
}

void CommitCutter::Relay(const std::string& postgres_address) {
  using namespace std::string_view_literals;  // NOLINT(google-build-using-namespace)
  // In pairs: a server's end, then PostgreSQL's.
  std::vector<Descriptor> ends;
  std::array<char, 65'536> buffer{};
  while (!stopping_) {
    if (stalled_) {
      poll(nullptr, 0, 10);
      continue;
    }
    std::vector<pollfd> wanted;
    wanted.reserve(ends.size() + 1);
    for (const Descriptor& end : ends) wanted.push_back({end.get(), POLLIN});
    wanted.push_back({listener_.get(), POLLIN});
    poll(wanted.data(), wanted.size(), 50);
    for (std::size_t i = 0; i < ends.size(); ++i) {
      if (wanted[i].revents == 0 || !ends[i]) continue;
      const ssize_t size = recv(ends[i].get(), buffer.data(), buffer.size(), 0);
      const std::string_view bytes(buffer.data(), std::max<ssize_t>(size, 0));
      // This is how a prepared commit's name ends, where it is run and not where it is prepared.
      const bool commits = i % 2 == 0 && bytes.find(" commit\0\0"sv) != std::string_view::npos;
      const Cut cut = commits ? planned_.exchange(Cut::kNone) : Cut::kNone;
      if (cut != Cut::kBeforeItArrives) {
        send(ends[i ^ 1].get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
      }
      if (cut == Cut::kNone && !bytes.empty()) continue;
      ends[i] = {};
      ends[i ^ 1] = {};
    }
    if (wanted.back().revents == 0) continue;
    ends.emplace_back(accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC));
    ends.push_back(SocketAt(postgres_address, connect));
  }
}

}  // namespace promised::test
