#include "client/promisectl/bench/tally.h"

#include "tests/client/client_fixture.h"

namespace promised::test {
namespace {

class TallyTest : public testing::Test {
 protected:
  TallyTest() {
    while (tally_.Begin()) {
    }
    Deliver(0);
  }

  void Deliver(std::uint64_t number) { tally_.Deliver(tally_.Id(number), tally_.Value(number)); }

  bench::Tally tally_{{.count = 2}, std::chrono::milliseconds(1)};
};

TEST_F(TallyTest, CountsItsOwnDeliveriesAndNoOthers) {
  const bench::Tally other({});
  tally_.Deliver(other.Id(1), other.Value(1));
  tally_.Deliver("short", "");
  Deliver(1);
  EXPECT_THAT(tally_.Finish().value().front(), testing::Pair("lifecycles", 2));
  EXPECT_EQ(tally_.Id(1).size(), 32);
  EXPECT_EQ(tally_.Value(1).size(), 64);
}

TEST_F(TallyTest, FailsIfOneIsMissing) {
  EXPECT_THAT(tally_.Finish(), FailsWith(StatusCode::kDataLoss, "1 of 2 settlements"));
}

TEST_F(TallyTest, FailsIfOneComesTwice) {
  Deliver(0);
  EXPECT_THAT(tally_.Finish(), FailsWith(StatusCode::kDataLoss, "twice"));
}

TEST_F(TallyTest, FailsOnAnothersValue) {
  tally_.Deliver(tally_.Id(1), tally_.Value(0));
  EXPECT_THAT(tally_.Finish(), FailsWith(StatusCode::kDataLoss, "wrong value"));
}

}  // namespace
}  // namespace promised::test
