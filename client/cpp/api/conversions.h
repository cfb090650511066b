#pragma once

// Between our public types and the messages.

#include "promised/queue.h"
#include "promised/reason.h"
#include "promised/snapshot.h"
#include "promised/v1/promised.pb.h"
#include "promised/value.h"

namespace promised::remote {

inline PromiseState FromMessage(v1::State state) {
  if (state == v1::STATE_FULFILLED) return PromiseState::kFulfilled;
  return state == v1::STATE_REJECTED ? PromiseState::kRejected : PromiseState::kPending;
}

inline v1::State ToMessage(PromiseState state) {
  if (state == PromiseState::kPending) return v1::STATE_PENDING;
  return state == PromiseState::kFulfilled ? v1::STATE_FULFILLED : v1::STATE_REJECTED;
}

v1::Rate ToMessage(const QueueRate& rate);
QueueRate FromMessage(const v1::Rate& rate);
QueueStatus FromMessage(const v1::Queue& queue);

// What a write carries for `value`.
v1::Value Writable(const Value& value);

// What a remote promise is rejected with for a local `reason`.
Value ReasonToSend(const Reason& reason);

}  // namespace promised::remote
