#pragma once

// The messages that others send to one topic of a run. promised/durable.h includes this.
//
//   const auto inbox = run.Inbox<std::string>("plan");
//   for (;;) {
//     const auto message = co_await inbox.Take(due);  // Not in a condition, because of g++ 12.
//     if (!message) break;
//     plan = message->value();
//     message->Reply("ok");
//   }
//
// The run takes each message once and in order, through any replay or restart.
//
// A message that is no T, or for which the client's codec throws, is passed over: its ask is
// rejected, ServeOptions::on_error is told, and the take goes on waiting. If the codec throws a
// RetryError, the run's attempt fails instead, and nothing is passed over.

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "absl/time/time.h"
#include "promised/promise.h"
#include "promised/value_codec.h"

namespace promised {

class RunContext;

namespace remote {

class Execution;

// A run may await an operation's failure later, or never, so that does not count as unhandled.
template <typename T>
Promise<T> MarkHandled(const Promise<T>& promise) {
  promise.Then([] {}, [] {});
  return promise;
}

// What a message has that needs no type.
struct TakenMessage {
  Promise<void> Answer(const Value& answer, bool rejects);

  std::shared_ptr<const void> value;
  std::uint64_t index = 0;
  absl::Time time;
  std::string ask;
  std::shared_ptr<Execution> execution;
  std::string take;  // "#TOPIC#N", which ends the names of its take and of its reply.
  bool is_answered = false;
};

// What an inbox has that needs no type.
class RawInbox {
 public:
  using Taken = std::shared_ptr<TakenMessage>;  // Null for a take that has timed out.
  using Decoder = std::shared_ptr<const void> (*)(const Value&);

  RawInbox(std::shared_ptr<Execution> execution, std::string topic, Decoder decoder);

  // A limit may be infinite.
  [[nodiscard]] Promise<Taken> Take(absl::Duration timeout) const;
  [[nodiscard]] Promise<Taken> Take(absl::Time until) const;
  [[nodiscard]] Promise<void> Ready() const;

 private:
  std::shared_ptr<Execution> execution_;
  std::string topic_;
  Decoder decoder_;
};

}  // namespace remote

// It is cheap to copy, and for the loop's thread. So is a message.
template <typename T = Value>
class Inbox {
 public:
  class Message {
   public:
    // It lasts as long as any copy of the message.
    [[nodiscard]] const T& value() const { return *static_cast<const T*>(taken_->value.get()); }
    // Its place in the topic, and when it was sent.
    [[nodiscard]] std::uint64_t index() const { return taken_->index; }
    [[nodiscard]] absl::Time time() const { return taken_->time; }

    // These settle the sender's ask, if it has one, and need not be awaited. A message may be
    // answered once. An ask that has no answer when the run ends or restarts is cancelled.
    template <typename X = Value>
    Promise<void> Reply(const X& x = X()) const {
      return taken_->Answer(Encode(x), /*rejects=*/false);
    }
    template <typename X = Value>
    Promise<void> Reject(const X& reason = X()) const {
      return taken_->Answer(Encode(reason), /*rejects=*/true);
    }

   private:
    friend class Inbox;

    explicit Message(remote::RawInbox::Taken taken) : taken_(std::move(taken)) {}

    remote::RawInbox::Taken taken_;
  };

  // Takes the next message. A take that loses a race still takes one, so race Ready instead.
  [[nodiscard]] Promise<Message> Take() const {
    return remote::MarkHandled(raw_.Take(absl::InfiniteDuration()).Then(&MessageOf));
  }

  // The same, but at the limit these give nothing and take nothing.
  [[nodiscard]] Promise<std::optional<Message>> Take(absl::Duration timeout) const {
    return remote::MarkHandled(raw_.Take(timeout).Then(&MessageOrNothing));
  }
  [[nodiscard]] Promise<std::optional<Message>> Take(absl::Time until) const {
    return remote::MarkHandled(raw_.Take(until).Then(&MessageOrNothing));
  }

  // Fulfils once there is a message, and takes nothing.
  [[nodiscard]] Promise<void> Ready() const { return raw_.Ready(); }

 private:
  friend class RunContext;

  Inbox(std::shared_ptr<remote::Execution> execution, std::string topic)
      : raw_(std::move(execution), std::move(topic), &Decoded) {}

  static std::shared_ptr<const void> Decoded(const Value& value) {
    absl::StatusOr<T> typed = Decode<T>(value);
    if (!typed.ok()) throw StatusError(typed.status());
    return std::make_shared<const T>(*std::move(typed));
  }

  // Only a replay that looks for undos can go past such a take with no message.
  static Message MessageOf(const remote::RawInbox::Taken& taken) {
    if (taken == nullptr) throw StatusError(absl::NotFoundError("the take has no message"));
    return Message(taken);
  }

  static std::optional<Message> MessageOrNothing(const remote::RawInbox::Taken& taken) {
    if (taken == nullptr) return std::nullopt;
    return Message(taken);
  }

  remote::RawInbox raw_;
};

}  // namespace promised
