#include <filesystem>

#include "tests/client/promisectl/ctl_fixture.h"

namespace promised::test {
namespace {

using ExecCommandTest = CtlFixture;

TEST_F(ExecCommandTest, ADeadlineOrAParentStopsTheCommand) {
  EXPECT_EQ(Start({"exec", "slow", "--timeout", "200ms", "--tag", "k=v"}, "sleep 600").Wait(), 8);
  EXPECT_THAT(Json("slow"), HasSubstr(R"("tags":{"k":"v"})"));
  const Process child =
      Start({"exec", "p/c", "--parent", "p", "--create"}, "echo up >&2; sleep 600");
  ASSERT_TRUE(child.AwaitError("up"));
  Ok({"cancel", "p"});
  EXPECT_EQ(child.Wait(), 1);
}

TEST_F(ExecCommandTest, NothingRunsUnderASettledParentOrForOtherFlagsThanThoseStored) {
  Ok({"resolve", "done", "--create"});
  Ok({"create", "pending"});
  EXPECT_EQ(Start({"exec", "c", "--parent", "done"}, "touch ran").Wait(), 1);
  EXPECT_EQ(Start({"exec", "pending", "--timeout", "1h"}, "touch ran").Wait(), 4);
  EXPECT_EQ(Start({"exec", "done", "--timeout", "1h"}, "touch ran").Wait(), 0);
  EXPECT_FALSE(std::filesystem::exists(folder_.PathOf("ran")));
}

TEST_F(ExecCommandTest, NoCapturePassesAnyAmountOfOutputOn) {
  EXPECT_EQ(Ok({"exec", "a", "--no-capture", "--", "head", "-c", "3000000", "/dev/zero"}).size(),
            3'000'000U);
  EXPECT_THAT(Json("a"), HasSubstr(R"("value":null)"));
}

TEST_F(ExecCommandTest, RetryFailedRunsAgainOnlyWhatWasRejectedAndIsNotNeeded) {
  for (const char* id : {"a", "needed"}) ExpectFailure({"exec", id, "--", "false"}, 1, "status 1");
  ExpectFailure({"exec", "a", "--", "true"}, 1, "--retry-failed runs it anew");
  Ok({"exec", "a", "--retry-failed", "--", "printf", "second"});
  EXPECT_EQ(Start({"exec", "a", "--retry-failed"}, "printf third").Wait(), 0);
  EXPECT_EQ(Ok({"wait", "a"}), "second");
  Ok({"all-settled", "needed", "never", "--create"});
  ExpectFailure({"exec", "needed", "--retry-failed", "--", "true"}, 4, "needs its outcome");
}

}  // namespace
}  // namespace promised::test
