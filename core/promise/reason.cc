#include "promised/reason.h"

namespace promised {
namespace {

absl::Status AsFailure(absl::Status status) {
  if (!status.ok()) return status;
  return absl::InternalError("an OK status was given as a reason; pass the error instead");
}

// Quotes the first reason that is no aggregate itself, so that nesting does not grow the text.
absl::Status Summary(const std::vector<Reason>& reasons) {
  if (reasons.empty()) return absl::AbortedError("Any was given no inputs");
  absl::Status first = reasons.front().status();
  const auto* nested = reasons.front().As<AggregateError>();
  if (nested != nullptr && !nested->reasons().empty()) return first;
  return absl::AbortedError("every input was rejected; the first with " + first.ToString());
}

}  // namespace

Reason::Reason(absl::Status status) : Reason(StatusError(std::move(status))) {}

// The one rethrow in a reason's life finds the object, which the Itanium ABI does not copy.
Reason::Reason(const std::exception_ptr& thrown) {
  try {
    if (!thrown) throw absl::InternalError("a null exception_ptr was given as a reason");
    std::rethrow_exception(thrown);
  } catch (const std::exception& error) {
    held_ = internal::Ref<Held>::Adopt(new Held{thrown, &error});
  } catch (const Reason& reason) {
    held_ = reason.held_;
  } catch (const absl::Status& status) {
    held_ = Reason(status).held_;
  } catch (...) {
    held_ = internal::Ref<Held>::Adopt(new Held{thrown, nullptr});
  }
}

void Reason::Held::Release() {
  if (refs.fetch_sub(1, std::memory_order_acq_rel) == 1) delete this;
}

absl::Status Reason::status() const {
  if (const auto* error = As<StatusError>()) return error->status();
  return absl::UnknownError(held_->error != nullptr ? held_->error->what()
                                                    : "an exception that is no std::exception");
}

void Reason::Throw() const { std::rethrow_exception(held_->thrown); }

StatusError::StatusError(absl::Status status)
    : status_(AsFailure(std::move(status))), text_(status_.ToString()) {}

AbandonedError::AbandonedError()
    : StatusError(absl::AbortedError("the deferred was destroyed before it was settled")) {}

AggregateError::AggregateError(std::vector<Reason> reasons)
    : StatusError(Summary(reasons)), reasons_(std::move(reasons)) {}

// Aggregates nest to any depth, so the outermost destructor takes over the work of the others.
AggregateError::~AggregateError() {
  thread_local std::vector<std::vector<Reason>>* postponed = nullptr;
  if (postponed != nullptr) {
    postponed->push_back(std::move(reasons_));
    return;
  }
  std::vector<std::vector<Reason>> remaining;
  postponed = &remaining;
  for (reasons_.clear(); !remaining.empty(); reasons_.clear()) {
    reasons_ = std::move(remaining.back());
    remaining.pop_back();
  }
  postponed = nullptr;
}

ChainingCycleError::ChainingCycleError()
    : StatusError(absl::FailedPreconditionError("chaining cycle: a promise cannot follow itself")) {
}

TimeoutError::TimeoutError()
    : StatusError(absl::DeadlineExceededError("the promise did not settle within its time limit")) {
}

}  // namespace promised
