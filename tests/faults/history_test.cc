#include "tests/faults/history.h"

#include "gmock/gmock.h"

namespace promised::test {
namespace {

// Starts from a history that is right.
class CheckerTest : public testing::Test {
 protected:
  using Result = RecordedCall::Result;

  CheckerTest() {
    history_.stored = {a_, b_};
    history_.streams = {{a_, b_}};
    Add("x", Result::kWon, a_);
    Add("y", Result::kWon, b_);
    Add("z", Result::kLost, a_);
    EXPECT_THAT(Breaches(history_), testing::IsEmpty());
  }

  void Add(const std::string& offered, Result result, const Sighting& saw) {
    const Moment begun(std::chrono::seconds(2 * history_.calls.size()));
    history_.calls.push_back({begun, begun + std::chrono::seconds(1), offered, result, saw});
  }
  void ExpectBreach(const std::string& text) {
    EXPECT_THAT(Breaches(history_), testing::Contains(testing::HasSubstr(text)));
  }

  const Sighting a_{"a", 1, "x"};
  const Sighting b_{"b", 2, "y"};
  History history_;
};

TEST_F(CheckerTest, SeesALostWrite) {
  Add("", Result::kSeen, {"c"});
  ExpectBreach("lost or changed: c");
}

TEST_F(CheckerTest, SeesASecondWinner) {
  Add("w", Result::kWon, a_);
  ExpectBreach("not one winner: a");
}

TEST_F(CheckerTest, SeesACreateThatWasLostAndMadeAgain) {
  history_.stored.push_back({"c"});
  for (int i = 0; i < 2; ++i) Add("", Result::kCreated, {"c"});
  ExpectBreach("created twice: c");
}

TEST_F(CheckerTest, SeesRevisionsOutOfTheirRealOrder) {
  std::swap(history_.calls[0].begun, history_.calls[1].begun);
  std::swap(history_.calls[0].ended, history_.calls[1].ended);
  ExpectBreach("settled before it was asked: a");
}

TEST_F(CheckerTest, SeesStaleReads) {
  Add("", Result::kSeen, {"a"});
  Add("", Result::kNotFound, {"b"});
  ExpectBreach("stale read: a");
  ExpectBreach("stale read: b");
}

TEST_F(CheckerTest, SeesGapsAndInventedValues) {
  history_.stored.push_back({"c", 4, "?"});
  ExpectBreach("gap or repeat at revision 3");
  ExpectBreach("a stream differs");
  ExpectBreach("nobody offered: c");
}

}  // namespace
}  // namespace promised::test
