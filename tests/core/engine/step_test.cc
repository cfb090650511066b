#include "tests/core/engine/engine_fixture.h"

namespace promised::engine {
namespace {

class StepTest : public EngineFixture {
 protected:
  StepTest() {
    Given({Resolve("ok", "1", {.create_missing = true}),
           Reject("bad", "no", {.create_missing = true})});
  }

  static Command Then(std::string id, std::string source, std::string on_fulfilled,
                      std::string on_rejected = "") {
    return MakeStep(std::move(id), Kind::kThen, std::move(source), std::move(on_fulfilled),
                    std::move(on_rejected));
  }
  static Command Finally(std::string id, std::string source) {
    return MakeStep(std::move(id), Kind::kFinally, std::move(source), "f", "f");
  }
};

TEST_F(StepTest, AThenIsPendingUntilItsHandlerHasRunAndACatchIsSkippedOnSuccess) {
  Given({Then("s", "ok", "q"), MakeStep("c", Kind::kCatch, "s", "", "mend")});
  const Task task = Do(Lease{.queue = "q", .max_tasks = 9}).tasks.at(0);
  EXPECT_EQ(ledger.Outcome({.settlement = task.input}), "1");
  EXPECT_EQ(Outcome("s"), "pending");
  Given({Return("s", task.record.step()->token, "2")});
  EXPECT_EQ(Outcome("c"), "2");
  EXPECT_EQ(TokenFrom("mend"), 0);
}

TEST_F(StepTest, AMissingHandlerPassesTheOutcomeOnWhetherTheSourceIsPendingOrSettled) {
  GivenDeferreds({"later ok", "later bad"});
  Given({Then("a", "ok", "", "q"), Then("b", "bad", "q"), Then("c", "later ok", ""),
         Then("d", "later bad", "q"), Resolve("later ok", "2"), Reject("later bad", "3")});
  EXPECT_EQ((Strings{Outcome("a"), Outcome("b"), Outcome("c"), Outcome("d")}),
            (Strings{"1", "rejected@bad:no", "2", "rejected@later bad:3"}));
  EXPECT_TRUE(engine->queues().by_name().empty());
}

TEST_F(StepTest, ARejectionHandlerThatReturnsRecoversEvenIfItReturnsTheError) {
  Given({Then("s", "bad", "q", "mend")});
  Given({Return("s", TokenFrom("mend"), "no")});
  EXPECT_EQ(Outcome("s"), "no");
}

TEST_F(StepTest, ThrowingOrReturningARejectedPromiseRejects) {
  Given({Then("a", "ok", "q"), Then("b", "ok", "q")});
  Given({Throw("a", TokenFrom("q"), "oops")});
  Given({ReturnPromise("b", TokenFrom("q"), "bad")});
  EXPECT_EQ(Outcome("a"), "rejected@a:oops");
  EXPECT_EQ(Outcome("b"), "rejected@bad:no");
}

TEST_F(StepTest, AThrowGoesToTheNextLinkAndNotToTheHandlerBesideIt) {
  Given({Then("s", "ok", "q", "beside"), Then("next", "s", "", "after")});
  Given({Throw("s", TokenFrom("q"), "oops")});
  EXPECT_EQ(TokenFrom("beside"), 0);
  EXPECT_NE(TokenFrom("after"), 0);
}

TEST_F(StepTest, AHandlerThatReturnsItsOwnPromiseRejectsIt) {
  Given({Then("s", "ok", "q")});
  Given({ReturnPromise("s", TokenFrom("q"), "s")});
  EXPECT_EQ(Outcome("s"), "cycle@s:-");
}

TEST_F(StepTest, AStepFollowsThePromiseThatItsHandlerReturnsAcrossARestart) {
  Given({Then("s", "ok", "q"), MakeDeferred("b")});
  Given({ReturnPromise("s", TokenFrom("q"), "b")});
  Restart();
  PassTo(100);
  EXPECT_TRUE(engine->queues().by_name().empty());
  Given({Resolve("b", "2")});
  EXPECT_EQ(Outcome("s"), "2");
}

TEST_F(StepTest, AFinallyPassesEitherOutcomeOnUnlessItFails) {
  Given({Finally("a", "ok"), Finally("b", "bad"), Finally("c", "ok"), Finally("d", "bad"),
         Finally("e", "ok"), MakeDeferred("cleanup")});
  Restart();
  Given({Return("a", TokenFrom("f"), "ignored"), Return("b", TokenFrom("f"), "ignored"),
         Throw("c", TokenFrom("f"), "oops"), ReturnPromise("d", TokenFrom("f"), "cleanup"),
         ReturnPromise("e", TokenFrom("f"), "bad")});
  EXPECT_EQ(Outcome("d"), "pending");
  Restart();
  Given({Resolve("cleanup", "ignored")});
  EXPECT_EQ(
      (Strings{Outcome("a"), Outcome("b"), Outcome("c"), Outcome("d"), Outcome("e")}),
      (Strings{"1", "rejected@bad:no", "rejected@c:oops", "rejected@bad:no", "rejected@bad:no"}));
}

TEST_F(StepTest, OnlyAWorkerSettlesAStep) {
  Given({Then("s", "ok", "q")});
  EXPECT_TRUE(absl::IsInvalidArgument(Refused(Resolve("s", "1")).status));
  EXPECT_TRUE(absl::IsInvalidArgument(Refused(Return("ok", 1, "1")).status));
  EXPECT_TRUE(absl::IsNotFound(Refused(Then("t", "typo", "q")).status));
  EXPECT_TRUE(absl::IsNotFound(Refused(ReturnPromise("s", TokenFrom("q"), "typo")).status));
}

}  // namespace
}  // namespace promised::engine
