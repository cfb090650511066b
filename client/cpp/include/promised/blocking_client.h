#pragma once

// The client for programs with no Loop. promised/client.h has the one that returns promises.
//
// Threads. Any number of threads may call one client at once. Their calls share one stream, and
// those that come together are sent and committed together. A call that blocks throws
// std::logic_error inside a promise's handler or coroutine, where it would stall the loop.
//
// Errors. A rejected promise and a write that lost to a rival are answers. The errors are:
//
//   INVALID_ARGUMENT    the request is malformed or past a fixed limit
//   NOT_FOUND           an id is unknown or deleted, or its retention has ended
//   OUT_OF_RANGE        a watch or a reader asks for what is no longer kept
//   UNAUTHENTICATED     the server needs a token, and got none that it knows
//   PERMISSION_DENIED   the token lacks a right, or the call leaves its scope
//   DEADLINE_EXCEEDED   WaitOptions::max_wait ran out
//   RESOURCE_EXHAUSTED  the server is at a limit, or the client at one in ClientOptions
//   FAILED_PRECONDITION the server is not set up for the call
//   DATA_LOSS           what the call needs is damaged in the store
//   UNAVAILABLE         no server answered within ClientOptions::retry_for. The message says
//                       whether a write may have been applied; applying it again is always safe
//
// A call also fails if ClientOptions::codec throws, with the status of a CodecError.

#include <cstdint>
#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "promised/advance_options.h"
#include "promised/callback_options.h"
#include "promised/client_options.h"
#include "promised/journal.h"
#include "promised/operation.h"
#include "promised/queries.h"
#include "promised/schedule.h"
#include "promised/snapshot.h"
#include "promised/topic.h"

namespace promised {

namespace remote {
class Connection;
class TopicFeed;
class Watch;
}  // namespace remote

// Settlements in revision order, once each and with no gaps, across restarts and failovers. It
// reads from the server only as fast as Next is called. Destroying it stops the watch.
class Watcher {
 public:
  Watcher(Watcher&&) = default;  // NOLINT(performance-noexcept-move-constructor)
  Watcher& operator=(Watcher&&) = delete;
  ~Watcher();

  // Blocks for the next settlement. Gives nothing once every watched id has settled, or after Stop.
  // One thread at a time.
  absl::StatusOr<std::optional<Snapshot>> Next();

  // Ends the watch, and any Next that is blocked. Any thread.
  void Stop();

 private:
  friend class BlockingClient;

  Watcher(std::shared_ptr<remote::Connection> connection, std::shared_ptr<remote::Watch> watch);

  std::shared_ptr<remote::Connection> connection_;
  std::shared_ptr<remote::Watch> watch_;
  std::deque<Snapshot> batch_;
};

// A topic's items, once each and in order, through any outage. It reads from the server only as
// fast as Next is called. Destroying it stops the read.
class BlockingTopicReader {
 public:
  // NOLINTNEXTLINE(performance-noexcept-move-constructor)
  BlockingTopicReader(BlockingTopicReader&&) = default;
  BlockingTopicReader& operator=(BlockingTopicReader&&) = delete;
  ~BlockingTopicReader();

  // Blocks for the next item. After the last, it gives nothing if the promise was fulfilled, and
  // the status of its RemoteError if it was rejected. It also gives nothing after Stop. One thread
  // at a time.
  absl::StatusOr<std::optional<Item>> Next();

  // Whether the next item has come.
  [[nodiscard]] bool ready() const { return !items_.empty(); }

  // The promise, once Next has met its end. A large value is Value::Form::kUnfetched.
  [[nodiscard]] const std::optional<Snapshot>& settled() const { return settled_; }

  // Ends the read, and any Next that is blocked. Any thread.
  void Stop();

 private:
  friend class BlockingClient;

  BlockingTopicReader(std::shared_ptr<remote::Connection> connection,
                      std::shared_ptr<remote::TopicFeed> feed);

  std::shared_ptr<remote::Connection> connection_;
  std::shared_ptr<remote::TopicFeed> feed_;
  std::deque<Item> items_;
  std::optional<Snapshot> settled_;
};

// Copies share one connection. Clients made on one thread share a background thread.
class BlockingClient {
 public:
  explicit BlockingClient(ClientOptions options = ClientOptions::FromEnvironment());

  // Returns once a write is on stable storage. promised/pipeline.h applies many without waiting.
  absl::StatusOr<Answer> Apply(const Operation& operation) const;

  // Short for Apply with the Operation of the same name.
  absl::StatusOr<Answer> Create(std::string id, const CreateOptions& options = {}) const;
  absl::StatusOr<Answer> Resolve(std::string id, const Value& value = {},
                                 const SettleOptions& options = {}) const;
  absl::StatusOr<Answer> Reject(std::string id, const Value& reason = {},
                                const SettleOptions& options = {}) const;
  absl::StatusOr<Answer> Cancel(std::string id, const Value& reason = {}) const;
  absl::StatusOr<Answer> Send(std::string id, std::string topic, const Value& value = {},
                              const SendOptions& options = {}) const;
  absl::StatusOr<Answer> Retry(std::string id) const;
  absl::StatusOr<Answer> RetryFrom(std::string id, std::string name) const;
  absl::StatusOr<Answer> Move(std::string id, std::uint32_t version) const;
  absl::StatusOr<Affected> CancelMany(const Selection& selection, const Value& reason = {}) const;
  absl::StatusOr<Affected> RetryMany(const Selection& selection) const;
  absl::StatusOr<Affected> Delete(const Selection& selection,
                                  std::optional<PromiseState> state = std::nullopt) const;
  absl::StatusOr<QueueStatus> ConfigureQueue(std::string queue,
                                             const QueueSettings& settings) const;
  absl::StatusOr<Answer> Schedule(std::string id, std::string queue, const ScheduleOptions& options,
                                  const Value& input = {}, const StepOptions& run = {}) const;
  absl::StatusOr<Answer> PauseSchedule(std::string id) const;
  absl::StatusOr<Answer> ResumeSchedule(std::string id) const;
  absl::StatusOr<Answer> ClearSchedule(std::string id) const;

  // The first gives the id of the run, and the second how many times it added. A conflict is
  // ALREADY_EXISTS here.
  absl::StatusOr<std::string> RunSchedule(std::string id) const;
  absl::StatusOr<std::uint64_t> Backfill(std::string id, absl::Time from, absl::Time until) const;

  // For tests: moves the namespace's time on, and gives the new time. The writes that this client
  // has begun are applied first. At each time that falls due on the way, it waits until the workers
  // have nothing left to do, however long all that takes. FAILED_PRECONDITION unless the server has
  // --test-clock.
  absl::StatusOr<absl::Time> Advance(absl::Duration by, const AdvanceOptions& options = {}) const;
  absl::StatusOr<absl::Time> Advance(absl::Time to, const AdvanceOptions& options = {}) const;

  // An unguessable URL that settles this deferred when it gets a POST, and can do nothing else.
  // FAILED_PRECONDITION if the server has no HTTP address to give.
  absl::StatusOr<std::string> CallbackUrl(std::string id,
                                          const CallbackOptions& options = CallbackOptions()) const;

  // An unguessable URL that streams this topic to a browser's EventSource, and shows nothing else.
  // It fails as CallbackUrl does.
  absl::StatusOr<std::string> StreamUrl(std::string id, std::string topic) const;

  // Sends a message, and gives the promise of its reply once that is fulfilled or rejected. A send
  // that is a conflict is ALREADY_EXISTS here.
  absl::StatusOr<Snapshot> Ask(std::string id, std::string topic, const Value& value = {},
                               const SendOptions& options = {}) const;

  // Follows a topic from its first item, until the promise has settled.
  [[nodiscard]] BlockingTopicReader Read(std::string id, std::string topic,
                                         const ReadOptions& options = {}) const;

  // A topic's last item that is no reset, or nothing. It never waits for one.
  absl::StatusOr<std::optional<Item>> Last(std::string id, std::string topic) const;

  // The promise as it is now.
  absl::StatusOr<Snapshot> Get(std::string id) const;

  // The promise once it is fulfilled or rejected.
  absl::StatusOr<Snapshot> Wait(std::string id, const WaitOptions& options = {}) const;

  // Returns once the server has begun the watch, so that no later settlement is missed.
  absl::StatusOr<Watcher> Watch(const WatchOptions& options) const;

  // Visits promises in the order of ListOptions::sort, through every page, until `visit` returns
  // false. Gives the revision after which a watch delivers every settlement that was not shown.
  absl::StatusOr<std::uint64_t> List(const ListOptions& options,
                                     absl::FunctionRef<bool(const Snapshot&)> visit) const;

  // These visit by name, through every page, until `visit` returns false: the queues that have a
  // task, a setting or an idle worker, and the namespaces that have had a write.
  absl::Status ListQueues(absl::FunctionRef<bool(const QueueStatus&)> visit) const;
  absl::Status ListNamespaces(absl::FunctionRef<bool(const std::string&)> visit) const;

  // The ids of a join's inputs, in order.
  absl::StatusOr<std::vector<std::string>> ListInputs(std::string id) const;

  // What a run of a durable function has done, through every page.
  absl::StatusOr<Journal> ReadJournal(std::string id) const;

  // `max_nodes` is at most 20,000; zero means 1,000.
  absl::StatusOr<Explanation> Explain(std::string id, std::uint32_t max_nodes = 0) const;

  // Gives `write` a backup of every namespace, piece by piece, until it fails. The backup is whole
  // only if this returns OK.
  absl::Status Export(absl::FunctionRef<absl::Status(const ExportPiece&)> write) const;

  // Fails unless a server is serving.
  absl::StatusOr<ServerStatus> Status() const;

 private:
  friend class Heartbeat;
  friend class Pipeline;

  std::shared_ptr<remote::Connection> connection_;
};

}  // namespace promised
