#pragma once

// One Session stream. Each message becomes one job, and the answers that are
// ready when the front asks leave together.
//
// Answers wait as small records, and large values are read only as they are
// sent. A caller that does not read stops being read from, so a session holds
// bounded memory. Thread-safe, and must be owned by a shared_ptr.

#include <cstddef>
#include <deque>
#include <memory>
#include <mutex>
#include <optional>
#include <span>
#include <vector>

#include "promised/v1/promised.pb.h"
#include "server/commit/namespaces.h"
#include "server/service/operations.h"
#include "server/service/reply.h"
#include "server/service/waits.h"

namespace promised::server {

class Session final : public Source<v1::SessionResponse>,
                      public std::enable_shared_from_this<Session> {
 public:
  // With no `stream`, the server is at its limit of streams. The session then
  // serves the operations of one message and ends, so that settling still works.
  Session(Context& context, Caller caller, Namespaces& namespaces, Quota::Share stream)
      : context_(context),
        caller_(std::move(caller)),
        namespaces_(namespaces),
        stream_(std::move(stream)) {}

  // Calls `ready` once it can take another message, which may be never.
  void Receive(v1::SessionRequest request, Scheduler::Task ready);
  // No more messages will come. The stream ends once every call has its reply.
  void HalfClose();

  void Next(Reply<std::optional<v1::SessionResponse>> reply) override;
  // Waits are dropped, but operations already taken are answered first.
  void Close(const absl::Status& why) override;

 private:
  struct Call {
    std::uint64_t number;
    std::optional<Waits::Handle> wait;
  };

  // Opens a wait or a lease, and adds its first look to `operations`.
  template <typename Request>
  absl::StatusOr<Waits::Handle> OpenWait(std::uint64_t number, const Request& request,
                                         const std::shared_ptr<CommitLoop>& loop,
                                         Operations& operations);
  void Answered(const std::vector<Call>& calls, std::size_t bytes,
                const std::shared_ptr<CommitLoop>& loop,
                const absl::StatusOr<std::span<engine::Answer>>& answers);
  void WaitEnded(Delivery delivery);
  // Needs the lock, and must run on `loop`.
  void FlushAfterTurn(CommitLoop& loop);
  // Does whatever the state now allows: reads on, sends, or ends.
  void Advance();
  void Send(Reply<std::optional<v1::SessionResponse>> reply);

  Context& context_;
  const Caller caller_;
  Namespaces& namespaces_;
  const Quota::Share stream_;
  const JobChain chain_ = std::make_shared<std::atomic<bool>>(false);

  std::mutex mutex_;              // Guards the rest.
  std::shared_ptr<Waits> waits_;  // Made by the first message, and then constant.
  std::deque<Delivery> outbox_;
  std::size_t queued_calls_ = 0;  // In jobs that have not completed.
  std::size_t queued_bytes_ = 0;
  std::size_t open_waits_ = 0;
  bool receiving_ = false;
  bool flush_planned_ = false;
  std::optional<absl::Status> end_;
  Scheduler::Task ready_;
  Reply<std::optional<v1::SessionResponse>> reply_;
};

}  // namespace promised::server
