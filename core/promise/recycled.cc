#include "promised/internal/recycled.h"

#include <utility>

#include "absl/base/config.h"

namespace promised::internal {

void Recycled::OpenStock() {
  // Reuse would hide a use after free from the sanitizer.
#ifndef ABSL_HAVE_ADDRESS_SANITIZER
  stock_.room = std::size_t{1} << 20;
#endif
}

void Recycled::FreeStock() {
  for (Block* block : std::exchange(stock_, {}).first) {
    while (block != nullptr) ::operator delete(std::exchange(block, block->next));
  }
}

}  // namespace promised::internal
