#include "client/cpp/rpc/unary_caller.h"

#include <utility>

namespace promised::remote {

void UnaryCaller::Read(const char* method, std::string request, RetryPolicy policy,
                       Callback<std::string> done) {
  transport_.Post(
      [this, call = Call{method, std::move(request), policy, std::move(done)}]() mutable {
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
                       .on_end = [this, call](const StreamEnd& end) { OnEnd(call, end); }});
    call->stream->Read();
  }
}

// A call frees its slot while it backs off, so that calls which retry for ever cannot starve the
// others.
void UnaryCaller::OnEnd(Place call, const StreamEnd& end) {
  call->stream = nullptr;
  --running_;
  call->retries.Note(end);
  if (end.transient() && !call->retries.Exceeds(call->policy, options_, transport_)) {
    transport_.After(call->retries.Pause(options_), [this, call] { Enqueue(call); });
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
