#include "promised/internal/resolver.h"

#include "core/promise/scheduler.h"

namespace promised::internal {

Ref<Resolver> Resolver::Make(NodeRef node) {
  return Ref<Resolver>::Adopt(new Resolver(std::move(node)));
}

Resolver::Resolver(NodeRef node) : mailbox_(*node->scheduler().mailbox()), node_(std::move(node)) {
  node_->scheduler().resolvers().PushBack(*this);
  node_->scheduler().Hold();
}

Resolver::~Resolver() {
  if (node_) Detach();
}

void Resolver::Release() {
  // The last copy needs no atomic write, since nothing else can reach the count.
  if (refs_.load(std::memory_order_acquire) != 1 &&
      refs_.fetch_sub(1, std::memory_order_acq_rel) != 1) {
    return;
  }
  std::unique_ptr<Resolver> last(this);
  if (!OnLoopThread()) Post([sent = std::move(last)] {});
}

bool Resolver::OnLoopThread() const {
  const Scheduler* scheduler = Scheduler::CurrentOrNull();
  return scheduler != nullptr && scheduler->mailbox().get() == &mailbox_;
}

// The task may destroy this resolver before the mailbox has been unlocked.
void Resolver::Post(Task task) { mailbox_.shared_from_this()->Post(std::move(task)); }

void Resolver::Reject(const Reason& reason) {
  if (!OnLoopThread()) {
    Post([self = Ref(*this), reason] { self->Reject(reason); });
  } else if (const NodeRef node = Finish()) {
    node->Reject(reason);
  }
}

NodeRef Resolver::node() const {
  if (!OnLoopThread() || !node_) ThrowWrongLoop();
  return node_;
}

void Resolver::OnUnobserved(Task task) {
  const NodeRef watched = node();
  if (finished_) return;
  const std::unique_ptr<Task> replaced =
      std::exchange(on_unobserved_, task ? std::make_unique<Task>(std::move(task)) : nullptr);
  watched->watcher_ = on_unobserved_ ? this : nullptr;
  watched->watched_ = watched->watcher_ != nullptr;
}

NodeRef Resolver::Finish() {
  if (std::exchange(finished_, true)) return {};
  node_->scheduler().Unhold();
  node_->watcher_ = nullptr;
  node_->watched_ = false;
  // Destroyed last, since it may hold the only copy of the deferred.
  const std::unique_ptr<Task> unneeded = std::move(on_unobserved_);
  return node_;
}

void Resolver::Detach() {
  const std::unique_ptr<Task> unneeded = std::move(on_unobserved_);
  const bool abandoned = static_cast<bool>(Finish());
  const NodeRef node = std::move(node_);
  node->scheduler().resolvers().Remove(*this);
  if (!abandoned) return;
  node->LoseProducer();
  // With nobody to observe it, giving up is no failure to report.
  const bool observed = !node->has_one_owner() || !node->reactions_.empty();
  if (node->pending() && observed) node->Reject(AbandonedError());
}

}  // namespace promised::internal
