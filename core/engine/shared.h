#pragma once

#include <atomic>
#include <cstddef>
#include <utility>

namespace promised::engine {

// As std::shared_ptr<const T>, in half the room. Every pending promise has a
// record in memory, and a record has several.
template <typename T>
class Shared {
 public:
  Shared() = default;
  Shared(std::nullptr_t) {}
  explicit Shared(T value) : box_(new Box{std::move(value)}) {}
  Shared(const Shared& other) : box_(other.box_) {
    if (box_ != nullptr) box_->owners.fetch_add(1, std::memory_order_relaxed);
  }
  Shared(Shared&& other) noexcept : box_(std::exchange(other.box_, nullptr)) {}
  Shared& operator=(Shared other) noexcept {
    std::swap(box_, other.box_);
    return *this;
  }
  ~Shared() {
    if (box_ != nullptr && box_->owners.fetch_sub(1, std::memory_order_acq_rel) == 1) delete box_;
  }

  [[nodiscard]] const T* get() const { return box_ == nullptr ? nullptr : &box_->value; }
  const T& operator*() const { return box_->value; }
  const T* operator->() const { return &box_->value; }
  explicit operator bool() const { return box_ != nullptr; }
  bool operator==(const Shared&) const = default;

  // Gives a value that nothing else shares: a copy if need be, or a new one if this is null.
  T& Own() {
    if (box_ == nullptr) {
      *this = Shared(T());
    } else if (box_->owners.load(std::memory_order_acquire) > 1) {
      *this = Shared(box_->value);
    }
    return box_->value;
  }

 private:
  struct Box {
    T value;
    std::atomic<std::size_t> owners = 1;
  };

  Box* box_ = nullptr;
};

}  // namespace promised::engine
