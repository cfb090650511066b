#include "tests/harness/socket.h"

#include <arpa/inet.h>
#include <sys/socket.h>

#include <array>
#include <cerrno>

#include "gtest/gtest.h"
#include "tests/harness/eventually.h"

namespace promised::test {

Descriptor Connect(const std::string& address) {
  const std::size_t colon = address.find(':');
  sockaddr_in to{.sin_family = AF_INET, .sin_port = htons(std::stoi(address.substr(colon + 1)))};
  inet_pton(AF_INET, address.substr(0, colon).c_str(), &to.sin_addr);
  Descriptor opened(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
  const timeval patience{.tv_sec = kPatience.count()};
  setsockopt(opened.get(), SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
  if (connect(opened.get(), reinterpret_cast<sockaddr*>(&to), sizeof to) != 0) opened.Close();
  return opened;
}

RawCaller::RawCaller(const std::string& address, const std::string& bytes)
    : socket_(Connect(address)) {
  EXPECT_TRUE(socket_) << "cannot connect to " << address;
  Send(bytes);
}

bool RawCaller::Send(const std::string& bytes) const {
  return send(socket_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL) >= 0;
}

std::string RawCaller::Rest() const {
  std::string text;
  std::array<char, 4096> chunk{};
  ssize_t size = 0;
  while ((size = recv(socket_.get(), chunk.data(), chunk.size(), 0)) > 0) {
    text.append(chunk.data(), size);
  }
  EXPECT_FALSE(size < 0 && errno == EAGAIN) << text;
  return text;
}

}  // namespace promised::test
