#pragma once

#include <cstdint>
#include <utility>

namespace promised::internal {

template <typename T>
class Ring;

// The base that lets a T be in one Ring<T> at a time.
template <typename T>
class RingMember {
 private:
  friend T;
  friend class Ring<T>;

  RingMember() = default;

  RingMember* next_ = nullptr;
  RingMember* previous_ = nullptr;
};

// An intrusive first-in, first-out list, one pointer in size, with removal in constant time.
template <typename T>
class Ring {
 public:
  [[nodiscard]] bool empty() const { return first_ == nullptr; }
  [[nodiscard]] T& front() const { return static_cast<T&>(*first_); }

  void PushBack(RingMember<T>& member) {
    if (empty()) {
      first_ = member.next_ = member.previous_ = &member;
      return;
    }
    member.next_ = first_;
    member.previous_ = first_->previous_;
    member.previous_->next_ = &member;
    first_->previous_ = &member;
  }

  // Moves every member of `other`, which must have one, to the back of this ring.
  void Append(Ring& other) {
    RingMember<T>* const added = std::exchange(other.first_, nullptr);
    if (empty()) {
      first_ = added;
      return;
    }
    first_->previous_->next_ = added;
    added->previous_->next_ = first_;
    std::swap(first_->previous_, added->previous_);
  }

  // The ring must not be empty.
  [[nodiscard]] std::uint32_t CountMembers() const {
    std::uint32_t count = 1;
    for (const auto* member = first_->next_; member != first_; member = member->next_) ++count;
    return count;
  }

  void Remove(RingMember<T>& member) {
    if (member.next_ == &member) {
      first_ = nullptr;
      return;
    }
    member.previous_->next_ = member.next_;
    member.next_->previous_ = member.previous_;
    if (first_ == &member) first_ = member.next_;
  }

  T& PopFront() {
    T& member = front();
    Remove(member);
    return member;
  }

 private:
  RingMember<T>* first_ = nullptr;
};

}  // namespace promised::internal
