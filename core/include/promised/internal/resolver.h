#pragma once

#include <atomic>
#include <cstdint>
#include <memory>

#include "promised/internal/node.h"

namespace promised::internal {

class Mailbox;

// What the copies of a Deferred share: the right to resolve a node once. It is the only bridge
// between a node and other threads, which reach the node by posting to its loop.
class Resolver : public RingMember<Resolver>, public Recycled {
 public:
  static Ref<Resolver> Make(NodeRef node);
  ~Resolver();

  // Any thread.
  void AddRef() { refs_.fetch_add(1, std::memory_order_relaxed); }
  void Release();
  [[nodiscard]] bool Claim() { return !claimed_.exchange(true, std::memory_order_relaxed); }
  [[nodiscard]] bool OnLoopThread() const;
  void Post(Task task);
  void Reject(const Reason& reason);  // Needs the claim.

  // These throw std::logic_error except on the loop's thread.
  [[nodiscard]] NodeRef node() const;
  void OnUnobserved(Task task);

  // Lets the loop finish without this resolver, and gives the node for the claimant to resolve.
  // Null if the loop's destructor came first.
  NodeRef Finish();

 private:
  friend class Node;
  friend class Scheduler;

  explicit Resolver(NodeRef node);

  // Lets go of the node and the loop, rejecting the node if it had not been resolved.
  void Detach();

  // The loop keeps it, and on its way out gives a share to each resolver that is left.
  Mailbox& mailbox_;
  std::shared_ptr<Mailbox> mailbox_share_;
  std::atomic<std::uint32_t> refs_ = 1;
  std::atomic<bool> claimed_ = false;
  bool finished_ = false;
  NodeRef node_;
  // Few deferreds have one, and an empty Task would be slow to move and to destroy.
  std::unique_ptr<Task> on_unobserved_;
};

}  // namespace promised::internal
