#include "tests/core/engine/engine_fixture.h"

namespace promised::engine {
namespace {

using EngineRepeatTest = EngineFixture;

TEST_F(EngineRepeatTest, ACreateRepeatsOnlyWithTheSameContentAndKey) {
  Given({MakeDeferred("a", {.key = "k"})});
  EXPECT_EQ(Refused(MakeDeferred("a", {.key = "k"})).result, kDuplicate);
  EXPECT_EQ(Refused(MakeDeferred("a", {.key = "rival"})).result, kConflict);
  EXPECT_EQ(Refused(MakeDeferred("a")).result, kConflict);
  EXPECT_EQ(Refused(MakeTimer("a", Second(1), {.key = "k"})).result, kConflict);
}

TEST_F(EngineRepeatTest, TheFirstDeadlineStands) {
  const Command create = MakeDeferred("a", {.deadline = std::chrono::seconds(10)});
  Given({create});
  now = Second(5);
  EXPECT_EQ(Refused(create).record->deadline, Second(10));
}

TEST_F(EngineRepeatTest, AJoinRepeatsEvenWhenItsInputsAreNoLongerKept) {
  const Command join = MakeJoin("j", Kind::kAll, {"a"});
  Given({MakeDeferred("a"), join, Resolve("a", "1")});
  ledger.revisions.erase("a");
  EXPECT_EQ(Refused(join).result, kDuplicate);
}

// Every way to settle, against every write that may follow.
TEST_F(EngineRepeatTest, ASettledPromiseNeverChangesAndOnlyItsOwnWriteIsADuplicate) {
  Given({MakeDeferred("target"), Resolve("target", "1")});
  const auto writes = [](const std::string& id) {
    std::vector<Command> all;
    for (const char* key : {"", "k", "rival"}) {
      const Extras keyed{.key = key};
      all.insert(all.end(),
                 {Resolve(id, "1", keyed), Resolve(id, "2", keyed), Reject(id, "1", keyed),
                  Cancel(id, "1", keyed), Follow(id, "target", keyed)});
    }
    return all;
  };
  const std::size_t timeout = writes("").size();
  for (std::size_t first = 0; first <= timeout; ++first) {
    const std::string id = std::to_string(first);
    const Command create = MakeDeferred(id, {.deadline = first == timeout ? now : kNever});
    const std::vector<Command> rivals = writes(id);
    Given({create});
    if (first != timeout) Given({rivals[first]});
    for (std::size_t second = 0; second < rivals.size(); ++second) {
      const Answer answer = Refused(rivals[second]);
      EXPECT_EQ(answer.result, first == second ? kDuplicate : kConflict) << first << " " << second;
      EXPECT_EQ(ledger.Outcome(*answer.record), Outcome(id));
    }
    EXPECT_EQ(Refused(create).result, kDuplicate);
  }
}

TEST_F(EngineRepeatTest, RepeatsWithinOneCommitAreToldApartToo) {
  std::vector<WriteResult> results;
  for (const Answer& answer : Commit({MakeDeferred("a"), MakeDeferred("a"), Resolve("a", "1"),
                                      Resolve("a", "1"), Resolve("a", "2")})
                                  .answers) {
    results.push_back(answer.result);
  }
  EXPECT_EQ(results, std::vector({kApplied, kDuplicate, kApplied, kDuplicate, kConflict}));
}

}  // namespace
}  // namespace promised::engine
