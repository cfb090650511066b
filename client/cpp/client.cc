#include "promised/client.h"

#include <optional>

#include "client/cpp/api/advance.h"
#include "client/cpp/api/callback_url.h"
#include "client/cpp/api/coding.h"
#include "client/cpp/api/connection.h"
#include "client/cpp/api/conversions.h"
#include "client/cpp/api/fetch.h"
#include "client/cpp/api/journal.h"
#include "client/cpp/api/list.h"
#include "client/cpp/api/schedule.h"
#include "client/cpp/watch/subscriber.h"
#include "client/cpp/watch/topic_feed.h"

namespace promised {
namespace {

// A wait that lasts as long as this does. It lives on its loop's thread, and the connection holds
// it only weakly, so it lets go of the loop as soon as it is dropped, server or no server.
class LoopWait : public std::enable_shared_from_this<LoopWait> {
 public:
  LoopWait(std::shared_ptr<remote::Connection> connection,
           absl::AnyInvocable<void(const Outcome<Value>&)> done)
      : connection_(std::move(connection)), done_(std::move(done)) {}

  ~LoopWait() {
    if (number_) connection_->StopWaiting(*number_);
  }

  void Start(std::string id, const WaitOptions& options) {
    number_ = connection_->Wait(
        std::move(id), options,
        [loop = Loop::Current().handle(), weak = weak_from_this()](absl::StatusOr<Snapshot> got) {
          loop.Post([weak, got = std::move(got)] {
            if (const std::shared_ptr<LoopWait> self = weak.lock()) self->Deliver(got);
          });
        });
  }

 private:
  void Deliver(const absl::StatusOr<Snapshot>& stored) {
    number_.reset();
    const absl::StatusOr<Snapshot> got =
        remote::DecodedOrError(connection_->options().codec.get(), stored);
    done_(got.ok() ? *got->outcome()
                   : Outcome<Value>::Rejected(remote::ReasonOfCall(got.status())));
  }

  const std::shared_ptr<remote::Connection> connection_;
  absl::AnyInvocable<void(const Outcome<Value>&)> done_;
  std::optional<std::uint64_t> number_;  // Set while the wait is open.
};

// Calls `start` with a Callback<T>, and settles as that is told to.
template <typename T, typename Start>
Promise<T> CallOn(const std::shared_ptr<remote::Connection>& connection, Start start) {
  const Deferred<T> result;
  start([result](absl::StatusOr<T> got) {
    if (got.ok()) {
      result.Resolve(*std::move(got));
    } else {
      result.Reject(remote::ReasonOfCall(got.status()));
    }
  });
  // The handler keeps the connection alive on the loop's thread, because the connection must not be
  // destroyed on its own thread.
  return result.promise().Then([connection](const T& got) { return got; });
}

// Fetches the values of a page, one promise at a time.
Promise<ListPage> WithValues(std::shared_ptr<remote::Connection> connection, ListPage page) {
  const std::vector<Snapshot> listed = std::exchange(page.promises, {});
  for (const Snapshot& promise : listed) {
    if (!remote::CanFetch(promise, connection->options())) {
      page.promises.push_back(promise);
      continue;
    }
    const Promise<Snapshot> whole = CallOn<Snapshot>(connection, [&](auto done) {
      remote::Fetch(*connection, promise, remote::RetryPolicy::kBounded, done);
    });
    try {
      page.promises.push_back(remote::DecodedLazily(connection->options().codec, co_await whole));
    } catch (const StatusError& error) {
      // It may have been deleted since the page was read.
      if (!absl::IsNotFound(error.status())) throw;
    }
  }
  co_return page;
}

Promise<Affected> AffectedOf(const Promise<Answer>& applied) {
  return applied.Then([](const Answer& answer) { return answer.affected().value_or(Affected()); });
}

}  // namespace

Client::Client(ClientOptions options)
    : connection_(std::make_shared<remote::Connection>(std::move(options))) {}

Promise<Answer> Client::Apply(const Operation& operation) const {
  return CallOn<Answer>(connection_,
                        [&](auto done) { connection_->Apply(operation, std::move(done)); });
}

Promise<ListPage> Client::List(const ListOptions& options, std::string page_token) const {
  Promise<ListPage> read = CallOn<ListPage>(connection_, [&](auto done) {
    remote::ReadListPage(*connection_, options, std::move(page_token), done);
  });
  if (!options.fetch_values) return read;
  return read.Then(
      [connection = connection_](const ListPage& page) { return WithValues(connection, page); });
}

Promise<Journal> Client::ReadJournal(std::string id) const {
  return CallOn<Journal>(
      connection_, [&](auto done) { remote::ReadWholeJournal(*connection_, std::move(id), done); });
}

Promise<std::string> Client::CallbackUrl(std::string id, const CallbackOptions& options) const {
  return CallOn<std::string>(connection_, [&](auto done) {
    remote::ReadCallbackUrl(*connection_, std::move(id), options, done);
  });
}

Promise<std::string> Client::StreamUrl(std::string id, std::string topic) const {
  return CallOn<std::string>(connection_, [&](auto done) {
    remote::ReadStreamUrl(*connection_, std::move(id), std::move(topic), done);
  });
}

Promise<Item> Client::SendItem(std::string id, std::string topic, const Value& value,
                               const SendOptions& options) const {
  return Apply(Operation::Send(std::move(id), std::move(topic), value, options))
      .Then([](const Answer& answer) {
        if (answer.result == WriteResult::kConflict) throw ConflictError(answer);
        return answer.item().value();
      });
}

Promise<std::optional<Item>> Client::LastItem(std::string id, std::string topic) const {
  return CallOn<std::optional<Item>>(connection_, [&](auto done) {
    remote::ReadLastItem(*connection_, std::move(id), std::move(topic), done);
  });
}

TopicReader Client::Read(std::string id, std::string topic, const ReadOptions& options) const {
  return {connection_, std::move(id), std::move(topic), options};
}

Promise<Snapshot> Client::Write(const Operation& operation) const {
  return Apply(operation).Then([](const Answer& answer) {
    if (answer.result == WriteResult::kConflict) throw ConflictError(answer.promise);
    return answer.promise;
  });
}

Promise<Snapshot> Client::Inspect(std::string id) const {
  return Apply(Operation::Get(std::move(id)))
      .Then([codec = connection_->options().codec](const Answer& read) {
        return remote::Decoded(codec.get(), read.promise);
      });
}

Promise<Snapshot> Client::Create(std::string id, const CreateOptions& options) const {
  return Write(Operation::Create(std::move(id), options));
}

Promise<Snapshot> Client::Reject(std::string id, const Value& reason,
                                 const SettleOptions& options) const {
  return Write(Operation::Reject(std::move(id), reason, options));
}

Promise<Snapshot> Client::Cancel(std::string id, const Value& reason) const {
  return Write(Operation::Cancel(std::move(id), reason));
}

Promise<Snapshot> Client::Retry(std::string id) const {
  return Write(Operation::Retry(std::move(id)));
}

Promise<Snapshot> Client::RetryFrom(std::string id, std::string name) const {
  return Write(Operation::RetryFrom(std::move(id), std::move(name)));
}

Promise<Snapshot> Client::Move(std::string id, std::uint32_t version) const {
  return Write(Operation::Move(std::move(id), version));
}

Promise<Affected> Client::CancelMany(const Selection& selection, const Value& reason) const {
  return AffectedOf(Apply(Operation::CancelMany(selection, reason)));
}

Promise<Affected> Client::RetryMany(const Selection& selection) const {
  return AffectedOf(Apply(Operation::RetryMany(selection)));
}

Promise<Affected> Client::Delete(const Selection& selection,
                                 std::optional<PromiseState> state) const {
  return AffectedOf(Apply(Operation::Delete(selection, state)));
}

Promise<QueueStatus> Client::ConfigureQueue(std::string queue,
                                            const QueueSettings& settings) const {
  return Apply(Operation::ConfigureQueue(std::move(queue), settings))
      .Then([](const Answer& answer) { return answer.queue().value_or(QueueStatus()); });
}

Promise<Snapshot> Client::PauseSchedule(std::string id) const {
  return Write(Operation::PauseSchedule(std::move(id)));
}

Promise<Snapshot> Client::ResumeSchedule(std::string id) const {
  return Write(Operation::ResumeSchedule(std::move(id)));
}

Promise<Snapshot> Client::ClearSchedule(std::string id) const {
  return Write(Operation::ClearSchedule(std::move(id)));
}

Promise<std::string> Client::RunSchedule(std::string id) const {
  return Apply(Operation::RunSchedule(std::move(id))).Then(&remote::ManualRunOf);
}

Promise<std::uint64_t> Client::Backfill(std::string id, absl::Time from, absl::Time until) const {
  return Apply(Operation::Backfill(std::move(id), from, until)).Then(&remote::BackfilledOf);
}

Promise<absl::Time> Client::Advance(absl::Duration by, const AdvanceOptions& options) const {
  return CallOn<absl::Time>(connection_,
                            [&](auto done) { remote::Advance(*connection_, by, options, done); });
}

Promise<absl::Time> Client::Advance(absl::Time to, const AdvanceOptions& options) const {
  return CallOn<absl::Time>(connection_,
                            [&](auto done) { remote::Advance(*connection_, to, options, done); });
}

Promise<Snapshot> Client::ResolveFrom(std::string id, const Promise<Value>& source,
                                      const SettleOptions& options) const {
  auto fulfil = [client = *this, id, options](const Value& value) {
    return client.Write(Operation::Resolve(id, value, options));
  };
  return source.Then(std::move(fulfil),
                     [client = *this, id = std::move(id), options](const Reason& reason) {
                       return client.Reject(id, remote::ReasonToSend(reason), options);
                     });
}

absl::AnyInvocable<void()> Client::StartWait(
    std::string id, const WaitOptions& options,
    absl::AnyInvocable<void(const Outcome<Value>&)> done) const {
  auto wait = std::make_shared<LoopWait>(connection_, std::move(done));
  wait->Start(std::move(id), options);
  return [wait = std::move(wait)]() mutable { wait = nullptr; };
}

Subscription Client::Watch(const WatchOptions& options,
                           std::function<void(const Snapshot&)> on_settled) const {
  auto subscriber =
      std::make_shared<remote::Subscriber>(connection_, options, std::move(on_settled));
  subscriber->Start();
  return Subscription(std::move(subscriber));
}

}  // namespace promised
