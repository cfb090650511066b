#include "promised/subscription.h"

#include <utility>

#include "client/cpp/watch/subscriber.h"

namespace promised {

Subscription::Subscription(std::shared_ptr<remote::Subscriber> subscriber)
    : subscriber_(std::move(subscriber)) {}

Subscription& Subscription::operator=(Subscription&& other) noexcept {
  Subscription taken(std::move(other));
  subscriber_.swap(taken.subscriber_);
  return *this;
}

Subscription::~Subscription() {
  if (subscriber_ != nullptr) subscriber_->Stop();
}

Promise<void> Subscription::started() const {
  if (subscriber_ == nullptr) internal::ThrowMovedFrom();
  return subscriber_->started();
}

Promise<void> Subscription::done() const {
  if (subscriber_ == nullptr) internal::ThrowMovedFrom();
  return subscriber_->done();
}

}  // namespace promised
