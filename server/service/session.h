#pragma once

// One Session stream. Each message becomes one job, and the answers that are
// ready when the front asks leave together.
//
// Answers are queued as small records, and large values are read only when they are sent. The
// session applies backpressure by not reading from a caller that does not read its replies, so its
// memory is bounded. Thread-safe, and must be owned by a shared_ptr.
//
// Asking gRPC for a message that has not come makes it send a window update, which wakes the caller
// for nothing. So a caller that sends one call at a time is next read from just after its reply.

#include <cstddef>
#include <deque>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "core/checks/mutex.h"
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

  // Must be called once, before any other thread can see the session.
  void Start();

  // Calls `ready` once it can take another message, which may be never.
  void Receive(v1::SessionRequest&& request, Scheduler::Task ready);
  // No more messages will come. The stream ends once every call has its reply.
  void HalfClose();

  void NextEncoded(EncodedReply reply) override;
  // Waits are dropped, but operations already taken are answered first.
  void Close(const absl::Status& why) override;

 private:
  struct Call {
    std::uint64_t number;
    bool is_brief;
    std::optional<Waits::Handle> wait;
  };

  // Opens a wait or a lease, and adds its first check to `operations`.
  template <typename Request>
  absl::StatusOr<Waits::Handle> OpenWait(const v1::Call& call, const Request& request,
                                         const std::shared_ptr<CommitLoop>& loop,
                                         Operations& operations);
  void Answered(const std::vector<Call>& calls, std::size_t bytes, bool was_split,
                const std::shared_ptr<CommitLoop>& loop,
                const absl::StatusOr<std::span<engine::Answer>>& answers);
  void WaitEnded(Delivery delivery);
  // Decides whether the next read waits for the answer to a message that has this many calls.
  void PaceReads(std::size_t calls) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Must run on `loop`.
  void FlushAfterTurn(CommitLoop& loop) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Does whatever the state now allows: reads on, sends, or ends.
  void Advance();
  // Sends the `unsent` answers, or with none ends the stream.
  void Respond(EncodedReply reply, std::size_t unsent, const std::optional<absl::Status>& end);
  void Send(EncodedReply reply);

  Context& context_;
  const Caller caller_;
  Namespaces& namespaces_;
  const Quota::Share stream_;
  const JobChain chain_ = std::make_shared<std::atomic<bool>>(false);

  std::shared_ptr<Waits> waits_;  // Set by Start, and then constant.

  Mutex mutex_;
  std::deque<Delivery> outbox_ ABSL_GUARDED_BY(mutex_);
  std::size_t queued_calls_ ABSL_GUARDED_BY(mutex_) = 0;  // In jobs that have not completed.
  std::size_t queued_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  std::size_t open_waits_ ABSL_GUARDED_BY(mutex_) = 0;
  // How many messages in a row have had one call, and have come with no other unanswered.
  std::size_t lone_calls_ ABSL_GUARDED_BY(mutex_) = 0;
  bool read_awaits_answer_ ABSL_GUARDED_BY(mutex_) = false;
  bool read_timer_set_ ABSL_GUARDED_BY(mutex_) = false;
  bool receiving_ ABSL_GUARDED_BY(mutex_) = false;
  bool flush_planned_ ABSL_GUARDED_BY(mutex_) = false;
  std::optional<absl::Status> end_ ABSL_GUARDED_BY(mutex_);
  Scheduler::Task ready_ ABSL_GUARDED_BY(mutex_);
  EncodedReply reply_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace promised::server
