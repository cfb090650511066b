#include "promised/internal/recycled.h"

#include <utility>

#include "absl/base/config.h"

namespace promised::internal {
namespace {

// Reuse would hide a use after free from the sanitizer.
#ifdef ABSL_HAVE_ADDRESS_SANITIZER
constexpr std::size_t kBusyStockBytes = 0;
#else
constexpr std::size_t kBusyStockBytes = std::size_t{32} << 20;
#endif
constexpr std::size_t kIdleStockBytes = kBusyStockBytes / 32;

}  // namespace

constinit thread_local Recycled::Stock Recycled::stock_{};

void* Recycled::NewBlock(std::size_t size) {
  void* block = ::operator new(size);
  HintOf(block, size) = reinterpret_cast<Hint>(block);
  return block;
}

void Recycled::OpenStock() { stock_.room = kBusyStockBytes; }

void Recycled::TrimStock() {
  // The sizes take turns, so that each keeps a share.
  while (kBusyStockBytes - stock_.room > kIdleStockBytes) {
    for (std::size_t bytes = kStep; bytes <= kLargest; bytes += kStep) {
      Block*& first = stock_.first[ClassOf(bytes)];
      if (first == nullptr) continue;
      ::operator delete(std::exchange(first, first->next));
      stock_.room += bytes;
    }
  }
}

void Recycled::FreeStock() {
  for (Block* block : std::exchange(stock_, {}).first) {
    while (block != nullptr) ::operator delete(std::exchange(block, block->next));
  }
}

}  // namespace promised::internal
