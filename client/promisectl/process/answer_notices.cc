#include "client/promisectl/process/answer_notices.h"

#include <sys/socket.h>
#include <sys/time.h>
#include <sys/un.h>

#include <array>
#include <cerrno>
#include <cstdlib>
#include <string_view>
#include <system_error>

#include "absl/strings/str_cat.h"
#include "proto/rules/random_id.h"

namespace promised::cli {
namespace {

// An address is the socket's name, a colon and the secret.
sockaddr_un SocketOf(std::string_view address) {
  sockaddr_un socket{.sun_family = AF_UNIX};
  address.substr(0, address.find(':')).copy(socket.sun_path + 1, sizeof socket.sun_path - 1);
  return socket;
}

// A notice is this text, and then one byte for the state.
std::string NoticeText(const std::string& address, const Fence& lease) {
  return absl::StrCat(address, " ", lease.lease_token, " ", lease.step);
}

}  // namespace

void SendAnswerNotice(const Fence& lease, Answering state) {
  const char* address = std::getenv(kNoticeVariable);
  if (address == nullptr) return;
  const Descriptor line(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  // A worker that is suspended reads nothing, and must not hold up the answer.
  constexpr timeval kPatience = {.tv_sec = 5};
  setsockopt(line.get(), SOL_SOCKET, SO_SNDTIMEO, &kPatience, sizeof kPatience);
  const std::string notice = NoticeText(address, lease) + static_cast<char>(state);
  const sockaddr_un to = SocketOf(address);
  TEMP_FAILURE_RETRY(sendto(line.get(), notice.data(), notice.size(), MSG_NOSIGNAL,
                            reinterpret_cast<const sockaddr*>(&to), sizeof to));
}

AnswerNotices::AnswerNotices()
    : socket_(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0)),
      address_(absl::StrCat("promisectl-", api::RandomId(), ":", api::RandomId())) {
  const sockaddr_un at = SocketOf(address_);
  if (!socket_ || bind(socket_.get(), reinterpret_cast<const sockaddr*>(&at), sizeof at) != 0) {
    status_ = absl::UnavailableError("cannot make a Unix socket: " +
                                     std::generic_category().message(errno));
  }
}

void AnswerNotices::Expect(const Fence& lease) {
  const MutexLock lock(mutex_);
  states_[NoticeText(address_, lease)] = Answering::kNo;
}

void AnswerNotices::Forget(const Fence& lease) {
  const MutexLock lock(mutex_);
  states_.erase(NoticeText(address_, lease));
}

Answering AnswerNotices::Check(const Fence& lease) {
  // More than a socket holds, so that a stream of noise cannot keep the caller here.
  constexpr int kMostNotices = 4096;
  const MutexLock lock(mutex_);
  std::array<char, 1024> notice;
  for (int taken = 0; taken < kMostNotices; ++taken) {
    const ssize_t size = recv(socket_.get(), notice.data(), notice.size(), 0);
    if (size < 0) break;
    if (size == 0) continue;
    const auto at = states_.find(std::string(notice.data(), size - 1));
    if (at != states_.end() && at->second != Answering::kDone) {
      at->second = static_cast<Answering>(notice[size - 1]);
    }
  }
  return states_.at(NoticeText(address_, lease));
}

}  // namespace promised::cli
