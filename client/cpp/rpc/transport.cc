#include "client/cpp/rpc/transport.h"

#include <grpcpp/create_channel.h>
#include <grpcpp/generic/generic_stub.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <unordered_set>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/cpp/rpc/contact.h"
#include "client/cpp/rpc/link_traffic.h"
#include "client/cpp/rpc/reactor.h"
#include "client/cpp/rpc/server_list.h"
#include "proto/rules/duration.h"
#include "proto/rules/limits.h"

namespace promised::remote {
namespace {

// A frozen server is noticed after the sum of these two times.
constexpr int kPingIntervalMs = 1000;
constexpr int kPingTimeoutMs = 3000;
// A resolver commonly spends 5 s on each nameserver that is dead, and asks up to three.
constexpr absl::Duration kLookupTimeout = absl::Seconds(15);

// Silence is counted in ticks, so that a client which was itself frozen does not blame the server.
constexpr absl::Duration kQuietTick = absl::Milliseconds(500);
constexpr int kMostPatienceFactor = 8;
constexpr absl::Duration kPatienceMemory = absl::Minutes(1);
// A tick is excused if the connection has moved far more than pings do. Those bytes may be another
// stream's, so only as many are excused as the largest exchange could need.
constexpr std::uint64_t kBusyLinkBytes = 2'000;
constexpr std::uint64_t kMostExcusedBytes = 16 * api::kMiB;
constexpr int kMostExcusedTicks = 600;
constexpr absl::Duration kEmptyMessageDelay = absl::Milliseconds(20);
constexpr absl::Duration kLongestReadDelay = absl::Milliseconds(5);

std::shared_ptr<grpc::Channel> MakeChannel(const std::string& name, const std::string& target,
                                           absl::Duration connect_timeout,
                                           const std::optional<Credentials::Tls>& tls) {
  grpc::ChannelArguments arguments;
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIME_MS, kPingIntervalMs);
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIMEOUT_MS, kPingTimeoutMs);
  arguments.SetInt(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
  // Despite its name, this is the time allowed for connecting.
  arguments.SetInt(GRPC_ARG_MIN_RECONNECT_BACKOFF_MS,
                   static_cast<int>(absl::ToInt64Milliseconds(connect_timeout)));
  // A new channel then inherits neither a dead connection nor gRPC's long back-off.
  arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
  // With gRPC's own retries we could not tell whether a call was sent.
  arguments.SetInt(GRPC_ARG_ENABLE_RETRIES, 0);
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  arguments.SetInt(GRPC_ARG_ENABLE_CHANNELZ, 0);
  arguments.SetMaxReceiveMessageSize(api::kMaxResponseBytes);
  // The certificate must be for the name, whichever of its addresses is used.
  if (target.starts_with("ipv")) arguments.SetString(GRPC_ARG_DEFAULT_AUTHORITY, name);
  return grpc::CreateCustomChannel(
      target,
      tls ? grpc::SslCredentials({tls->roots, tls->key, tls->certificate})
          : grpc::InsecureChannelCredentials(),
      arguments);
}

}  // namespace

absl::Duration SteadyNow() {
  return absl::FromChrono(std::chrono::steady_clock::now().time_since_epoch());
}

// gRPC reports a reset or a stream that is cut short under any of the codes after the first.
bool StreamEnd::transient() const {
  return absl::IsUnavailable(status) || absl::IsCancelled(status) || absl::IsInternal(status) ||
         absl::IsUnknown(status) || absl::IsDeadlineExceeded(status);
}

class Transport::Impl {
 public:
  Impl(std::vector<std::string> servers, Credentials& credentials)
      : servers_(std::move(servers)), credentials_(credentials) {}

  void Stop();

  Reactor& reactor() { return *reactor_; }
  bool stopped() const { return stopped_; }
  const Contact& contact() const { return contact_; }
  const ServerList& servers() const { return servers_; }

 private:
  friend class Stream::Call;

  const std::shared_ptr<grpc::Channel>& channel(absl::Duration connect_timeout) {
    if (channel_) return channel_;
    const std::string target = servers_.Target();
    channel_looks_up_ = target.starts_with("dns:") ? servers_.name() : "";
    channel_ = MakeChannel(servers_.name(), target, connect_timeout, credentials_.CurrentTls());
    return channel_;
  }

  // Streams that fail together move the transport on only once.
  void FailOver(std::uint64_t failovers_at_start, const std::string& peer) {
    if (failovers_at_start != servers_.failovers()) return;
    servers_.FailOver(peer);
    channel_ = nullptr;
  }

  void KeepTicking();
  int patience_factor() const { return SteadyNow() < patient_until_ ? patience_factor_ : 1; }
  void GrowPatience() {
    patience_factor_ = std::min(2 * patience_factor(), kMostPatienceFactor);
    patient_until_ = SteadyNow() + kPatienceMemory;
  }

  ServerList servers_;
  Credentials& credentials_;
  const std::shared_ptr<Reactor> reactor_ = Reactor::ForThisThread();
  std::shared_ptr<grpc::Channel> channel_;
  std::string channel_looks_up_;  // The server whose name gRPC resolves for the channel, if any.
  LinkTraffic traffic_;
  bool ticking_ = false;
  int patience_factor_ = 1;
  absl::Duration patient_until_;
  Contact contact_;
  std::atomic<bool> stopped_ = false;
  std::unordered_set<Stream::Call*> open_;  // Those that have not been abandoned.
};

// Starts, then reads and writes, and finishes once the start or a read has failed and no write is
// left. After Abandon it only lets the operations that it has begun complete.
class Stream::Call : public std::enable_shared_from_this<Call> {
 public:
  Call(Transport::Impl& transport, Handlers handlers)
      : transport_(transport), handlers_(std::move(handlers)) {}

  void Start(const char* method) {
    if (const std::string& value = transport_.credentials_.authorization(); !value.empty()) {
      context_.AddMetadata("authorization", value);
    }
    rpc_ = grpc::GenericStub(transport_.channel(handlers_.connect_timeout))
               .PrepareCall(&context_, std::string("/promised.v1.PromiseService/") + method,
                            &transport_.reactor_->queue());
    method_ = method;
    looks_up_ = transport_.channel_looks_up_;
    transport_.open_.insert(this);
    transport_.KeepTicking();
    rpc_->StartCall(Begin(started_));
  }

  bool writable() const { return connected_ && !writing_ && !write_closed_ && !ended_; }

  void Write(const std::string& message, bool last) {
    const grpc::Slice slice(message);
    grpc::WriteOptions options;
    if (last) options.set_last_message();
    writing_ = true;
    write_closed_ = last;
    rpc_->Write(grpc::ByteBuffer(&slice, 1), options, Begin(written_));
    if (read_put_off_) Read();
  }

  void Read() {
    read_put_off_ = false;
    if (std::exchange(reading_, true) || !connected_) return;
    rpc_->Read(&incoming_, Begin(read_));
  }

  void ReadAfterNextWrite() {
    read_put_off_ = true;
    if (std::exchange(read_timer_set_, true)) return;
    transport_.reactor_->After(&transport_, kLongestReadDelay, [weak = weak_from_this()] {
      const std::shared_ptr<Call> self = weak.lock();
      if (!self || self->abandoned_) return;
      self->read_timer_set_ = false;
      if (self->read_put_off_) self->Read();
    });
  }

  void Abandon() {
    if (abandoned_) return;
    abandoned_ = true;
    transport_.open_.erase(this);
    context_.TryCancel();
  }

  StreamEnd End(absl::Status status) {
    StreamEnd end{std::move(status), connected_, began_};
    transport_.contact_.Interpret(method_, end);
    if (end.transient() && !end.turned_away) {
      transport_.FailOver(failovers_at_start_, connected_ ? context_.peer() : "");
    }
    return end;
  }

  StreamEnd CutForSilence() {
    Abandon();
    StreamEnd end = End(absl::UnavailableError(
        absl::StrCat("it has been silent for ", api::FormatDuration(quiet_))));
    end.silence = quiet_;
    return end;
  }

  void ExcuseSilence() {
    quiet_ = absl::ZeroDuration();
    excused_bytes_ = excused_ticks_ = 0;
  }

  // Empty unless it has been waiting for a message since the last tick.
  std::string QuietPeer() const { return quiet_ > absl::ZeroDuration() ? context_.peer() : ""; }

  // `moved` is what the connection has moved since the last tick.
  void Tick(std::uint64_t moved) {
    if (abandoned_ || ended_) return;
    if (!connected_) return TickLookup();
    if (!reading_) return;
    if (moved >= kBusyLinkBytes && quiet_ > absl::ZeroDuration() &&
        excused_bytes_ < kMostExcusedBytes && excused_ticks_ < kMostExcusedTicks) {
      excused_bytes_ += moved;
      ++excused_ticks_;
      return;
    }
    quiet_ += kQuietTick;
    if (handlers_.on_quiet) handlers_.on_quiet(quiet_);
    if (abandoned_ || quiet_ < handlers_.patience * transport_.patience_factor()) return;
    if (failovers_at_start_ == transport_.servers_.failovers()) transport_.GrowPatience();
    handlers_.on_end(CutForSilence());
  }

 private:
  using Continuation = Reactor::Continuation;

  void* Begin(Continuation& continuation) {
    if (operations_++ == 0) busy_ = shared_from_this();
    return &continuation;
  }

  Continuation ContinueWith(void (Call::*step)(bool)) {
    return [this, step](bool ok) {
      const std::shared_ptr<Call> self = shared_from_this();
      if (!abandoned_) (this->*step)(ok);
      if (--operations_ == 0) busy_ = nullptr;
    };
  }

  // A slow lookup is waited for, unless there is another address to try meanwhile.
  void TickLookup() {
    const ServerList& servers = transport_.servers_;
    if (!servers.IsLookingUp(looks_up_)) return;
    looking_up_ += kQuietTick;
    if (looking_up_ < (servers.KnowsAnAddress() ? kConnectTimeout : kLookupTimeout)) return;
    Abandon();
    handlers_.on_end(End(absl::UnavailableError("the lookup of its name timed out")));
  }

  void OnStarted(bool ok) {
    if (!ok) return Finish();
    connected_ = true;
    if (std::exchange(reading_, false)) Read();
    handlers_.on_writable();
  }

  // After a failed write, reads still give the messages that are left and then the status.
  void OnWritten(bool ok) {
    writing_ = false;
    write_closed_ = write_closed_ || !ok;
    if (ended_) return Finish();
    if (writable()) handlers_.on_writable();
  }

  void OnRead(bool ok) {
    std::vector<grpc::Slice> slices;
    if (!ok || !incoming_.Dump(&slices).ok()) return Finish();
    std::string message;
    message.reserve(incoming_.Length());
    for (const grpc::Slice& slice : slices) {
      message.append(reinterpret_cast<const char*>(slice.begin()), slice.size());
    }
    incoming_.Clear();
    ++messages_;
    if (message.empty()) return DoubtEmptyMessage();
    reading_ = false;
    Deliver(message);
  }

  // A newer gRPC can pass a proxy's own page off as an empty message, just before the stream fails.
  // So one is delivered only if nothing follows at once. What does follow says all that it would.
  void DoubtEmptyMessage() {
    rpc_->Read(&incoming_, Begin(read_));
    transport_.reactor_->After(
        &transport_, kEmptyMessageDelay, [weak = weak_from_this(), number = messages_] {
          const std::shared_ptr<Call> self = weak.lock();
          if (self && !self->abandoned_ && !self->ended_ && self->messages_ == number)
            self->Deliver("");
        });
  }

  void Deliver(const std::string& message) {
    ExcuseSilence();
    transport_.contact_.OnMessage();
    handlers_.on_message(message);
  }

  void Finish() {
    ended_ = true;
    if (!writing_) rpc_->Finish(&status_, Begin(finished_));
  }

  void OnFinished(bool) {
    if (status_.ok() && messages_ > 0) transport_.contact_.OnMessage();
    handlers_.on_end(
        End({static_cast<absl::StatusCode>(status_.error_code()), status_.error_message()}));
  }

  Transport::Impl& transport_;  // It may be gone once the call is abandoned.
  Handlers handlers_;
  const absl::Duration began_ = SteadyNow();
  const std::uint64_t failovers_at_start_ = transport_.servers_.failovers();
  std::string method_;
  std::string looks_up_;  // As the transport's channel_looks_up_ was at the start.

  grpc::ClientContext context_;
  std::unique_ptr<grpc::GenericClientAsyncReaderWriter> rpc_;
  grpc::ByteBuffer incoming_;
  grpc::Status status_;

  Continuation started_ = ContinueWith(&Call::OnStarted);
  Continuation written_ = ContinueWith(&Call::OnWritten);
  Continuation read_ = ContinueWith(&Call::OnRead);
  Continuation finished_ = ContinueWith(&Call::OnFinished);

  int operations_ = 0;
  std::uint64_t messages_ = 0;
  std::shared_ptr<Call> busy_;  // This call, while it has an operation on the queue.
  absl::Duration looking_up_;
  absl::Duration quiet_;
  std::uint64_t excused_bytes_ = 0;
  int excused_ticks_ = 0;
  bool connected_ = false;
  bool reading_ = false;
  bool read_put_off_ = false;
  bool read_timer_set_ = false;
  bool writing_ = false;
  bool write_closed_ = false;
  bool ended_ = false;
  bool abandoned_ = false;
};

void Transport::Impl::KeepTicking() {
  if (open_.empty() || std::exchange(ticking_, true)) return;
  reactor_->After(this, kQuietTick, [this] {
    std::vector<std::shared_ptr<Stream::Call>> calls;
    calls.reserve(open_.size());
    std::string peer;
    for (Stream::Call* call : open_) {
      calls.push_back(call->shared_from_this());
      if (peer.empty()) peer = call->QuietPeer();
    }
    const std::uint64_t moved = traffic_.SinceLastCall(peer);
    ticking_ = false;
    KeepTicking();
    // A handler may destroy the transport, which abandons every call.
    for (const std::shared_ptr<Stream::Call>& call : calls) call->Tick(moved);
  });
}

void Transport::Impl::Stop() {
  if (stopped_) return;
  reactor_->Retire(this, [this] {
    stopped_ = true;
    while (!open_.empty()) (*open_.begin())->Abandon();
  });
}

Stream::~Stream() { call_->Abandon(); }
bool Stream::writable() const { return call_->writable(); }
void Stream::Write(const std::string& message) { call_->Write(message, /*last=*/false); }
void Stream::WriteLast(const std::string& message) { call_->Write(message, /*last=*/true); }
void Stream::Read() { call_->Read(); }
void Stream::ReadAfterNextWrite() { call_->ReadAfterNextWrite(); }

StreamEnd Stream::Cut(absl::Status status) {
  call_->Abandon();
  return call_->End(std::move(status));
}

StreamEnd Stream::CutForSilence() { return call_->CutForSilence(); }
void Stream::ExcuseSilence() { call_->ExcuseSilence(); }

Transport::Transport(std::vector<std::string> servers, Credentials& credentials)
    : impl_(std::make_unique<Impl>(std::move(servers), credentials)) {}

Transport::~Transport() { Stop(); }
void Transport::Stop() { impl_->Stop(); }

void Transport::Post(Task task, bool more_follow) {
  if (!impl_->stopped()) impl_->reactor().Post(impl_.get(), std::move(task), more_follow);
}

void Transport::Remind() { impl_->reactor().Remind(); }
void Transport::Flush() { impl_->reactor().Flush(); }

void Transport::After(absl::Duration delay, Task task) {
  impl_->reactor().After(impl_.get(), delay, std::move(task));
}

bool Transport::heard_a_server() const { return impl_->contact().heard_a_server(); }
bool Transport::reached_a_server() const { return impl_->contact().reached_a_server(); }

std::size_t Transport::round() const { return impl_->servers().round(); }

std::unique_ptr<Stream> Transport::Open(const char* method, Stream::Handlers handlers) {
  auto call = std::make_shared<Stream::Call>(*impl_, std::move(handlers));
  call->Start(method);
  return std::make_unique<Stream>(std::move(call));
}

}  // namespace promised::remote
