// A user's shared library, which is built with hidden symbols and takes the core from its program.

#include "promised/promise.h"

[[gnu::visibility("default")]] promised::Promise<int> DoubleInLibrary(
    const promised::Promise<int>& number) {
  return number.Then([](int value) { return 2 * value; });
}
