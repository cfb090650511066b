#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <new>
#include <utility>

namespace promised::internal {

// A base for the small objects that promises are made of. While a thread has a loop, it keeps the
// memory of those that it destroys, up to a limit, and makes the next ones from that. It gives back
// all but a little whenever the loop runs out of work.
//
// A long chain does not fit in the cache, and each link is found only through the one before it, so
// every link would wait for memory twice: when it is made and when it runs. To avoid that, a block
// ends with a prefetch hint: the address of the block that was freed kLookahead blocks before it.
// Blocks are reused in reverse order, so that block will be allocated soon after this one. Promises
// tend to settle in the order of their making, so it will also be needed soon after this one is
// freed again. A hint is never dereferenced, and may point to memory that has been given back.
class Recycled {
 public:
  static void* operator new(std::size_t bytes) {
    const std::size_t size = BlockSize(bytes);
    if (size > kLargest) return ::operator new(bytes);
    Block*& first = stock_.first[ClassOf(size)];
    if (first == nullptr) return NewBlock(size);
    Block* block = first;
    first = block->next;
    stock_.room += size;
    Prefetch(HintOf(block, size), size);
    return block;
  }

  static void operator delete(void* memory, std::size_t bytes) {
    const std::size_t size = BlockSize(bytes);
    if (size > kLargest || stock_.room < size) return ::operator delete(memory);
    stock_.room -= size;
    Hint& hint = HintOf(memory, size);
    Prefetch(hint, size);
    hint =
        std::exchange(stock_.recent[stock_.freed++ % kLookahead], reinterpret_cast<Hint>(memory));
    Block*& first = stock_.first[ClassOf(size)];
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
  using Hint = std::uintptr_t;

  static constexpr std::size_t kStep = 8;
  static constexpr std::size_t kLargest = 256 + sizeof(Hint);
  static constexpr std::size_t kLookahead = 16;
  static constexpr std::size_t kCacheLine = 64;

  struct Block {
    Block* next;
  };
  struct Stock {
    std::array<Block*, kLargest / kStep> first;
    std::size_t room;
    std::size_t freed;
    std::array<Hint, kLookahead> recent;  // The blocks freed last, indexed by `freed`.
  };

  static constexpr std::size_t BlockSize(std::size_t bytes) {
    return (bytes + sizeof(Hint) + kStep - 1) / kStep * kStep;
  }
  static constexpr std::size_t ClassOf(std::size_t size) { return size / kStep - 1; }

  static Hint& HintOf(void* block, std::size_t size) {
    return *reinterpret_cast<Hint*>(static_cast<char*>(block) + size - sizeof(Hint));
  }

  static void Prefetch(Hint block, std::size_t size) {
    for (std::size_t offset = 0; offset < size; offset += kCacheLine) {
      // NOLINTNEXTLINE(performance-no-int-to-ptr)
      __builtin_prefetch(reinterpret_cast<const void*>(block + offset));
    }
  }

  static void* NewBlock(std::size_t size);

  static constinit thread_local Stock stock_;
};

}  // namespace promised::internal
