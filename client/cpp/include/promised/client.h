#pragma once

// Remote promises as Promise<T>, to mix freely with local ones:
//
//   Promise<void> Ship(Client client) {
//     auto [paid, box] = co_await All(client.Get<Json>("paid"), client.Get<std::string>("box"));
//     co_await client.Resolve("shipped", "sent " + box);
//   }
//
// Threads. A call needs a Loop on the calling thread, never blocks, and gives a promise of that
// loop. Copies of a client may be used on any number of loops, and share one connection. That has
// one stream for all writes and waits, and a stream for each watch. It lasts until the last
// copy is gone and the last call has ended.
//
// Order. Operations and waits reach the server in the order of the calls, so a Resolve or a Get may
// follow a Create without awaiting it. A watch, a list, a Read or a request for a URL may
// overtake them, or fall behind.
//
// Rejections. A remote promise that was rejected gives a RemoteError, and a write that lost to a
// rival a ConflictError. A call that failed gives a StatusError with one of the codes that
// promised/blocking_client.h lists.

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include "absl/functional/any_invocable.h"
#include "absl/status/statusor.h"
#include "promised/advance_options.h"
#include "promised/callback_options.h"
#include "promised/client_options.h"
#include "promised/join.h"
#include "promised/journal.h"
#include "promised/loop.h"
#include "promised/operation.h"
#include "promised/promise.h"
#include "promised/queries.h"
#include "promised/remote_error.h"
#include "promised/schedule.h"
#include "promised/snapshot.h"
#include "promised/subscription.h"
#include "promised/topic.h"
#include "promised/topic_reader.h"
#include "promised/value_codec.h"

namespace promised {

namespace remote {
struct Access;
class Connection;
}  // namespace remote

// T is void, or any type that promised/value_codec.h can decode.
class Client {
 public:
  explicit Client(ClientOptions options = ClientOptions::FromEnvironment());

  // Settles as the remote promise does, however many outages that takes. Once nothing can observe
  // the result, as when it has lost a race, the wait stops; the remote promise is not affected.
  template <typename T = Value>
  [[nodiscard]] Promise<T> Get(std::string id, const WaitOptions& options = WaitOptions()) const;

  // The remote promise as it is now, settled or not.
  [[nodiscard]] Promise<Snapshot> Inspect(std::string id) const;

  // Reads one page, of at most 1,000. For the next, pass its token with the same options.
  [[nodiscard]] Promise<ListPage> List(const ListOptions& options,
                                       std::string page_token = "") const;

  // What a run of a durable function has done, through every page.
  [[nodiscard]] Promise<Journal> ReadJournal(std::string id) const;

  // An unguessable URL that settles this deferred when it gets a POST, and can do nothing else.
  [[nodiscard]] Promise<std::string> CallbackUrl(
      std::string id, const CallbackOptions& options = CallbackOptions()) const;

  // Each write fulfils, with what is stored, once it or its duplicate is on stable storage. It goes
  // ahead whether or not its promise is kept. promised/operation.h describes the arguments.
  Promise<Snapshot> Create(std::string id, const CreateOptions& options = CreateOptions()) const;
  Promise<Snapshot> Reject(std::string id, const Value& reason = Value(),
                           const SettleOptions& options = SettleOptions()) const;
  Promise<Snapshot> Cancel(std::string id, const Value& reason = Value()) const;
  Promise<Snapshot> Retry(std::string id) const;
  Promise<Snapshot> RetryFrom(std::string id, std::string name) const;
  Promise<Snapshot> Move(std::string id, std::uint32_t version) const;
  Promise<Affected> CancelMany(const Selection& selection, const Value& reason = Value()) const;
  Promise<Affected> RetryMany(const Selection& selection) const;
  Promise<Affected> Delete(const Selection& selection,
                           std::optional<PromiseState> state = std::nullopt) const;
  Promise<QueueStatus> ConfigureQueue(std::string queue, const QueueSettings& settings) const;

  // `x` is a value that can be encoded, or a local promise of one. The remote deferred then settles
  // as that promise does: a RemoteError passes on its reason, and any other error its message. If
  // this process dies first the deferred stays pending, so give it a timeout.
  template <typename X = Value>
  Promise<Snapshot> Resolve(std::string id, const X& x = X(),
                            const SettleOptions& options = SettleOptions()) const;

  // Adds an item to a topic of a pending promise, and gives its index. Sends that are not awaited
  // stay in order. It is a ConflictError if the promise has settled or the key has other content,
  // and an OutageError with RESOURCE_EXHAUSTED if a run has too many unread messages.
  template <typename X = Value>
  Promise<std::uint64_t> Send(std::string id, std::string topic, const X& x = X(),
                              const SendOptions& options = SendOptions()) const {
    return SendItem(std::move(id), std::move(topic), Encode(x), options).Then([](const Item& item) {
      return item.index();
    });
  }

  // Sends a message, and then settles as its reply does. That is cancelled if the run ends first.
  template <typename T = Value, typename X = Value>
  Promise<T> Ask(std::string id, std::string topic, const X& x = X(),
                 const SendOptions& options = SendOptions()) const {
    return SendItem(std::move(id), std::move(topic), Encode(x), SendOptions(options).Ask())
        .Then([client = *this](const Item& item) { return client.Get<T>(item.ask()); });
  }

  // Follows a topic from its first item, until the promise has settled.
  [[nodiscard]] TopicReader Read(std::string id, std::string topic,
                                 const ReadOptions& options = ReadOptions()) const;

  // The value of a topic's last item that is no reset, or nothing. It never waits for one.
  template <typename T = Value>
  [[nodiscard]] Promise<std::optional<T>> Last(std::string id, std::string topic) const {
    return LastItem(std::move(id), std::move(topic)).Then([](const std::optional<Item>& item) {
      return item ? std::optional(DecodeOrThrow<T>(item->value())) : std::nullopt;
    });
  }

  // An unguessable URL that streams this topic to a browser's EventSource, and shows nothing else.
  // It gives the items as they are stored, so no codec decodes them.
  [[nodiscard]] Promise<std::string> StreamUrl(std::string id, std::string topic) const;

  // Makes or changes a schedule, so a program may call this at every start. Each run is a submit of
  // `x` to `queue`, with the options `run`. Cancel ends the schedule.
  template <typename X = Value>
  Promise<Snapshot> Schedule(std::string id, std::string queue, const ScheduleOptions& options,
                             const X& x = X(), const StepOptions& run = StepOptions()) const {
    return Write(Operation::Schedule(std::move(id), std::move(queue), options, Encode(x), run));
  }
  Promise<Snapshot> PauseSchedule(std::string id) const;
  Promise<Snapshot> ResumeSchedule(std::string id) const;

  // Makes a run now, and gives its id. With Overlap::kWait the run may not have been submitted yet.
  // It is a ConflictError if the schedule has ended, or skips the run because another is pending.
  Promise<std::string> RunSchedule(std::string id) const;

  // Makes a run for each past time in [from, until) that has had none, and gives how many.
  Promise<std::uint64_t> Backfill(std::string id, absl::Time from, absl::Time until) const;

  // Skips every time that waits for its run. A run that has been submitted goes on.
  Promise<Snapshot> ClearSchedule(std::string id) const;

  // For tests: moves the namespace's time on, and gives the new time. The writes that this client
  // has begun are applied first. At each time that falls due on the way, it waits until the workers
  // have nothing left to do, however long all that takes. FAILED_PRECONDITION unless the server has
  // --test-clock.
  Promise<absl::Time> Advance(absl::Duration by,
                              const AdvanceOptions& options = AdvanceOptions()) const;
  Promise<absl::Time> Advance(absl::Time to,
                              const AdvanceOptions& options = AdvanceOptions()) const;

  // Any operation. Here a conflict is an answer, and not a rejection.
  Promise<Answer> Apply(const Operation& operation) const;

  // These make a promise on the server and then Get it. Unlike a local timer or join, it outlives
  // this process: a call with the same id and arguments after a restart has the same outcome.
  Promise<void> Timer(std::string id, absl::Duration after,
                      const TimerOptions& options = TimerOptions()) const {
    return MakeAndGet<void>(Operation::Timer(std::move(id), after, options));
  }
  template <typename T = Value>
  Promise<std::vector<T>> All(const std::vector<std::string>& inputs,
                              const JoinOptions& options = JoinOptions()) const {
    return MakeAndGet<std::vector<T>>(Operation::Join(Kind::kAll, inputs, options));
  }
  template <typename T = Value>
  Promise<T> Race(const std::vector<std::string>& inputs,
                  const JoinOptions& options = JoinOptions()) const {
    return MakeAndGet<T>(Operation::Join(Kind::kRace, inputs, options));
  }
  template <typename T = Value>
  Promise<T> Any(const std::vector<std::string>& inputs,
                 const JoinOptions& options = JoinOptions()) const {
    return MakeAndGet<T>(Operation::Join(Kind::kAny, inputs, options));
  }
  template <typename T = Value>
  Promise<std::vector<Outcome<T>>> AllSettled(const std::vector<std::string>& inputs,
                                              const JoinOptions& options = JoinOptions()) const {
    return MakeAndGet<std::vector<Outcome<T>>>(Operation::Join(Kind::kAllSettled, inputs, options));
  }
  template <typename T = Value>
  Promise<std::vector<T>> Some(std::uint32_t count, const std::vector<std::string>& inputs,
                               const JoinOptions& options = JoinOptions()) const {
    return MakeAndGet<std::vector<T>>(Operation::Some(count, inputs, options));
  }

  // These make a step and then Get it. Its handler is whichever worker serves `queue`, in any
  // process: see promised/worker.h.
  template <typename T = Value>
  Promise<T> Then(std::string source, std::string queue,
                  const StepOptions& options = StepOptions()) const {
    return MakeAndGet<T>(
        Operation::Step(Kind::kThen, std::move(source), std::move(queue), options));
  }
  template <typename T = Value>
  Promise<T> Catch(std::string source, std::string queue,
                   const StepOptions& options = StepOptions()) const {
    return MakeAndGet<T>(
        Operation::Step(Kind::kCatch, std::move(source), std::move(queue), options));
  }
  template <typename T = Value>
  Promise<T> Finally(std::string source, std::string queue,
                     const StepOptions& options = StepOptions()) const {
    return MakeAndGet<T>(
        Operation::Step(Kind::kFinally, std::move(source), std::move(queue), options));
  }
  template <typename T = Value, typename X = Value>
  Promise<T> Submit(std::string queue, const X& x = X(),
                    const StepOptions& options = StepOptions()) const {
    return MakeAndGet<T>(Operation::Submit(std::move(queue), Encode(x), options));
  }

  // Calls `on_settled` on this loop for each settlement, in revision order, once each and with no
  // gaps. The server is read only as fast as the calls return.
  [[nodiscard]] Subscription Watch(const WatchOptions& options,
                                   std::function<void(const Snapshot&)> on_settled) const;

 private:
  friend class Heartbeat;
  friend class Worker;
  friend struct remote::Access;

  // Calls `done` on this loop with the value or the reason. Running or destroying the result
  // stops the wait.
  absl::AnyInvocable<void()> StartWait(std::string id, const WaitOptions& options,
                                       absl::AnyInvocable<void(const Outcome<Value>&)> done) const;

  template <typename T>
  static T DecodeOrThrow(const Value& value) {
    absl::StatusOr<T> typed = Decode<T>(value);
    if (!typed.ok()) throw StatusError(typed.status());
    return *std::move(typed);
  }

  Promise<Snapshot> Write(const Operation& operation) const;
  Promise<Item> SendItem(std::string id, std::string topic, const Value& value,
                         const SendOptions& options) const;
  Promise<std::optional<Item>> LastItem(std::string id, std::string topic) const;
  Promise<Snapshot> ResolveFrom(std::string id, const Promise<Value>& source,
                                const SettleOptions& options) const;

  template <typename T>
  Promise<T> MakeAndGet(const Operation& operation) const {
    return Write(operation).Then(
        [client = *this](const Snapshot& made) { return client.Get<T>(made.id()); });
  }

  std::shared_ptr<remote::Connection> connection_;
};

// The value is decoded here and not by Then, whose handler would observe the wait for ever.
template <typename T>
Promise<T> Client::Get(std::string id, const WaitOptions& options) const {
  const Deferred<T> result;
  result.OnUnobserved(StartWait(std::move(id), options, [result](const Outcome<Value>& outcome) {
    if (!outcome.fulfilled()) {
      result.Reject(outcome.reason());
    } else if constexpr (std::is_void_v<T>) {
      result.Resolve();
    } else {
      result.Try([&] { return DecodeOrThrow<T>(outcome.value()); });
    }
  }));
  return result.promise();
}

template <typename X>
Promise<Snapshot> Client::Resolve(std::string id, const X& x, const SettleOptions& options) const {
  if constexpr (std::same_as<X, Promise<void>>) {
    return ResolveFrom(std::move(id), x.Then([] { return Value(); }), options);
  } else if constexpr (internal::kIsPromise<X>) {
    return ResolveFrom(std::move(id), x.Then([](const Awaited<X>& typed) { return Encode(typed); }),
                       options);
  } else {
    return Write(Operation::Resolve(std::move(id), Encode(x), options));
  }
}

}  // namespace promised
