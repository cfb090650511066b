#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

#include "promised/join.h"
#include "promised/loop.h"
#include "promised/promise.h"
#include "promised/timer.h"

namespace promised {

using Strings = std::vector<std::string>;

// A loop on a manual clock, and a trace. A test fails if it leaves a rejection unhandled.
class LoopFixture : public testing::Test {
 protected:
  void TearDown() override {
    loop_.Poll();
    EXPECT_EQ(unhandled_, Strings());
  }

  static Reason Error(const std::string& message) { return std::runtime_error(message); }
  static std::string Message(const Reason& reason) {
    return std::string(reason.status().message());
  }

  // A handler that adds `entry` to the trace.
  auto Log(std::string entry) {
    return [this, text = std::move(entry)] { trace_.push_back(text); };
  }

  int Now() const { return static_cast<int>(absl::ToInt64Milliseconds(loop_.Elapsed())); }

  template <typename T>
  static Promise<T> After(int milliseconds, T value) {
    return Delay(absl::Milliseconds(milliseconds)).Then([kept = std::move(value)] { return kept; });
  }

  static Promise<int> FailAfter(int milliseconds, const std::string& message) {
    return Delay(absl::Milliseconds(milliseconds)).Then([reason = Error(message)]() -> int {
      reason.Throw();
    });
  }

  template <typename T>
  Reason ReasonOf(const Promise<T>& promise) {
    return loop_.Wait(promise.Then([] { return Error("the promise was fulfilled"); },
                                   [](const Reason& reason) { return reason; }));
  }

  template <typename T>
  std::string FailureOf(const Promise<T>& promise) {
    return Message(ReasonOf(promise));
  }

  // Logs "1", "2" and so on in successive microtasks, as a ruler for other entries.
  void CountMicrotasks(int count) {
    Promise<void> chain = Resolve();
    for (int i = 1; i <= count; ++i) chain = chain.Then(Log(std::to_string(i)));
  }

  // Runs the loop, and gives what was logged since the last call.
  Strings Trace() {
    loop_.Run();
    return std::exchange(trace_, {});
  }

  Strings trace_;
  Strings unhandled_;
  Loop loop_{{.manual_clock = true, .on_unhandled_rejection = [this](const Reason& reason) {
                unhandled_.push_back(Message(reason));
              }}};
};

}  // namespace promised
