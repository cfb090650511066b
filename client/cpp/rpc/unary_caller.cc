#include "client/cpp/rpc/unary_caller.h"

#include <utility>

namespace promised::remote {

void Reader::Read(const char* method, std::string request, Patience patience,
                  Callback<std::string> done) {
  transport_.Post(
      [this, call = Call{method, std::move(request), patience, std::move(done)}]() mutable {
        Enqueue(calls_.insert(calls_.end(), std::move(call)));
      });
}

void Reader::Enqueue(Place call) {
  queued_.push_back(call);
  StartQueued();
}

void Reader::StartQueued() {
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
                       .on_end = [this, call](const Ending& ending) { OnEnd(call, ending); }});
    call->stream->Read();
  }
}

// A call gives up its turn while it pauses, so that endless ones cannot hold up the rest.
void Reader::OnEnd(Place call, const Ending& ending) {
  call->stream = nullptr;
  --running_;
  call->outage.Note(ending);
  if (ending.transient() && !call->outage.Exceeds(call->patience, options_, transport_)) {
    transport_.After(call->outage.Pause(options_), [this, call] { Enqueue(call); });
  } else {
    if (ending.status.ok()) {
      call->done(std::move(call->response));
    } else {
      call->done(ending.transient() ? GiveUp(ending, options_) : ending.status);
    }
    calls_.erase(call);
  }
  StartQueued();
}

}  // namespace promised::remote
