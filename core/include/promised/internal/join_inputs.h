#pragma once

#include <cstddef>
#include <memory>

#include "promised/internal/join_rule.h"
#include "promised/internal/node.h"

namespace promised::internal {

// The untyped part of a join: waits on its inputs, and settles it when the rule says so. It then
// leaves the inputs that are still pending, so that they do not accumulate finished joins.
class JoinInputs {
 public:
  // Fulfils `join`. `last` is the input that decided it.
  using Fulfil = void (*)(Node& join, const JoinInputs& inputs, std::size_t last);

  JoinInputs(Node& join, JoinKind kind, std::size_t size, Fulfil fulfil);
  ~JoinInputs();

  // Called `size` times, in input order.
  void Add(Node& source);
  // Called after the last Add.
  void Start();
  // Stops waiting, and lets go of the inputs.
  void Drop();

  [[nodiscard]] std::size_t size() const { return size_; }
  // An input that has been counted.
  Node& operator[](std::size_t index) const { return *inputs_[index].settled; }

 private:
  struct Input final : Reaction {
    void Run(NodeRef source) noexcept override;
    void Discard() noexcept override;

    JoinInputs* owner;
    NodeRef settled;
  };

  void Apply(Verdict verdict, std::size_t last);
  void Leave(std::size_t reactions);

  Node& join_;
  JoinRule rule_;
  const Fulfil fulfil_;
  std::unique_ptr<Input[]> inputs_;
  std::size_t size_ = 0;
  std::size_t live_ = 0;  // Reactions waiting or queued. Together they count `join_` once.
  bool started_ = false;
};

}  // namespace promised::internal
