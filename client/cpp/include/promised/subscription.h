#pragma once

#include <memory>

#include "promised/promise.h"

namespace promised {

namespace remote {
class Subscriber;
}

// A running Client::Watch, which keeps Loop::Run from returning. Destroying it stops the watch, and
// its handler is not called again; the handler itself may do that. Use and destroy it only on its
// loop's thread.
class Subscription {
 public:
  Subscription(Subscription&&) = default;
  Subscription& operator=(Subscription&& other) noexcept;
  ~Subscription();

  // Fulfils once the server has begun the watch, so that no later settlement is missed. Rejects if
  // the watch ends first.
  [[nodiscard]] Promise<void> started() const;

  // Fulfils when every watched id has settled, or the subscription is destroyed. Rejects if the
  // watch fails or its handler throws, either of which ends it.
  [[nodiscard]] Promise<void> done() const;

 private:
  friend class Client;

  explicit Subscription(std::shared_ptr<remote::Subscriber> subscriber);

  std::shared_ptr<remote::Subscriber> subscriber_;
};

}  // namespace promised
