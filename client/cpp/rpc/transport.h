#pragma once

// A connection's gRPC calls, which run on the thread of a Reactor.

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "absl/functional/any_invocable.h"
#include "absl/status/status.h"
#include "absl/time/time.h"
#include "client/cpp/rpc/credentials.h"

namespace promised::remote {

// The time on a clock that never goes back.
absl::Duration SteadyNow();

// How a stream ended.
struct StreamEnd {
  // Whether the fault lies with the server or the way to it, so that another try may succeed.
  [[nodiscard]] bool transient() const;

  absl::Status status;
  bool connected = false;  // If not, nothing was sent.
  absl::Duration began;    // By SteadyNow.
};

// One call of any shape, for the transport's thread. Destroying it cancels the call and silences
// its handlers; a handler may do that.
class Stream {
 public:
  struct Handlers {
    absl::AnyInvocable<void()> on_writable;  // Once connected, and after each Write but the last.
    absl::AnyInvocable<void(const std::string&)> on_message;
    absl::AnyInvocable<void(const StreamEnd&)> on_end;
  };
  class Call;

  explicit Stream(std::shared_ptr<Call> call) : call_(std::move(call)) {}
  Stream(const Stream&) = delete;
  Stream& operator=(const Stream&) = delete;
  ~Stream();

  [[nodiscard]] bool writable() const;

  // Only while writable.
  void Write(const std::string& message);
  void WriteLast(const std::string& message);

  // Asks for one on_message, or on_end if no message is left. Asking twice is asking once.
  void Read();

  // Ends the stream now, as if the server had failed it with `status`. No handler is called.
  StreamEnd Cut(absl::Status status);

 private:
  std::shared_ptr<Call> call_;
};

class Transport {
 public:
  using Task = absl::AnyInvocable<void()>;
  class Impl;

  // `credentials` must outlive it.
  Transport(std::vector<std::string> servers, Credentials& credentials);
  ~Transport();

  // Tasks that are posted by now still run. Later ones, timers and handlers never will.
  void Stop();

  // These are the reactor's, and for any thread.
  void Post(Task task, bool more_follow = false);
  void Remind();
  void Flush();

  // The rest is for the transport's thread.

  void After(absl::Duration delay, Task task);

  // Calls a method of PromiseService on the current server. When a stream ends with a transient
  // error, the next server in the list becomes current, on a new connection.
  std::unique_ptr<Stream> Open(const char* method, Stream::Handlers handlers);

  // Whether any stream has ever connected.
  [[nodiscard]] bool reached_a_server() const;

 private:
  std::unique_ptr<Impl> impl_;
};

}  // namespace promised::remote
