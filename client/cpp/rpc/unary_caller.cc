#include "client/cpp/rpc/unary_caller.h"

#include <utility>

namespace promised::remote {

namespace {

// A proxy may have sent the session to another server than this call, so its word has a limit.
constexpr absl::Duration kLongestUnary = absl::Seconds(30);

}  // namespace

void UnaryCaller::Read(const char* method, std::string request, RetryPolicy policy, Length length,
                       Callback<std::string> done) {
  transport_.Post(
      [this, call = Call{method, std::move(request), policy, length, std::move(done)}]() mutable {
        Enqueue(calls_.insert(calls_.end(), std::move(call)));
      });
}

void UnaryCaller::Enqueue(Place call) {
  queued_.push_back(call);
  StartQueued();
}

void UnaryCaller::StartQueued() {
  constexpr int kMaxRunning = 16;
  for (; running_ < kMaxRunning && !queued_.empty(); ++running_) {
    const Place call = queued_.front();
    queued_.pop_front();
    call->stream = transport_.Open(
        call->method, {.on_writable = [call] { call->stream->WriteLast(call->request); },
                       .on_message =
                           [call](const std::string& response) {
                             call->response = response;
                             call->stream->Read();
                           },
                       .on_end = [this, call](const StreamEnd& end) { OnEnd(call, end); },
                       .on_quiet = [this, call](absl::Duration quiet) { OnQuiet(call, quiet); },
                       .connect_timeout = call->retries.ConnectTimeout(options_, transport_)});
    call->sent_at = SteadyNow();
    call->stream->Read();
  }
}

void UnaryCaller::OnQuiet(Place call, absl::Duration quiet) {
  const bool unlimited = call->length == Length::kUnlimited;
  if (quiet >= absl::Seconds(1) && (unlimited || SteadyNow() - call->sent_at < kLongestUnary) &&
      session_.Probe()) {
    // It may meet several outages, and each has its own `retry_for`.
    if (unlimited) call->retries = {};
    return call->stream->ExcuseSilence();
  }
  if (quiet >= kLeastSilence && call->policy == RetryPolicy::kBounded &&
      call->retries.RunsOut(quiet, options_)) {
    OnEnd(call, call->stream->CutForSilence());
  }
}

// A call frees its slot while it backs off, so that calls which retry for ever cannot starve the
// others.
void UnaryCaller::OnEnd(Place call, const StreamEnd& end) {
  call->stream = nullptr;
  --running_;
  call->retries.Note(end);
  if (end.transient() && !call->retries.Exceeds(call->policy, options_, transport_)) {
    transport_.After(call->retries.Pause(transport_), [this, call] { Enqueue(call); });
  } else {
    if (end.status.ok()) {
      call->done(std::move(call->response));
    } else {
      call->done(end.transient() ? GiveUp(end, options_) : end.status);
    }
    calls_.erase(call);
  }
  StartQueued();
}

}  // namespace promised::remote
