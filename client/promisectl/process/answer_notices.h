#pragma once

// How `complete` tells the `work` that it runs under that it is answering a task. The server
// cannot: to a worker, that answer looks the same as losing the task, for which a command is
// stopped.
//
// Notices are datagrams to a Unix socket with an abstract name, which needs no file and no
// inherited descriptor. Any local process can see such a name, so a notice carries a secret too.

#include <map>
#include <string>

#include "absl/status/status.h"
#include "core/checks/descriptor.h"
#include "core/checks/mutex.h"
#include "promised/fence.h"

namespace promised::cli {

// The variable of a command's environment that holds AnswerNotices::address.
inline constexpr char kNoticeVariable[] = "PROMISED_WORK_SOCKET";

enum class Answering : char { kNo = 'n', kUnderWay = 'u', kDone = 'd' };

// Tells the `work` that the environment names, if there is one and it is alive.
void SendAnswerNotice(const Fence& lease, Answering state);

// The receiving end. Any thread may use it.
class AnswerNotices {
 public:
  AnswerNotices();

  // If the socket could not be made, this says why, and no notice ever comes.
  const absl::Status& status() const { return status_; }

  const std::string& address() const { return address_; }

  // Notices about a lease count only between these two calls.
  void Expect(const Fence& lease);
  void Forget(const Fence& lease);

  // Takes in every notice that has been sent, and gives the latest about `lease`. kDone is final.
  Answering Check(const Fence& lease);

 private:
  const Descriptor socket_;
  const std::string address_;
  absl::Status status_;

  Mutex mutex_;
  std::map<std::string, Answering> states_ ABSL_GUARDED_BY(mutex_);  // By a notice's text.
};

}  // namespace promised::cli
