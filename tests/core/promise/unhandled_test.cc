#include "tests/core/promise/loop_fixture.h"

namespace promised {
namespace {

using UnhandledTest = LoopFixture;

TEST_F(UnhandledTest, IsReportedOnceAfterTheMicrotasksAndBeforeTheNextTask) {
  const auto look = [&] { trace_.push_back(std::to_string(unhandled_.size())); };
  Reject(Error("lost")).Then([] {}).Then([] {});
  Resolve().Then([] {}).Then([] {}).Then([] {}).Then(look);
  loop_.handle().Post(look);
  EXPECT_EQ(Trace(), Strings({"0", "1"}));
  EXPECT_EQ(std::exchange(unhandled_, {}), Strings({"lost"}));
}

TEST_F(UnhandledTest, AHandlerAddedInALaterMicrotaskIsInTime) {
  const Promise<void> failed = Reject(Error("found"));
  Resolve().Then([] {}).Then([&] { failed.Catch(Log("caught")); });
  EXPECT_EQ(Trace(), Strings({"caught"}));
  EXPECT_EQ(unhandled_, Strings());
}

TEST_F(UnhandledTest, ADroppedJoinStillReports) {
  static_cast<void>(All(FailAfter(10, "lost"), 1));
  loop_.Run();
  EXPECT_EQ(std::exchange(unhandled_, {}), Strings({"lost"}));
}

TEST_F(UnhandledTest, AThrowFromATaskIsReportedAndTheLoopGoesOn) {
  loop_.handle().Post([] { throw std::runtime_error("task"); });
  loop_.handle().Post(Log("next"));
  EXPECT_EQ(Trace(), Strings({"next"}));
  EXPECT_EQ(std::exchange(unhandled_, {}), Strings({"task"}));
}

TEST(UnhandledHookTest, TheDefaultWritesToStandardError) {
  Loop loop;
  static_cast<void>(Reject(absl::NotFoundError("lost")));
  testing::internal::CaptureStderr();
  loop.Run();
  EXPECT_EQ(testing::internal::GetCapturedStderr(),
            "promised: unhandled rejection: NOT_FOUND: lost\n");
}

TEST(UnhandledHookTest, AThrowLeavesRunAndLosesNoWork) {
  Loop loop({.on_unhandled_rejection = [](const Reason& reason) { reason.Throw(); }});
  bool ran = false;
  loop.handle().Post([] { throw std::runtime_error("fatal"); });
  loop.handle().Post([&] { ran = true; });
  EXPECT_THROW(loop.Run(), std::runtime_error);
  EXPECT_FALSE(ran);
  loop.Run();
  EXPECT_TRUE(ran);
}

}  // namespace
}  // namespace promised
