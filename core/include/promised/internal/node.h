#pragma once

// The part of a promise that does not depend on its value's type.
//
//               Follow              microtask             target settles
//   producing ---------> adopting ------------> following --------------+
//       |                                                               v
//       +---------------------- Fulfil, Reject ---------------> fulfilled, rejected
//
// The first three are all `pending` to a user. The two microtasks on the upper path are those of
// ECMAScript's NewPromiseResolveThenableJob and of the reaction that it adds.
//
// Ownership points downstream. A node is counted by its handles, and once by its producer: a
// deferred, a coroutine, or its own reaction while that waits on another node. A reaction counts
// its source only while it is queued. Everything here is confined to the loop's thread.

#include <cstdint>

#include "absl/functional/any_invocable.h"
#include "promised/internal/recycled.h"
#include "promised/internal/ref.h"
#include "promised/internal/ring.h"
#include "promised/reason.h"

namespace promised::internal {

class Node;
class Resolver;
class Scheduler;

using NodeRef = Ref<Node>;
using Task = absl::AnyInvocable<void()>;

[[noreturn]] void ThrowNoLoop();
[[noreturn]] void ThrowMovedFrom();
[[noreturn]] void ThrowValueTaken();
[[noreturn]] void ThrowWrongLoop();

// The part of a Scheduler that making a node needs. It is here so that Then can be inlined.
class SchedulerBase {
 protected:
  // If it were defined inline, a library built with hidden symbols would have one of its own.
  static constinit thread_local SchedulerBase* current_;

  // Every node is listed, so that the scheduler's destructor can break their cycles.
  Ring<Node> nodes_;

 private:
  friend class Node;
};

// Waits on a source, and then in the microtask queue. Unless it is unsubscribed, it gets exactly
// one call of Run or Discard.
class Reaction : public RingMember<Reaction> {
 public:
  Reaction() = default;
  Reaction(const Reaction&) = delete;
  Reaction& operator=(const Reaction&) = delete;

  virtual void Run(NodeRef source) noexcept = 0;
  // The source can never settle, or the loop is being destroyed.
  virtual void Discard() noexcept = 0;

  // Stops waiting. False if the reaction was not waiting, or has been queued already.
  bool Unsubscribe();

 protected:
  ~Reaction() = default;

 private:
  friend class Node;
  friend class Scheduler;

  Node* source_ = nullptr;
};

// A node is itself a reaction, so that a link or an adoption needs no second allocation.
class Node : public Reaction, public RingMember<Node>, public Recycled {
 public:
  void AddRef() { ++refs_; }
  void Release() {
    if (--refs_ == 0) {
      Destroy();
    } else if (watched_) {
      CheckObservers();
    }
  }

  [[nodiscard]] bool producing() const { return phase_ == Phase::kProducing; }
  [[nodiscard]] bool pending() const { return phase_ < Phase::kFulfilled; }
  [[nodiscard]] bool fulfilled() const { return phase_ == Phase::kFulfilled; }
  [[nodiscard]] bool rejected() const { return phase_ == Phase::kRejected; }
  [[nodiscard]] const Reason& reason() const { return reason_; }

  // Throws std::logic_error unless the calling thread runs this node's loop.
  void CheckThread() const {
    if (scheduler_ == nullptr || scheduler_ != SchedulerBase::current_) ThrowWrongLoop();
  }

  void Subscribe(Reaction& reaction) {
    handled_ = true;
    reaction.source_ = this;
    if (pending()) return reactions_.PushBack(reaction);
    Enqueue(reaction);
  }
  void MarkHandled() { handled_ = true; }

  void Reject(const Reason& reason);
  void Follow(NodeRef target);
  void QueueMicrotask(Task task);

  // Says that the work behind this node may refer to the handler that started it, as a lambda
  // coroutine refers to its captures. A link that follows it keeps that handler to the end.
  void MarkBorrowing() { borrows_ = true; }

  // Asks for one call of DropSources when only the producer is left to care about the outcome.
  void Watch();

  // Called by a producer that is discarded. While the loop is being destroyed this queues the
  // reactions for discarding, so that an inner coroutine is destroyed before the one awaiting it.
  void LoseProducer();

  // Discards the reactions of a node that will never settle, and those of each node that thereby
  // loses its producer.
  void Forsake();

  void Run(NodeRef source) noexcept override;
  void Discard() noexcept override;

 protected:
  // Belongs to the calling thread's loop, and starts with one count.
  Node() : scheduler_(SchedulerBase::current_) {
    if (scheduler_ == nullptr) ThrowNoLoop();
    scheduler_->nodes_.PushBack(*this);
  }
  virtual ~Node() {
    if (scheduler_ != nullptr || rejected() || !reactions_.empty()) [[unlikely]]
      Dismantle();
  }

  [[nodiscard]] bool follows_borrower() const { return !producing() && pending() && borrows_; }
  [[nodiscard]] bool has_one_owner() const { return refs_ == 1; }

  void MarkFulfilled() { Settle(Phase::kFulfilled); }

  // Settles as `source`, which has settled and holds the same type of value.
  virtual void SettleAs(Node& source) noexcept = 0;
  virtual void DropSources();

 private:
  friend class Reaction;
  friend class Resolver;
  friend class Scheduler;

  enum class Phase : std::uint8_t { kProducing, kAdopting, kFollowing, kFulfilled, kRejected };

  [[nodiscard]] Scheduler& scheduler() const;
  // Queues a reaction to this node, which has settled.
  void Enqueue(Reaction& reaction);
  void Settle(Phase outcome);
  void Destroy();
  static void DeleteDoomed();
  // Does the work of the destructor, of which a fulfilled node usually has none.
  void Dismantle();
  void CheckObservers();
  [[nodiscard]] bool Unobserved(std::uint32_t own_refs) const;

  SchedulerBase* scheduler_;  // Null once the loop is gone.
  Ring<Reaction> reactions_;
  union {
    Resolver* watcher_ = nullptr;  // While pending: the deferred that has an OnUnobserved task.
    Reason reason_;                // Once rejected.
  };
  std::uint32_t refs_ = 1;
  Phase phase_ = Phase::kProducing;
  bool handled_ = false;
  bool watched_ = false;
  bool check_queued_ : 1 = false;
  bool borrows_ : 1 = false;
};

// Whether the calling thread is in a handler, task or coroutine.
bool InsideLoop();

}  // namespace promised::internal
