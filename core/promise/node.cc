#include "promised/internal/node.h"

#include <memory>
#include <stdexcept>
#include <vector>

#include "core/promise/scheduler.h"

namespace promised::internal {
namespace {

// Destroying a node releases others, through its reactions, captures and value. They wait here, so
// that the stack does not grow with the chain. Not in the scheduler, since nodes may outlive that.
constinit thread_local Ring<Node> doomed;
constinit thread_local bool destroying = false;
// During Forsake, the nodes whose reactions have yet to be discarded.
constinit thread_local std::vector<NodeRef>* forsaken = nullptr;

}  // namespace

bool Reaction::Unsubscribe() {
  if (source_ == nullptr || !source_->pending()) return false;
  Node& source = *std::exchange(source_, nullptr);
  source.reactions_.Remove(*this);
  source.CheckObservers();
  return true;
}

Scheduler& Node::scheduler() const { return static_cast<Scheduler&>(*scheduler_); }

void Node::Dismantle() {
  // A node is listed until Destroy, unless a derived constructor threw.
  if (scheduler_ != nullptr) scheduler_->nodes_.Remove(*this);
  if (rejected()) std::destroy_at(&reason_);
  while (!reactions_.empty()) {
    Reaction& reaction = reactions_.PopFront();
    reaction.source_ = nullptr;
    reaction.Discard();
  }
}

// Inlined, this would make Destroy save registers that it seldom needs.
[[gnu::noinline]] void Node::DeleteDoomed() {
  while (!doomed.empty()) delete &doomed.PopFront();
}

void Node::Destroy() {
  watched_ = false;
  if (scheduler_ != nullptr) std::exchange(scheduler_, nullptr)->nodes_.Remove(*this);
  if (destroying) [[unlikely]]
    return doomed.PushBack(*this);
  destroying = true;
  delete this;
  if (!doomed.empty()) [[unlikely]]
    DeleteDoomed();
  destroying = false;
}

void Node::Enqueue(Reaction& reaction) {
  AddRef();
  scheduler().Enqueue(reaction);
}

void Node::Settle(Phase outcome) {
  phase_ = outcome;
  watched_ = false;
  if (reactions_.empty()) return;
  refs_ += reactions_.CountMembers();
  scheduler().EnqueueAll(reactions_);
}

void Node::Reject(const Reason& reason) {
  std::construct_at(&reason_, reason);
  Settle(Phase::kRejected);
  if (!handled_) scheduler().NoteRejection(*this);
}

void Node::Follow(NodeRef target) {
  if (&*target == this) return Reject(ChainingCycleError());
  phase_ = Phase::kAdopting;
  borrows_ = borrows_ || target->borrows_;
  AddRef();
  source_ = target.Leak();
  scheduler().Enqueue(*this);
}

void Node::QueueMicrotask(Task task) { scheduler().QueueMicrotask(std::move(task)); }

void Node::Run(NodeRef source) noexcept {
  if (phase_ == Phase::kAdopting) {
    phase_ = Phase::kFollowing;
    source->Subscribe(*this);
    if (!source->borrows_) Watch();
  } else {
    SettleAs(*source);
    Release();
  }
}

void Node::Discard() noexcept {
  LoseProducer();
  Release();
}

void Node::LoseProducer() {
  watched_ = false;
  if (!pending() || scheduler_ == nullptr) return;
  if (scheduler().closing_reason()) {
    handled_ = true;
    Reject(*scheduler().closing_reason());
  } else if (forsaken != nullptr) {
    forsaken->emplace_back(*this);
  }
}

void Node::Forsake() {
  // A destructor that this runs may forsake another.
  if (forsaken != nullptr) return LoseProducer();
  std::vector<NodeRef> rest;
  forsaken = &rest;
  for (LoseProducer(); !rest.empty();) {
    const NodeRef node = std::move(rest.back());
    rest.pop_back();
    while (!node->reactions_.empty()) {
      Reaction& reaction = node->reactions_.PopFront();
      reaction.source_ = nullptr;
      reaction.Discard();
    }
  }
  forsaken = nullptr;
}

void Node::DropSources() {
  if (Unsubscribe()) Discard();
}

void Node::Watch() {
  watched_ = true;
  CheckObservers();
}

// A join or adoption that never had a handler must go on, since its rejection would be reported.
bool Node::Unobserved(std::uint32_t own_refs) const {
  return watched_ && refs_ == own_refs && reactions_.empty() && (handled_ || watcher_ != nullptr);
}

// Acting in a microtask keeps user code out of destructors, and nested joins off the stack.
void Node::CheckObservers() {
  if (check_queued_ || !Unobserved(1)) return;
  check_queued_ = true;
  QueueMicrotask([self = NodeRef(*this)]() mutable {
    self->check_queued_ = false;
    if (!self->Unobserved(2)) return;
    self->watched_ = false;
    self->handled_ = true;
    if (self->watcher_ == nullptr) return self->DropSources();
    const auto task = std::move(std::exchange(self->watcher_, nullptr)->on_unobserved_);
    self = {};  // Or a task that drops the deferred would find it observed, and reject it.
    (*task)();
  });
}

void ThrowNoLoop() {
  throw std::logic_error("this thread has no promised::Loop; construct one before any promise");
}

void ThrowMovedFrom() { throw std::logic_error("this handle has been moved from"); }

void ThrowValueTaken() {
  throw StatusError(absl::FailedPreconditionError(
      "the promise's move-only value was taken by an earlier consumer; share it, as with"
      " std::shared_ptr, or read it by const reference"));
}

void ThrowWrongLoop() {
  throw std::logic_error(
      "a promise can be used only on its loop's thread, while that loop exists; settle a Deferred"
      " with a value to pass a result between threads");
}

}  // namespace promised::internal
