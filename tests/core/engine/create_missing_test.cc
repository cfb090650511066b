#include "tests/core/engine/engine_fixture.h"

namespace promised::engine {
namespace {

class EngineCreateMissingTest : public EngineFixture {
 protected:
  const Extras making_{.create_missing = true};
};

TEST_F(EngineCreateMissingTest, EachWriteMakesTheDeferredsThatItNames) {
  Given({Resolve("a", "1", making_), Reject("b", "no", making_), Follow("c", "d", making_),
         MakeJoin("j", Kind::kAllSettled, {"a", "b", "c", "e", "e"}, making_)});
  EXPECT_EQ(Outcome("e"), "pending");
  Given({Resolve("d", "4"), Resolve("e", "5")});
  EXPECT_EQ(Outcome("j"), "[1,rejected@b:no,4,5,5]");
}

TEST_F(EngineCreateMissingTest, TheFirstCreateSuppliesTagsAndADeadline) {
  const Command create = MakeDeferred("a", {.deadline = Second(5), .tags = Tagged("pay")});
  Given({MakeJoin("j", Kind::kAll, {"a"}, making_), create});
  EXPECT_EQ(*ledger.Find("a")->tags(), *Tagged("pay"));
  EXPECT_EQ(Refused(create).result, kDuplicate);
  EXPECT_EQ(Refused(MakeDeferred("a", {.key = "rival"})).result, kConflict);
  PassTo(5);
  EXPECT_EQ(Outcome("j"), "timeout@a:-");
}

TEST_F(EngineCreateMissingTest, ACreateAfterTheSettlementSuppliesOnlyTags) {
  const Command create = MakeDeferred("a", {.deadline = Second(0), .tags = Tagged("pay")});
  Given({Resolve("a", "1", making_), create});
  const Record& record = *ledger.Find("a");
  EXPECT_EQ(*record.tags(), *Tagged("pay"));
  EXPECT_EQ(record.deadline, kNever);
  EXPECT_TRUE(record.claimed_late);
  EXPECT_EQ(Outcome("a"), "1");
  EXPECT_EQ(Refused(create).result, kDuplicate);
}

TEST_F(EngineCreateMissingTest, ACreateInTheCommitOfTheSettlementIsStoredWithIt) {
  Commit({Resolve("a", "1", making_), MakeDeferred("a", {.tags = Tagged("pay")})});
  EXPECT_EQ(*ledger.Find("a")->tags(), *Tagged("pay"));
  EXPECT_EQ(ledger.records_written, 1U);
}

TEST_F(EngineCreateMissingTest, OnlyADeferredCanClaimTheId) {
  Given({MakeJoin("j", Kind::kAll, {"a"}, making_)});
  EXPECT_EQ(Refused(MakeTimer("a", Second(1))).result, kConflict);
  EXPECT_EQ(Refused(MakeJoin("a", Kind::kAll, {})).result, kConflict);
}

TEST_F(EngineCreateMissingTest, AConflictMakesNothing) {
  Given({Resolve("a", "1", making_)});
  EXPECT_EQ(Refused(Follow("a", "new", making_)).result, kConflict);
  EXPECT_EQ(Refused(MakeJoin("a", Kind::kAll, {"new"}, making_)).result, kConflict);
}

}  // namespace
}  // namespace promised::engine
