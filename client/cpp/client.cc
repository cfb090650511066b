#include "promised/client.h"

#include <optional>

#include "client/cpp/api/connection.h"
#include "client/cpp/api/conversions.h"
#include "client/cpp/watch/subscriber.h"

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
  void Deliver(const absl::StatusOr<Snapshot>& got) {
    number_.reset();
    done_(got.ok() ? *got->outcome() : Outcome<Value>::Rejected(got.status()));
  }

  const std::shared_ptr<remote::Connection> connection_;
  absl::AnyInvocable<void(const Outcome<Value>&)> done_;
  std::optional<std::uint64_t> number_;  // Set while the wait is open.
};

}  // namespace

Client::Client(ClientOptions options)
    : connection_(std::make_shared<remote::Connection>(std::move(options))) {}

Promise<Answer> Client::Apply(const Operation& operation) const {
  const Deferred<Answer> result;
  connection_->Apply(operation, [result](const absl::StatusOr<Answer>& answer) {
    if (answer.ok()) {
      result.Resolve(*answer);
    } else {
      result.Reject(answer.status());
    }
  });
  // The handler keeps the connection alive on the loop's thread, because the connection must not be
  // destroyed on its own thread.
  return result.promise().Then([connection = connection_](const Answer& answer) { return answer; });
}

Promise<Snapshot> Client::Write(const Operation& operation) const {
  return Apply(operation).Then([](const Answer& answer) {
    if (answer.result == WriteResult::kConflict) throw ConflictError(answer.promise);
    return answer.promise;
  });
}

Promise<Snapshot> Client::Inspect(std::string id) const {
  return Apply(Operation::Get(std::move(id))).Then([](const Answer& read) { return read.promise; });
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
