#include "tests/core/engine/engine_fixture.h"

namespace promised::engine {
namespace {

using EngineDeferredTest = EngineFixture;

TEST_F(EngineDeferredTest, StartsPendingWithItsTagsAndTime) {
  now = Second(5);
  const Record record = *Do(MakeDeferred("a", {.tags = Tagged("pay")})).record;
  EXPECT_EQ(record.state(), State::kPending);
  EXPECT_EQ(record.create_time, Second(5));
  EXPECT_EQ(*record.tags(), *Tagged("pay"));
  EXPECT_EQ(Outcome("a"), "pending");
}

TEST_F(EngineDeferredTest, SettlesWithAValueAReasonOrNeither) {
  GivenDeferreds({"a", "b", "c", "d", "e"});
  Given({Resolve("a", "1"), Resolve("b", ""), Reject("c", "no"), Reject("d", ""),
         Cancel("e", "enough")});
  EXPECT_EQ(Outcome("a"), "1");
  EXPECT_EQ(Outcome("b"), "-");
  EXPECT_EQ(Outcome("c"), "rejected@c:no");
  EXPECT_EQ(Outcome("d"), "rejected@d:-");
  EXPECT_EQ(Outcome("e"), "cancelled@e:enough");
}

TEST_F(EngineDeferredTest, AValueOfAnyLengthComesBackByteForByte) {
  for (const std::size_t length : {1, 1024, 1025, 2 << 20}) {
    const std::string id = std::to_string(length);
    const std::string bytes = std::string(length - 1, '\0') + '\xff';
    Given({MakeDeferred(id), Resolve(id, bytes)});
    EXPECT_TRUE(Outcome(id) == bytes) << length;
    EXPECT_GT(SettlementOf(id).value.size, length);
  }
  EXPECT_EQ(ledger.bodies.size(), 2U) << "only long bodies are stored apart";
}

TEST_F(EngineDeferredTest, AnUnknownIdIsNotFoundAndNamed) {
  GivenDeferreds({"a"});
  for (const Command& command :
       {Command(Get{"typo"}), Resolve("typo", "1"), Reject("typo", "1"), Cancel("typo"),
        Follow("typo", "a"), Follow("a", "typo"), MakeJoin("j", Kind::kAll, {"a", "typo"})}) {
    EXPECT_EQ(Refused(command).status,
              absl::NotFoundError("no promise \"typo\" in namespace \"test\""));
  }
  EXPECT_EQ(Do(Resolve("a", "1")).result, kApplied);
}

TEST_F(EngineDeferredTest, OtherKindsCanBeCancelledButNotResolvedOrRejected) {
  Given({MakeDeferred("a"), MakeTimer("t", Second(9)), MakeJoin("j", Kind::kAll, {"a"})});
  for (const std::string id : {"t", "j"}) {
    for (const Command& command : {Resolve(id, "1"), Reject(id, "1"), Follow(id, "a")}) {
      EXPECT_TRUE(absl::IsInvalidArgument(Refused(command).status));
    }
    Given({Cancel(id)});
    EXPECT_EQ(Outcome(id), "cancelled@" + id + ":-");
    EXPECT_TRUE(absl::IsInvalidArgument(Refused(Resolve(id, "1")).status));
  }
  EXPECT_EQ(Outcome("a"), "pending");
}

TEST_F(EngineDeferredTest, EachCommandOfACommitSeesThoseBeforeItAndOutlivesTheirFailures) {
  const Effects effects = Commit({Get{"a"}, MakeDeferred("a"), Resolve("a", "1"), Get{"a"}});
  ASSERT_EQ(effects.answers.size(), 4U);
  EXPECT_TRUE(absl::IsNotFound(effects.answers[0].status));
  EXPECT_EQ(effects.answers[1].record->state(), State::kPending);
  EXPECT_EQ(effects.answers[3].record->state(), State::kFulfilled);
  EXPECT_EQ(ledger.records_written, 1U);
}

TEST_F(EngineDeferredTest, AReadCommitsNothing) {
  Given({MakeDeferred("a"), MakeDeferred("b"), Resolve("b", "1")});
  EXPECT_EQ(Refused(Get{"a"}).record->state(), State::kPending);
  EXPECT_EQ(Refused(Get{"b"}).record->state(), State::kFulfilled);
}

}  // namespace
}  // namespace promised::engine
