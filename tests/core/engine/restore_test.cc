#include "tests/core/engine/engine_fixture.h"

namespace promised::engine {
namespace {

class EngineRestoreTest : public EngineFixture {
 protected:
  void ExpectDamage(const std::string& problem) {
    const absl::Status status = ledger.Restore().status();
    EXPECT_TRUE(absl::IsDataLoss(status));
    EXPECT_THAT(std::string(status.message()), testing::HasSubstr(problem));
  }
};

TEST_F(EngineRestoreTest, AJoinGoesOnFromWhereItWas) {
  Given({MakeDeferred("a"), MakeDeferred("b"), MakeJoin("j", Kind::kAll, {"a", "b"}),
         Resolve("b", "2")});
  Restart();
  EXPECT_EQ(Do(Get{"j"}).settled_inputs, 1U);
  Given({Resolve("a", "1")});
  EXPECT_EQ(Outcome("j"), "[1,2]");
}

TEST_F(EngineRestoreTest, SomeRemembersTheOrderOfArrivals) {
  GivenDeferreds({"a", "b", "c", "d", "e"});
  Given({Resolve("d", "d"), Resolve("c", "c"),
         MakeJoin("j", Kind::kSome, {"a", "b", "c", "d", "e"}, {.count = 5}), Resolve("b", "b"),
         Resolve("a", "a")});
  Restart();
  Given({Resolve("e", "e")});
  EXPECT_EQ(Outcome("j"), "[c,d,b,a,e]");
}

TEST_F(EngineRestoreTest, LinksKeepTheOrderInWhichTheyWereMade) {
  GivenDeferreds({"root", "third", "first"});
  Given(
      {Follow("first", "root"), MakeJoin("second", Kind::kAll, {"root"}), Follow("third", "root")});
  Restart();
  Given({Resolve("root", "1")});
  EXPECT_EQ(Order(), Strings({"root", "first", "second", "third"}));
}

TEST_F(EngineRestoreTest, LocksRepeatsAndCyclesAreStillKnown) {
  Given({MakeDeferred("a"), Follow("a", "b", {.create_missing = true})});
  Restart();
  EXPECT_EQ(Refused(MakeDeferred("a")).result, kDuplicate);
  EXPECT_EQ(Refused(Resolve("a", "1")).result, kConflict);
  Given({MakeDeferred("b"), Follow("b", "a")});
  EXPECT_EQ(Outcome("a"), "cycle@b:-");
}

TEST_F(EngineRestoreTest, AFollowerWithoutItsTargetIsDamage) {
  Given({MakeDeferred("a"), MakeDeferred("b"), Follow("a", "b")});
  ledger.pending.erase("b");
  ExpectDamage("\"a\" follows one that is not pending");
}

TEST_F(EngineRestoreTest, AJoinThatContradictsItsInputsIsDamage) {
  Given({MakeDeferred("done"), Resolve("done", "1"), MakeDeferred("a"),
         MakeJoin("j", Kind::kAll, {"a"})});
  Inputs& inputs = ledger.inputs.begin()->second;
  const Inputs intact = std::exchange(inputs, std::make_shared<Strings>());
  ExpectDamage("\"j\" has lost its inputs");
  inputs = std::make_shared<Strings>(1, "gone");
  ExpectDamage("\"j\" has an input that is missing");
  inputs = std::make_shared<Strings>(1, "done");
  ExpectDamage("\"j\" has inputs that decide it");
  inputs = intact;
}

}  // namespace
}  // namespace promised::engine
