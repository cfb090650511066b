#pragma once

// Why a promise was rejected, and the errors that the library itself rejects with.

#include <atomic>
#include <concepts>
#include <cstddef>
#include <exception>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "promised/internal/ref.h"

namespace promised {

// A rejection's reason: an absl::Status or any exception. It is immutable and never empty. Copies
// share one exception object, so passing it down a chain or to another thread throws nothing.
class Reason {
 public:
  // Holds a StatusError. An OK status explains no failure, so it is replaced by INTERNAL.
  Reason(absl::Status status);

  // Holds a copy of `error` as its static type. In a catch block, pass std::current_exception()
  // instead, which keeps the dynamic type.
  template <std::derived_from<std::exception> E>
    requires(!std::same_as<E, std::exception>)
  Reason(E error) : Reason(std::make_exception_ptr(std::move(error))) {}

  // Holds whatever was thrown. A thrown Reason or absl::Status is taken as if passed directly.
  Reason(const std::exception_ptr& thrown);

  // Declared so that a move copies, and leaves no empty reason behind.
  Reason(const Reason&) = default;
  Reason& operator=(const Reason&) = default;

  // The exception, if it is an E or derives from one, and otherwise null. Nothing is rethrown.
  // The pointer lasts as long as any copy of this reason.
  template <std::derived_from<std::exception> E>
  [[nodiscard]] const E* As() const {
    return dynamic_cast<const E*>(held_->error);
  }

  // A StatusError's status, or UNKNOWN with the message of any other exception.
  [[nodiscard]] absl::Status status() const;

  // Throws the exception. Every holder of the reason sees that object: catch it by const reference.
  [[noreturn]] void Throw() const;

 private:
  // It has its own reference count, so that a reason takes up one pointer in every promise.
  struct Held {
    void AddRef() { refs.fetch_add(1, std::memory_order_relaxed); }
    void Release();

    std::exception_ptr thrown;
    const std::exception* error;  // Inside `thrown`; null if that is no std::exception.
    std::atomic<std::size_t> refs = 1;
  };

  internal::Ref<Held> held_;
};

// An absl::Status as an exception. Derive from it to give an error both fields and a status.
class StatusError : public std::exception {
 public:
  explicit StatusError(absl::Status status);

  [[nodiscard]] const absl::Status& status() const { return status_; }
  [[nodiscard]] const char* what() const noexcept override { return text_.c_str(); }

 private:
  absl::Status status_;
  std::string text_;
};

// Every copy of a Deferred was destroyed before one of them settled it. ABORTED.
class AbandonedError : public StatusError {
 public:
  AbandonedError();
};

// No input of Any fulfilled. ABORTED.
class AggregateError : public StatusError {
 public:
  explicit AggregateError(std::vector<Reason> reasons);
  AggregateError(const AggregateError&) = default;
  AggregateError(AggregateError&&) noexcept = default;
  AggregateError& operator=(const AggregateError&) = default;
  AggregateError& operator=(AggregateError&&) noexcept = default;
  ~AggregateError() override;

  // In input order.
  [[nodiscard]] const std::vector<Reason>& reasons() const { return reasons_; }

 private:
  std::vector<Reason> reasons_;
};

// A promise was resolved with itself. FAILED_PRECONDITION.
class ChainingCycleError : public StatusError {
 public:
  ChainingCycleError();
};

// The limit given to Timeout passed first. DEADLINE_EXCEEDED.
class TimeoutError : public StatusError {
 public:
  TimeoutError();
};

}  // namespace promised
