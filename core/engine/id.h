#pragma once

#include <atomic>
#include <compare>
#include <cstddef>
#include <cstdint>
#include <new>
#include <ostream>
#include <string>
#include <string_view>
#include <utility>

namespace promised::engine {

// A promise's id. It is one word, and its copies share its bytes, because a record is copied to
// each answer, commit and subscriber. A view of it is valid for as long as any copy.
class Id {
 public:
  Id() = default;
  explicit Id(std::string_view text)
      : box_(new(::operator new(sizeof(Box) + text.size()))
                 Box{.size = static_cast<std::uint32_t>(text.size())}) {
    text.copy(box_->bytes(), text.size());
  }
  Id(const Id& other) : box_(other.box_) {
    if (box_ != nullptr) box_->owners.fetch_add(1, std::memory_order_relaxed);
  }
  Id(Id&& other) noexcept : box_(std::exchange(other.box_, nullptr)) {}
  Id& operator=(Id other) noexcept {
    std::swap(box_, other.box_);
    return *this;
  }
  ~Id() {
    if (box_ != nullptr && box_->owners.fetch_sub(1, std::memory_order_acq_rel) == 1) {
      ::operator delete(box_);
    }
  }

  [[nodiscard]] std::string_view view() const {
    return box_ == nullptr ? std::string_view() : std::string_view(box_->bytes(), box_->size);
  }
  operator std::string_view() const { return view(); }
  [[nodiscard]] std::string str() const { return std::string(view()); }
  [[nodiscard]] std::size_t size() const { return view().size(); }
  [[nodiscard]] bool starts_with(std::string_view prefix) const {
    return view().starts_with(prefix);
  }

  bool operator==(const Id& other) const { return view() == other.view(); }
  bool operator==(std::string_view other) const { return view() == other; }
  auto operator<=>(const Id& other) const { return view() <=> other.view(); }
  auto operator<=>(std::string_view other) const { return view() <=> other; }
  friend std::ostream& operator<<(std::ostream& out, const Id& id) { return out << id.view(); }

 private:
  struct Box {
    char* bytes() { return reinterpret_cast<char*>(this + 1); }

    std::atomic<std::uint32_t> owners = 1;
    std::uint32_t size = 0;
  };

  Box* box_ = nullptr;
};

}  // namespace promised::engine
