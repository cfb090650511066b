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

// A frozen server's kernel still accepts connections, so the handshake needs a limit of its own.
inline constexpr absl::Duration kConnectTimeout = absl::Seconds(3);

// How a stream ended.
struct StreamEnd {
  // Whether the fault lies with the server or the way to it, so that another try may succeed.
  [[nodiscard]] bool transient() const;

  absl::Status status;
  bool connected = false;  // If not, nothing was sent.
  absl::Duration began;    // By SteadyNow.
  absl::Duration silence;  // How long a message had been awaited, if the client gave up on it.
  bool too_large = false;  // A proxy refused the request for its size.
  // A proxy answered while a write was under way. A newer gRPC then hides what it said.
  bool answered_early = false;
  // A proxy turned it away unread, from a connection that it is closing in good order.
  bool turned_away = false;
};

// One call of any shape, for the transport's thread. Destroying it cancels the call and silences
// its handlers; a handler may do that.
class Stream {
 public:
  struct Handlers {
    absl::AnyInvocable<void()> on_writable;  // Once connected, and after each Write but the last.
    absl::AnyInvocable<void(const std::string&)> on_message;
    absl::AnyInvocable<void(const StreamEnd&)> on_end;
    // If set, it is called twice a second with how long a Read has gone unanswered.
    absl::AnyInvocable<void(absl::Duration)> on_quiet;
    // A proxy answers HTTP/2's pings for a frozen server, so a stream also ends once a Read has
    // waited this long. Time does not count while the connection is moving bytes. A very busy
    // server looks frozen too, so each such end doubles the time for a while.
    absl::Duration patience = absl::Seconds(4);
    // This applies if the stream is the first on its connection.
    absl::Duration connect_timeout = kConnectTimeout;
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
  // The same, for when no message is due before the next Write. Reading sooner would make gRPC send
  // a window update, which wakes the server for nothing. With no Write, it reads after a few
  // milliseconds, to learn of the stream's end.
  void ReadAfterNextWrite();

  // Ends the stream now, as if the server had failed it with `status`. No handler is called.
  StreamEnd Cut(absl::Status status);
  // The same, with a status that says how long the server has been silent.
  StreamEnd CutForSilence();
  // The silence so far means nothing, since no message was due.
  void ExcuseSilence();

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

  // Contact explains these two.
  [[nodiscard]] bool heard_a_server() const;
  [[nodiscard]] bool reached_a_server() const;
  // After this many failures in a row, every server has been tried.
  [[nodiscard]] std::size_t round() const;

 private:
  std::unique_ptr<Impl> impl_;
};

}  // namespace promised::remote
