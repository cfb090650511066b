#pragma once

#include <atomic>
#include <cstddef>
#include <memory>
#include <utility>

namespace promised::server {

// A count that the whole server shares, with a limit. Thread-safe.
class Quota {
  struct Return {
    std::size_t amount;
    void operator()(Quota* quota) const { quota->used_ -= amount; }
  };

 public:
  // A share returns its amount when it is destroyed. It converts to false if the quota refused it.
  using Share = std::unique_ptr<Quota, Return>;

  explicit Quota(std::size_t limit) : limit_(limit) {}

  [[nodiscard]] std::size_t limit() const { return limit_; }
  [[nodiscard]] std::size_t used() const { return used_; }
  [[nodiscard]] std::size_t room() const {
    const std::size_t used = used_;
    return used < limit_ ? limit_ - used : 0;
  }

  // Adds `more` to `share`, which is empty or of the same quota.
  static void Merge(Share& share, Share more) {
    if (share.release() != nullptr) more.get_deleter().amount += share.get_deleter().amount;
    share = std::move(more);
  }

  // Takes `amount` even if that passes the limit.
  [[nodiscard]] Share Take(std::size_t amount) {
    used_ += amount;
    return Share(this, {amount});
  }

  // Takes `amount` unless that passes the limit by more than `reserve`.
  [[nodiscard]] Share TryTake(std::size_t amount, std::size_t reserve = 0) {
    std::size_t used = used_;
    do {
      if (used + amount > limit_ + reserve) return nullptr;
    } while (!used_.compare_exchange_weak(used, used + amount));
    return Share(this, {amount});
  }

 private:
  const std::size_t limit_;
  std::atomic<std::size_t> used_ = 0;
};

}  // namespace promised::server
