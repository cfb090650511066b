#include <iostream>

#include "promised/loop.h"
#include "promised/timer.h"

int main() {
  promised::Loop loop;
  std::cout << loop.Wait(promised::Delay(absl::Milliseconds(1)).Then([] { return 42; })) << '\n';
}
