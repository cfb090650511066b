#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "client/cpp/rpc/callback.h"
#include "client/cpp/rpc/retry.h"
#include "client/cpp/rpc/session_reply.h"
#include "client/cpp/rpc/stream_budget.h"
#include "client/cpp/rpc/transport.h"
#include "core/checks/mutex.h"
#include "promised/client_options.h"
#include "promised/v1/promised.pb.h"

namespace promised::remote {

// Carries every operation, wait and lease of a connection on one Session stream. Each message takes
// whatever has queued while the one before was being written. A call goes through:
//
//            written               reply
//   queued ----------> sent ----------------> done
//     ^  ^              | |
//     |  +--------------+ | a wait that was sent before is refused
//     |   the stream ends v
//     +--------------- delayed
//          a second later
//
// Calls are numbered as they come, and a new stream sends them again in that order.
//
// If a proxy limits what one stream may carry, a new stream takes over from one that is full, once
// its operations have been answered. The old stream's waits are sent again if they are few.
// Otherwise it stays open for them.
class Session {
 public:
  using Replied = Callback<SessionReply>;
  struct Manner {
    bool takes_plain_reply;  // Otherwise the callback always gets a message.
    bool more_follow;        // Transport::Post explains it.
  };

  Session(Transport& transport, const ClientOptions& options)
      : transport_(transport), options_(options) {}

  // These are for any thread, and take valid requests. An answer with an error comes as a status.
  void Apply(std::shared_ptr<const v1::Operation> operation, RetryPolicy policy, Replied done,
             Manner manner = {});

  // These give the number for StopWaiting.
  std::uint64_t Wait(v1::WaitRequest request, Replied done);
  std::uint64_t Lease(v1::LeaseRequest request, Replied done);
  std::uint64_t ReadJournal(v1::ReadJournalRequest request, RetryPolicy policy, Replied done);
  std::uint64_t ReadTopic(v1::ReadTopicRequest request, RetryPolicy policy, Replied done);

  // Drops a wait's callback, unless it has been called. A lease is answered soon instead, since it
  // may already have been given tasks.
  void StopWaiting(std::uint64_t number);

  // Runs `task` on the transport's thread once each operation so far has been answered or has
  // failed.
  void AfterOperations(Transport::Task task);

  // For the transport's thread. Pings the server, and returns whether it has been heard from
  // lately.
  bool Probe();

 private:
  enum class Stage : std::uint8_t { kQueued, kSent, kDelayed };

  struct Call {
    // Exactly one is set.
    std::shared_ptr<const v1::Operation> operation;
    std::unique_ptr<v1::WaitRequest> wait;
    std::unique_ptr<v1::LeaseRequest> lease;
    std::unique_ptr<v1::ReadJournalRequest> read_journal;
    std::unique_ptr<v1::ReadTopicRequest> read_topic;

    RetryPolicy policy = RetryPolicy::kEndless;
    Replied done;
    std::size_t bytes = 0;
    bool takes_plain_reply = false;
    absl::Duration wait_until = absl::InfiniteDuration();
    RetryState retries;
    std::uint32_t sends = 0;
    std::uint32_t lane = 0;  // The one that it was last sent on.
    Stage stage = Stage::kQueued;
  };
  using Calls = std::map<std::uint64_t, Call>;

  // A stream, and what has been sent on it.
  struct Lane {
    std::unique_ptr<Stream> stream;
    std::size_t bytes = 0;
    std::size_t calls = 0;
    std::size_t wait_bytes = 0;  // Of the waits and leases that are still open.
  };

  // A task of AfterOperations, which waits for the operations up to the number `last`.
  struct Barrier {
    std::uint64_t last;
    std::size_t unanswered;
    Transport::Task task;
  };

  std::uint64_t Submit(Call call, bool more_follow);
  void TakeInbox();

  // Opens a stream if there is work and none is open, or writes the next message if it can.
  void Advance();
  void OpenLane();
  // These append the calls of a SessionRequest. The first returns false if it stopped because the
  // lane is full.
  bool FillRequest(Lane& lane, std::string& request);
  void AddCall(Calls::iterator at, Lane& lane, std::string& request);
  bool HasRoomFor(const Call& call) const;
  // Closes a stream, and queues its waits again.
  void CloseLane(std::uint32_t number);

  void OnMessage(std::uint32_t lane, const std::string& message);
  void OnQuiet(std::uint32_t lane, absl::Duration quiet);
  // Returns an error if the stream must end.
  absl::Status OnEncodedReply(std::string_view bytes);
  void OnReply(Calls::iterator at, SessionReply reply);
  void RetryLater(std::uint64_t number, Call& call);
  void OnLaneEnd(std::uint32_t lane, const StreamEnd& end);
  // Closes every stream, and queues all that is unanswered in its first order.
  void Restart();
  void OnEnd(const StreamEnd& end);
  absl::Status ErrorAfter(Call& call, const StreamEnd& end);

  // Forgets a call, and gives its callback.
  Replied Remove(Calls::iterator at);

  Transport& transport_;
  const ClientOptions& options_;
  std::atomic<std::size_t> queued_bytes_ = 0;

  Mutex mutex_;
  Calls inbox_ ABSL_GUARDED_BY(mutex_);
  std::uint64_t last_number_ ABSL_GUARDED_BY(mutex_) = 0;

  // The rest belongs to the transport's thread. These lists may name calls that have ended.
  Calls calls_;
  std::deque<std::uint64_t> queued_;
  std::vector<std::uint64_t> delayed_;
  std::vector<std::uint64_t> stopped_;  // Waits and leases that the server still holds.
  std::deque<Barrier> barriers_;

  std::map<std::uint32_t, Lane> lanes_;
  std::uint32_t current_ = 0;  // The lane that takes new calls; zero if there is none.
  std::uint32_t lanes_opened_ = 0;
  StreamBudget budget_;
  bool ping_due_ = false;
  absl::Duration heard_at_ = -absl::InfiniteDuration();
  std::size_t operations_in_flight_ = 0;
  std::size_t bytes_in_flight_ = 0;
  bool progressed_ = false;  // Whether this stream has given a reply.
  bool pausing_ = false;
  RetryState retries_;
};

}  // namespace promised::remote
