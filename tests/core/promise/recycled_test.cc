#include "promised/internal/recycled.h"

#include <array>
#include <cstddef>
#include <memory>
#include <vector>

#include "absl/base/config.h"
#include "tests/core/heap_bytes.h"
#include "tests/core/promise/loop_fixture.h"

namespace promised {
namespace {

using RecycledTest = LoopFixture;

constexpr std::size_t kMebibyte = std::size_t{1} << 20;

template <std::size_t kBytes>
struct Filled : internal::Recycled {
  explicit Filled(char byte) { bytes.fill(byte); }

  std::array<char, kBytes> bytes;
};

// The second round gets the blocks of the first, with the hints that freeing them wrote.
template <std::size_t kBytes>
void ExpectObjectsStayIntact() {
  for (int round = 0; round < 2; ++round) {
    std::vector<std::unique_ptr<Filled<kBytes>>> objects(100);
    for (auto& object : objects) object = std::make_unique<Filled<kBytes>>('\xff');
    for (auto& object : objects) {
      EXPECT_EQ(object->bytes, Filled<kBytes>('\xff').bytes) << kBytes << " bytes";
      object.reset();
    }
  }
}

void RunChain(Loop& loop, int links) {
  Promise<int> chain = Resolve(0);
  for (int i = 0; i < links; ++i) chain = chain.Then([](int x) { return x + 1; });
  EXPECT_EQ(loop.Wait(chain), links);
}

TEST_F(RecycledTest, ObjectsAtTheEdgesOfTheSizeClassesStayIntact) {
  ExpectObjectsStayIntact<1>();
  ExpectObjectsStayIntact<8>();
  ExpectObjectsStayIntact<9>();
  ExpectObjectsStayIntact<256>();
  ExpectObjectsStayIntact<257>();
}

TEST_F(RecycledTest, AnIdleLoopKeepsLittleAndItsStaleHintsAreHarmless) {
  const std::size_t before = HeapBytes();
  for (int round = 0; round < 2; ++round) {
    RunChain(loop_, 100'000);
    loop_.Poll();
    EXPECT_LT(HeapBytes(), before + 2 * kMebibyte);
  }
}

#ifdef ABSL_HAVE_ADDRESS_SANITIZER
TEST_F(RecycledTest, AddressSanitizerSeesAUseAfterFree) {
  auto object = std::make_unique<Filled<8>>('x');
  volatile char* const byte = object->bytes.data();
  object.reset();
  EXPECT_DEATH(*byte = 'y', "heap-use-after-free");
}
#endif

}  // namespace
}  // namespace promised
