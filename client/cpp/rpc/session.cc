#include "client/cpp/rpc/session.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "promised/internal/wake_batch.h"
#include "proto/operations/operations.h"
#include "proto/rules/duration.h"
#include "proto/rules/limits.h"
#include "proto/rules/wire.h"

namespace promised::remote {
namespace {

constexpr std::size_t kCallOverheadBytes = 256;
// More than the framing of a call, and of a message with its namespace, can take.
constexpr std::size_t kCallFramingBytes = 40;
constexpr std::size_t kMessageFramingBytes = 256;
// A ping is sent after this much silence. No call has its number.
constexpr absl::Duration kPingAfter = absl::Seconds(1);
constexpr std::uint64_t kPingNumber = 0;
// A message is small enough to stay in the processor's cache, and for the server to work on one
// while the client works on another.
constexpr int kMaxBatchCalls = 1000;
constexpr std::size_t kMaxBatchBytes = api::kMiB;
// Enough to keep the server busy, and little enough to send again after a failure.
constexpr std::size_t kMaxOperationsInFlight = api::kMaxOperations;
constexpr std::size_t kMaxBytesInFlight = 8 * api::kMiB;
constexpr absl::Duration kRetryDelay = absl::Seconds(1);
// A stream that lasted this long counts as healthy, even if it carried only waits and so had no
// reply.
constexpr absl::Duration kHealthyStreamAge = absl::Seconds(1);

bool IsWrite(const std::shared_ptr<const v1::Operation>& operation) {
  return operation != nullptr && api::TypeOf(*operation)->effect != api::Effect::kReads;
}

absl::Status WithWriteOutcome(const absl::Status& status, const v1::Operation& write, bool sent) {
  if (!sent) return {status.code(), absl::StrCat(status.message(), "; the write was not applied")};
  return {status.code(),
          absl::StrCat(status.message(),
                       "; the write may have been applied, and is safe to repeat with the same ",
                       write.has_send() || write.has_control_schedule() ? "key" : "id")};
}

absl::Status StatusOf(const v1::Error& error) {
  return {
      error.code() == 0 ? absl::StatusCode::kUnknown : static_cast<absl::StatusCode>(error.code()),
      error.message()};
}

// Appends a call to a SessionRequest. `request` must have its sizes cached.
void AppendSizedCall(std::uint64_t number, v1::Call::RequestCase field,
                     const google::protobuf::MessageLite& request, std::string& out) {
  const auto size = static_cast<std::size_t>(request.GetCachedSize());
  api::WireWriter wire(out, size + kCallFramingBytes);
  wire.Message(v1::SessionRequest::kCallsFieldNumber, [&] {
    wire.Number(v1::Call::kNumberFieldNumber, number);
    std::ignore = request.SerializeWithCachedSizesToArray(wire.Reserve(field, size));
  });
}

void AppendCall(std::uint64_t number, v1::Call::RequestCase field,
                const google::protobuf::MessageLite& request, std::string& out) {
  std::ignore = request.ByteSizeLong();
  AppendSizedCall(number, field, request, out);
}

}  // namespace

void Session::Apply(std::shared_ptr<const v1::Operation> operation, RetryPolicy policy,
                    Replied done, Manner manner) {
  // This also leaves the sizes that AddCall encodes with.
  const std::size_t bytes = operation->ByteSizeLong();
  Submit({.operation = std::move(operation),
          .policy = policy,
          .done = std::move(done),
          .bytes = bytes,
          .takes_plain_reply = manner.takes_plain_reply},
         manner.more_follow);
}

std::uint64_t Session::Wait(v1::WaitRequest request, Replied done) {
  Call call{.done = std::move(done), .bytes = request.ByteSizeLong()};
  if (request.has_max_wait()) call.wait_until = SteadyNow() + api::FromMessage(request.max_wait());
  call.wait = std::make_unique<v1::WaitRequest>(std::move(request));
  return Submit(std::move(call), false);
}

std::uint64_t Session::Lease(v1::LeaseRequest request, Replied done) {
  Call call{.done = std::move(done), .bytes = request.ByteSizeLong()};
  call.lease = std::make_unique<v1::LeaseRequest>(std::move(request));
  return Submit(std::move(call), false);
}

std::uint64_t Session::ReadJournal(v1::ReadJournalRequest request, RetryPolicy policy,
                                   Replied done) {
  Call call{.policy = policy, .done = std::move(done), .bytes = request.ByteSizeLong()};
  call.read_journal = std::make_unique<v1::ReadJournalRequest>(std::move(request));
  return Submit(std::move(call), false);
}

std::uint64_t Session::ReadTopic(v1::ReadTopicRequest request, RetryPolicy policy, Replied done) {
  Call call{.policy = policy, .done = std::move(done), .bytes = request.ByteSizeLong()};
  call.read_topic = std::make_unique<v1::ReadTopicRequest>(std::move(request));
  return Submit(std::move(call), false);
}

void Session::StopWaiting(std::uint64_t number) {
  transport_.Post([this, number] {
    // The call may have joined the inbox while another thread was still to post for that.
    if (!calls_.contains(number)) TakeInbox();
    const auto at = calls_.find(number);
    if (at == calls_.end()) return;
    Call& call = at->second;
    if (call.stage == Stage::kSent && call.lane == current_) {
      stopped_.push_back(number);
    } else if (call.stage == Stage::kSent && call.lease != nullptr) {
      CloseLane(call.lane);
    }
    if (call.lease == nullptr) {
      Remove(at);
    } else if (call.sends == 0) {
      v1::Reply no_tasks;
      Remove(at)(SessionReply{&no_tasks});
    } else {
      // If the lease is resent after a failure, it must only collect the tasks that a lost reply
      // carried.
      *call.lease->mutable_max_wait() = api::ToMessage(absl::ZeroDuration());
      call.wait_until = SteadyNow();
    }
    Advance();
  });
}

void Session::AfterOperations(Transport::Task task) {
  transport_.Post([this, task = std::move(task)]() mutable {
    TakeInbox();
    const std::size_t unanswered = std::ranges::count_if(
        calls_, [](const auto& entry) { return entry.second.operation != nullptr; });
    if (unanswered == 0) return task();
    barriers_.push_back({calls_.rbegin()->first, unanswered, std::move(task)});
  });
}

bool Session::Probe() {
  ping_due_ = true;
  Advance();
  return SteadyNow() - heard_at_ < kPingAfter;
}

std::uint64_t Session::Submit(Call call, bool more_follow) {
  const std::size_t charge = call.bytes + kCallOverheadBytes;
  if (queued_bytes_.fetch_add(charge) + charge > options_.max_queued_bytes) {
    queued_bytes_ -= charge;
    call.done(absl::ResourceExhaustedError(absl::StrCat(
        "the client's unanswered calls are at its limit of ", options_.max_queued_bytes,
        " bytes; let some finish, or raise max_queued_bytes")));
    return 0;
  }
  MutexLock lock(mutex_);
  const bool first = inbox_.empty();
  const std::uint64_t number = ++last_number_;
  inbox_.emplace_hint(inbox_.end(), number, std::move(call));
  lock.unlock();
  if (first) {
    transport_.Post([this] { TakeInbox(); }, more_follow);
  } else if (!more_follow) {
    transport_.Remind();
  }
  return number;
}

void Session::TakeInbox() {
  Calls arrived;
  {
    const MutexLock lock(mutex_);
    arrived.swap(inbox_);
  }
  while (!arrived.empty()) {
    queued_.push_back(arrived.begin()->first);
    calls_.insert(calls_.end(), arrived.extract(arrived.begin()));
  }
  Advance();
}

void Session::Advance() {
  for (auto next = lanes_.begin(); next != lanes_.end();) {
    const auto at = next++;
    if (at->first != current_ && at->second.wait_bytes <= budget_.bytes() / 4) CloseLane(at->first);
  }
  if (current_ == 0) {
    // The current stream is also the one that pings for the others.
    if (!pausing_ && (!queued_.empty() || !lanes_.empty() || ping_due_)) OpenLane();
    return;
  }
  Lane& lane = lanes_.at(current_);
  if (!lane.stream->writable() || (queued_.empty() && stopped_.empty() && !ping_due_)) return;
  std::string message;
  const bool has_room = FillRequest(lane, message);
  if (!message.empty()) {
    constexpr std::size_t kPrefixBytes = 5;
    api::WireWriter(message, kMessageFramingBytes)
        .Bytes(v1::SessionRequest::kNamespaceFieldNumber, options_.namespace_name);
    lane.bytes += kPrefixBytes + message.size();
    lane.stream->Write(message);
  } else if (!has_room && operations_in_flight_ == 0) {
    // A lease that was to be stopped must be answered, so it is sent again.
    if (!stopped_.empty()) CloseLane(current_);
    current_ = 0;
    stopped_.clear();
    ping_due_ = false;
    Advance();
  }
}

void Session::OpenLane() {
  const std::uint32_t lane = current_ = ++lanes_opened_;
  std::unique_ptr<Stream>& stream = lanes_[lane].stream;
  stream = transport_.Open(
      "Session", {.on_writable = [this] { Advance(); },
                  .on_message = [this, lane](const std::string& sent) { OnMessage(lane, sent); },
                  .on_end = [this, lane](const StreamEnd& end) { OnLaneEnd(lane, end); },
                  .on_quiet = [this, lane](absl::Duration quiet) { OnQuiet(lane, quiet); },
                  .connect_timeout = retries_.ConnectTimeout(options_, transport_)});
  stream->Read();
}

void Session::CloseLane(std::uint32_t number) {
  if (lanes_.extract(number).mapped().wait_bytes == 0) return;
  for (auto& [call_number, call] : calls_) {
    if (call.stage != Stage::kSent || call.lane != number) continue;
    call.stage = Stage::kQueued;
    queued_.push_back(call_number);
  }
}

bool Session::FillRequest(Lane& lane, std::string& request) {
  std::size_t bytes = 0;
  int calls = 0;
  // A stream takes its first call whatever the size, since the budget is only a guess.
  const auto fits = [&](std::size_t more) {
    return lane.calls == 0 ||
           lane.bytes + kMessageFramingBytes + bytes + more + kCallFramingBytes <= budget_.bytes();
  };
  const auto count = [&](std::size_t more) {
    bytes += more + kCallFramingBytes;
    ++calls;
  };
  // A wait may have no reply for long, so a ping shows that a server is there.
  if (lane.bytes == 0 && !transport_.heard_a_server() && !queued_.empty()) {
    const auto first = calls_.find(queued_.front());
    ping_due_ = ping_due_ || first == calls_.end() || first->second.operation == nullptr;
  }
  if (ping_due_) {
    if (lane.bytes > 0 && !fits(0)) return false;
    count(0);
    AppendCall(kPingNumber, v1::Call::kPing, v1::Ping(), request);
    ping_due_ = false;
  }
  // Stops go first, since they make room on the server for the waits behind them.
  for (; !stopped_.empty(); stopped_.pop_back()) {
    if (calls == kMaxBatchCalls) return true;
    if (!fits(0)) return false;
    count(0);
    AppendCall(stopped_.back(), v1::Call::kStopWaiting, v1::StopWaiting(), request);
  }
  for (; !queued_.empty() && calls < kMaxBatchCalls; queued_.pop_front()) {
    const auto at = calls_.find(queued_.front());
    if (at == calls_.end()) continue;
    const Call& call = at->second;
    if (!fits(call.bytes)) return false;
    if (!HasRoomFor(call) || (bytes > 0 && bytes + call.bytes > kMaxBatchBytes)) break;
    count(call.bytes);
    AddCall(at, lane, request);
  }
  return true;
}

void Session::AddCall(Calls::iterator at, Lane& lane, std::string& request) {
  Call& call = at->second;
  call.stage = Stage::kSent;
  call.lane = current_;
  ++call.sends;
  ++lane.calls;
  if (call.operation != nullptr) {
    AppendSizedCall(at->first, v1::Call::kOperation, *call.operation, request);
    ++operations_in_flight_;
    bytes_in_flight_ += call.bytes;
    return;
  }
  lane.wait_bytes += call.bytes + kCallFramingBytes;
  if (call.lease != nullptr) {
    return AppendCall(at->first, v1::Call::kLease, *call.lease, request);
  }
  if (call.read_journal != nullptr) {
    return AppendCall(at->first, v1::Call::kReadJournal, *call.read_journal, request);
  }
  if (call.read_topic != nullptr) {
    return AppendCall(at->first, v1::Call::kReadTopic, *call.read_topic, request);
  }
  if (call.wait->has_max_wait()) {
    *call.wait->mutable_max_wait() =
        api::ToMessage(std::max(call.wait_until - SteadyNow(), absl::ZeroDuration()));
  }
  AppendCall(at->first, v1::Call::kWait, *call.wait, request);
}

bool Session::HasRoomFor(const Call& call) const {
  return call.operation == nullptr || operations_in_flight_ == 0 ||
         (operations_in_flight_ < kMaxOperationsInFlight &&
          bytes_in_flight_ + call.bytes <= kMaxBytesInFlight);
}

void Session::OnMessage(std::uint32_t lane, const std::string& message) {
  heard_at_ = SteadyNow();
  Stream& stream = *lanes_.at(lane).stream;
  api::WireReader response(message);
  while (const std::optional<api::WireReader::Field> field = response.Next()) {
    if (field->number != v1::SessionResponse::kRepliesFieldNumber || !field->bytes) continue;
    if (absl::Status status = OnEncodedReply(*field->bytes); !status.ok()) {
      return OnEnd(stream.Cut(std::move(status)));
    }
  }
  if (!response.rest().empty()) return OnEnd(stream.Cut(GarbledResponseError()));
  // Asking for the next message makes gRPC send a window update, which callers need not wait for.
  internal::WakeBatch::Flush();
  calls_.empty() ? stream.ReadAfterNextWrite() : stream.Read();
  Advance();
}

absl::Status Session::OnEncodedReply(std::string_view bytes) {
  const auto find_sent = [this](std::uint64_t number) {
    const auto at = calls_.find(number);
    return at != calls_.end() && at->second.stage == Stage::kSent ? at : calls_.end();
  };
  if (const std::optional<PlainReply> plain = PlainReply::Read(bytes)) {
    if (const auto at = find_sent(plain->number);
        at != calls_.end() && at->second.takes_plain_reply) {
      OnReply(at, {.plain = &*plain});
      return absl::OkStatus();
    }
  }
  v1::Reply reply;
  if (!reply.ParseFromArray(bytes.data(), static_cast<int>(bytes.size()))) {
    return GarbledResponseError();
  }
  const auto at = find_sent(reply.number());
  if (at == calls_.end()) return absl::OkStatus();
  // The whole stream is restarted, because resending this call alone would put it behind calls
  // that were made after it.
  if (reply.answer().error().code() == static_cast<int>(absl::StatusCode::kUnavailable)) {
    return StatusOf(reply.answer().error());
  }
  OnReply(at, {.message = &reply});
  return absl::OkStatus();
}

void Session::OnQuiet(std::uint32_t lane, absl::Duration quiet) {
  Stream& stream = *lanes_.at(lane).stream;
  if (lane != current_ || calls_.empty()) return stream.ExcuseSilence();
  const auto out_of_time = [&, now = SteadyNow()](const auto& entry) {
    const Call& call = entry.second;
    return now >= call.wait_until ||
           (call.policy == RetryPolicy::kBounded && call.retries.RunsOut(quiet, options_));
  };
  if (quiet >= kLeastSilence && std::ranges::any_of(calls_, out_of_time)) {
    return OnEnd(stream.CutForSilence());
  }
  if (quiet != kPingAfter) return;
  ping_due_ = true;
  Advance();
}

void Session::OnReply(Calls::iterator at, SessionReply reply) {
  progressed_ = true;
  Call& call = at->second;
  if (call.operation != nullptr) {
    --operations_in_flight_;
    bytes_in_flight_ -= call.bytes;
  }
  if (reply.plain != nullptr || !reply.message->answer().has_error()) return Remove(at)(reply);
  absl::Status error = StatusOf(reply.message->answer().error());
  if (absl::IsResourceExhausted(error)) {
    // A wait that had begun must outlast a restart, even if others got back to the server first.
    const bool waits = call.wait != nullptr || (call.read_topic && !call.read_topic->last());
    if (waits && call.sends > 1 && SteadyNow() < call.wait_until) {
      return RetryLater(at->first, call);
    }
    if (IsWrite(call.operation)) error = WithWriteOutcome(error, *call.operation, call.sends > 1);
  }
  Remove(at)(std::move(error));
}

void Session::RetryLater(std::uint64_t number, Call& call) {
  lanes_.at(call.lane).wait_bytes -= call.bytes + kCallFramingBytes;
  call.stage = Stage::kDelayed;
  delayed_.push_back(number);
  if (delayed_.size() > 1) return;
  transport_.After(kRetryDelay, [this] {
    for (const std::uint64_t delayed : std::exchange(delayed_, {})) {
      const auto at = calls_.find(delayed);
      if (at == calls_.end()) continue;
      at->second.stage = Stage::kQueued;
      queued_.push_back(delayed);
    }
    Advance();
  });
}

void Session::OnLaneEnd(std::uint32_t lane, const StreamEnd& end) {
  if (lane != current_) {
    CloseLane(lane);
    return Advance();
  }
  const bool alone = lanes_.at(lane).calls == 1;
  const bool learned = budget_.Learn(end, lanes_.at(lane).bytes);
  if (end.too_large && alone) {
    const auto at = std::ranges::find_if(calls_, [lane](const auto& entry) {
      return entry.second.stage == Stage::kSent && entry.second.lane == lane;
    });
    if (at != calls_.end()) Remove(at)(end.status);
  } else if (!learned) {
    return OnEnd(end);
  }
  Restart();
  Advance();
}

void Session::Restart() {
  lanes_.clear();
  ping_due_ = false;
  current_ = 0;
  queued_.clear();
  stopped_.clear();
  operations_in_flight_ = 0;
  bytes_in_flight_ = 0;
  for (auto& [number, call] : calls_) {
    if (call.stage == Stage::kDelayed) continue;
    call.stage = Stage::kQueued;
    queued_.push_back(number);
  }
}

void Session::OnEnd(const StreamEnd& end) {
  Restart();
  for (auto next = calls_.begin(); next != calls_.end();) {
    const auto at = next++;
    if (absl::Status error = ErrorAfter(at->second, end); !error.ok()) {
      // A server that does not know the token reads nothing.
      const bool sent = at->second.sends > (absl::IsUnauthenticated(error) ? 1 : 0);
      if (const auto& write = at->second.operation; IsWrite(write)) {
        error = WithWriteOutcome(error, *write, sent);
      }
      Remove(at)(std::move(error));
    }
  }
  std::erase_if(queued_, [this](std::uint64_t number) { return !calls_.contains(number); });

  const bool progressed = std::exchange(progressed_, false);
  if (progressed || (end.connected && SteadyNow() - end.began > kHealthyStreamAge)) retries_ = {};
  if (progressed && end.status.ok()) return Advance();
  retries_.Note(end);
  pausing_ = true;
  transport_.After(retries_.Pause(transport_), [this] {
    pausing_ = false;
    Advance();
  });
}

// Returns the error that `call` fails with now that its stream has ended, or OK if it is to be sent
// again.
absl::Status Session::ErrorAfter(Call& call, const StreamEnd& end) {
  if (!end.status.ok() && !end.transient() && !absl::IsResourceExhausted(end.status)) {
    return end.status;
  }
  if (progressed_) call.retries = {};
  if (progressed_ && end.status.ok()) return absl::OkStatus();
  call.retries.Note(end);
  const bool overdue = SteadyNow() >= call.wait_until && call.retries.TriedEveryServer(transport_);
  if (overdue || call.retries.Exceeds(call.policy, options_, transport_)) {
    return GiveUp(end, options_);
  }
  return absl::OkStatus();
}

Session::Replied Session::Remove(Calls::iterator at) {
  if (const Call& call = at->second; call.operation == nullptr && call.stage == Stage::kSent) {
    lanes_.at(call.lane).wait_bytes -= call.bytes + kCallFramingBytes;
  }
  for (Barrier& barrier : barriers_) {
    if (at->second.operation != nullptr && at->first <= barrier.last) --barrier.unanswered;
  }
  // A barrier waits for all that those before it do, so they fall in order.
  for (; !barriers_.empty() && barriers_.front().unanswered == 0; barriers_.pop_front()) {
    transport_.Post(std::move(barriers_.front().task));
  }
  Replied done = std::move(at->second.done);
  queued_bytes_ -= at->second.bytes + kCallOverheadBytes;
  calls_.erase(at);
  return done;
}

}  // namespace promised::remote
