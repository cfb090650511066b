#pragma once

// The options of writes. Set their fields, or chain their setters:
//
//   co_await client.Create("paid", CreateOptions().Timeout(absl::Minutes(10)).Tag("team", "pay"));
//
// They have constructors so that `{.timeout = ...}` does not compile. Inside a co_await expression
// g++ 12 would destroy the members of such an aggregate twice.

#include <cstdint>
#include <optional>
#include <string>
#include <utility>

#include "absl/time/time.h"
#include "promised/fence.h"
#include "promised/snapshot.h"

namespace promised {

template <typename Self>
class MakeOptions;

// What every write takes.
template <typename Self>
class WriteOptions {
 public:
  // An idempotency key. Rivals who send the same content with different keys learn which won.
  Self& Key(std::string value) { return Set(key, std::move(value)); }

  // The promise that the one to be made belongs to, for life. When that settles, its pending
  // descendants are cancelled, except for each finally. A resolve or a reject takes a parent only
  // with CreateMissing.
  Self& Parent(std::string value) { return Set(parent, std::move(value)); }

  // Makes this a fenced write of a child of the fence's step, which becomes the parent.
  Self& Fenced(const Fence& fence) {
    lease_token = fence.lease_token;
    return Set(parent, fence.step);
  }

  // Makes a deferred of each id that the write names and that is unknown, instead of failing with
  // NOT_FOUND: the parent, a join's inputs, a step's source, or the promise to settle or adopt.
  Self& CreateMissing() { return Set(create_missing, true); }

  std::string key;
  std::string parent;
  std::uint64_t lease_token = 0;
  bool create_missing = false;

 protected:
  template <typename Field, typename X>
  Self& Set(Field& field, X&& value) {
    field = std::forward<X>(value);
    return static_cast<Self&>(*this);
  }

 private:
  friend Self;
  friend MakeOptions<Self>;

  WriteOptions() = default;
};

// What every write that makes a promise takes.
template <typename Self>
class MakeOptions : public WriteOptions<Self> {
 public:
  // When the promise is rejected with Cause::kTimeout. Set at most one.
  Self& Timeout(absl::Duration value) { return this->Set(timeout, value); }
  Self& Deadline(absl::Time value) { return this->Set(deadline, value); }

  Self& Tag(const std::string& name, std::string value) {
    return this->Set(tags[name], std::move(value));
  }

  std::optional<absl::Duration> timeout;
  std::optional<absl::Time> deadline;
  Tags tags;

 private:
  friend Self;

  MakeOptions() = default;
};

class CreateOptions : public MakeOptions<CreateOptions> {
 public:
  CreateOptions() = default;

  // Rejects a deferred with Cause::kAbandoned once it has gone this long without a heartbeat; at
  // least 100 ms. promised/heartbeat.h sends them.
  CreateOptions& Heartbeat(absl::Duration value) { return Set(heartbeat, value); }

  std::optional<absl::Duration> heartbeat;
};

class TimerOptions : public MakeOptions<TimerOptions> {
 public:
  TimerOptions() = default;
};

class JoinOptions : public MakeOptions<JoinOptions> {
 public:
  JoinOptions() = default;

  // Random if empty. Give one, and a process that restarts finds its join again.
  JoinOptions& Id(std::string value) { return Set(id, std::move(value)); }

  // Cancels the inputs that are still pending when the join settles.
  JoinOptions& CancelLosers() { return Set(cancel_losers, true); }

  std::string id;
  bool cancel_losers = false;
};

class StepOptions : public MakeOptions<StepOptions> {
 public:
  StepOptions() = default;

  // Random if empty. Give one, and a process that restarts finds its step again.
  StepOptions& Id(std::string value) { return Set(id, std::move(value)); }

  // Only for a then: the queue of the handler for a rejected source.
  StepOptions& CatchQueue(std::string value) { return Set(catch_queue, std::move(value)); }

  // How many attempts may fail before it is rejected with Cause::kAbandoned. Zero means 5.
  StepOptions& MaxAttempts(std::uint32_t value) { return Set(max_attempts, value); }

  // How long a silent worker keeps its task: at least 100 ms, and 30 seconds if unset.
  StepOptions& Lease(absl::Duration value) { return Set(lease, value); }

  // Where its handler's rejection or its last attempt would reject the step, it stays pending, in
  // StepStage::kHeld, until Operation::Retry.
  StepOptions& Hold() { return Set(hold, true); }

  // The longest that one attempt may take; at least 100 ms. The task is then withdrawn from its
  // handler, and the attempt has failed.
  StepOptions& AttemptTimeout(absl::Duration value) { return Set(attempt_timeout, value); }

  // The back-off after the first failed attempt, 250 ms if unset, and the longest that it doubles
  // to, a minute if unset.
  StepOptions& Backoff(absl::Duration value) { return Set(backoff, value); }
  StepOptions& MaxBackoff(absl::Duration value) { return Set(max_backoff, value); }

  // Only this version of a durable function, or a higher one, may begin the task.
  StepOptions& MinVersion(std::uint32_t value) { return Set(min_version, value); }

  // Whom the task is for, such as a tenant, in at most 128 bytes. A queue serves its groups in
  // turn.
  StepOptions& Group(std::string value) { return Set(group, std::move(value)); }

  // The task is leased before any with a lower priority. It may be negative.
  StepOptions& Priority(std::int32_t value) { return Set(priority, value); }

  // Only for a submit: when its task is first queued. Set at most one.
  StepOptions& After(absl::Duration value) { return Set(after, value); }
  StepOptions& At(absl::Time value) { return Set(at, value); }

  std::string id;
  std::string catch_queue;
  std::uint32_t max_attempts = 0;
  std::optional<absl::Duration> lease;
  bool hold = false;
  std::optional<absl::Duration> attempt_timeout;
  std::optional<absl::Duration> backoff;
  std::optional<absl::Duration> max_backoff;
  std::optional<absl::Duration> after;
  std::optional<absl::Time> at;
  std::uint32_t min_version = 0;
  std::string group;
  std::int32_t priority = 0;
};

class SettleOptions : public WriteOptions<SettleOptions> {
 public:
  SettleOptions() = default;
};

class SendOptions {
 public:
  SendOptions() = default;

  // An idempotency key; random if empty. While the topic keeps an item with this key, the send is a
  // duplicate, or a conflict if its content differs.
  SendOptions& Key(std::string value) { return Set(key, std::move(value)); }

  // If the id is unknown, the first makes a deferred of it. The second submits a step under it, in
  // the same write, and `options` must have no id. Set at most one.
  SendOptions& CreateMissing() { return Set(create_missing, true); }
  SendOptions& Start(std::string queue, const Value& input = Value(),
                     const StepOptions& options = StepOptions()) {
    start_input = input;
    start_options = options;
    return Set(start_queue, std::move(queue));
  }

  // Makes a deferred for a reply, which Item::ask names. A client's Ask sets this itself.
  SendOptions& Ask() { return Set(ask, true); }

  // Only for an ask: when that deferred is rejected with Cause::kTimeout. The message stays.
  SendOptions& Timeout(absl::Duration value) { return Set(timeout, value); }

  // For a handler that sends to its own step. The item is no message, and is reset if its attempt
  // is given up. The send is a conflict once the lease is not the latest.
  SendOptions& Fenced(const Fence& value) { return Set(fence, value); }

  // With a fence: the attempt of the local step whose body sends it.
  SendOptions& FromStep(std::string name, std::uint32_t number) {
    attempt = number;
    return Set(step, std::move(name));
  }

  std::string key;
  bool create_missing = false;
  std::optional<std::string> start_queue;
  Value start_input;
  StepOptions start_options;
  bool ask = false;
  std::optional<absl::Duration> timeout;
  std::optional<Fence> fence;
  std::string step;
  std::uint32_t attempt = 0;

 private:
  template <typename Field, typename X>
  SendOptions& Set(Field& field, X&& value) {
    field = std::forward<X>(value);
    return *this;
  }
};

}  // namespace promised
