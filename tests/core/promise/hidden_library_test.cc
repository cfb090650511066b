#include "tests/core/promise/loop_fixture.h"

promised::Promise<int> DoubleInLibrary(const promised::Promise<int>& number);

namespace promised {
namespace {

using HiddenLibraryTest = LoopFixture;

TEST_F(HiddenLibraryTest, ALibraryWithHiddenSymbolsSeesTheLoopOfItsProgram) {
  EXPECT_EQ(loop_.Wait(DoubleInLibrary(After(1, 21))), 42);
}

}  // namespace
}  // namespace promised
