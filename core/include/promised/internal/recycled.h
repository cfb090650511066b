#pragma once

#include <array>
#include <cstddef>
#include <new>

namespace promised::internal {

// A base for the small objects that promises are made of. While a thread has a loop, it keeps the
// memory of those that it destroys, up to a limit, and makes the next ones from that. It gives back
// all but a little whenever the loop runs out of work.
class Recycled {
 public:
  static void* operator new(std::size_t bytes) {
    if (bytes > kLargest) return ::operator new(bytes);
    Block*& first = stock_.first[ClassOf(bytes)];
    if (first == nullptr) return ::operator new(Rounded(bytes));
    Block* block = first;
    first = block->next;
    stock_.room += Rounded(bytes);
    return block;
  }

  static void operator delete(void* memory, std::size_t bytes) {
    if (bytes > kLargest || stock_.room < Rounded(bytes)) return ::operator delete(memory);
    stock_.room -= Rounded(bytes);
    Block*& first = stock_.first[ClassOf(bytes)];
    first = ::new (memory) Block{first};
  }

  static void* operator new(std::size_t bytes, std::align_val_t alignment) {
    return ::operator new(bytes, alignment);
  }
  static void operator delete(void* memory, std::align_val_t alignment) {
    ::operator delete(memory, alignment);
  }

  // For the start and the end of the calling thread's loop.
  static void OpenStock();
  static void FreeStock();
  // For a loop that has nothing to do.
  static void TrimStock();

 private:
  static constexpr std::size_t kStep = 16;
  static constexpr std::size_t kLargest = 256;

  struct Block {
    Block* next;
  };
  struct Stock {
    std::array<Block*, kLargest / kStep> first;
    std::size_t room;
  };

  static constexpr std::size_t ClassOf(std::size_t bytes) { return (bytes - 1) / kStep; }
  static constexpr std::size_t Rounded(std::size_t bytes) { return (ClassOf(bytes) + 1) * kStep; }

  static inline constinit thread_local Stock stock_{};
};

}  // namespace promised::internal
