#include "server/grpc/anonymous_reads.h"

#include <utility>

namespace promised::server {
namespace {

constexpr std::size_t kMostReads = 64;
constexpr std::uint64_t kMostBytesPerRead = std::uint64_t{256} * 1024;
constexpr int kCheckIntervalMillis = 5;

}  // namespace

void AnonymousReads::Read(const CallPtr& call, Continuation then) {
  if (authenticator_.Find(call->authorization())) return call->Read(std::move(then));
  // An honest request arrives at once, so the oldest read is the least likely to be one.
  if (reading_.size() == kMostReads) {
    reading_.extract(reading_.begin()).mapped().call->context().TryCancel();
  }
  reading_.emplace(++reads_, Reading{call, acceptor_.BytesReceived(call->context().peer())});
  call->Read([this, number = reads_, then = std::move(then)](bool ok) mutable {
    reading_.erase(number);
    then(ok);
  });
  CheckSoon();
}

// The alarm rings on the queue, behind every read that has completed by then.
void AnonymousReads::CheckSoon() {
  if (reading_.empty() || std::exchange(alarm_set_, true)) return;
  const auto check = [this](bool) {
    alarm_set_ = false;
    std::erase_if(reading_, [this](const auto& entry) {
      grpc::ServerContext& context = entry.second.call->context();
      const bool flooded =
          acceptor_.BytesReceived(context.peer()) > entry.second.bytes_before + kMostBytesPerRead;
      if (flooded) context.TryCancel();
      return flooded;
    });
    CheckSoon();
  };
  alarm_.Set(&queue_,
             gpr_time_add(gpr_now(GPR_CLOCK_MONOTONIC),
                          gpr_time_from_millis(kCheckIntervalMillis, GPR_TIMESPAN)),
             Then(check));
}

}  // namespace promised::server
