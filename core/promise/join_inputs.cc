#include "promised/internal/join_inputs.h"

#include <utility>
#include <vector>

namespace promised::internal {

JoinInputs::JoinInputs(Node& join, JoinKind kind, std::size_t size, Fulfil fulfil)
    : join_(join),
      rule_(kind, size),
      fulfil_(fulfil),
      inputs_(std::make_unique_for_overwrite<Input[]>(size)) {}

JoinInputs::~JoinInputs() = default;

void JoinInputs::Add(Node& source) {
  if (live_++ == 0) join_.AddRef();
  Input& input = inputs_[size_++];
  input.owner = this;
  source.Subscribe(input);
}

void JoinInputs::Start() {
  started_ = true;
  if (live_ > 0) join_.Watch();
  Apply(rule_.Start(), 0);
}

void JoinInputs::Apply(Verdict verdict, std::size_t last) {
  if (verdict == Verdict::kUndecided) return;
  if (verdict == Verdict::kRejectWithReasons) {
    std::vector<Reason> reasons;
    reasons.reserve(size_);
    for (std::size_t i = 0; i < size_; ++i) reasons.push_back((*this)[i].reason());
    join_.Reject(AggregateError(std::move(reasons)));
  } else if (verdict == Verdict::kFollowInput && (*this)[last].rejected()) {
    join_.Reject((*this)[last].reason());
  } else {
    fulfil_(join_, *this, last);
  }
  Drop();
}

void JoinInputs::Drop() {
  std::size_t left = 0;
  const std::size_t size = std::exchange(size_, 0);
  for (std::size_t i = 0; i < size; ++i) {
    if (inputs_[i].Unsubscribe()) ++left;
    inputs_[i].settled = {};
  }
  if (left > 0) Leave(left);
}

void JoinInputs::Leave(std::size_t reactions) {
  live_ -= reactions;
  if (live_ > 0) return;
  // An input that nothing can settle may be destroyed while the next are still to be added.
  if (started_) {
    inputs_.reset();
    size_ = 0;
  }
  join_.LoseProducer();
  join_.Release();
}

void JoinInputs::Input::Run(NodeRef source) noexcept {
  // An input that was queued before the join dropped its inputs no longer counts.
  if (owner->size_ > 0) {
    settled = std::move(source);
    owner->Apply(owner->rule_.Count(settled->fulfilled()), this - owner->inputs_.get());
  }
  owner->Leave(1);
}

void JoinInputs::Input::Discard() noexcept { owner->Leave(1); }

}  // namespace promised::internal
