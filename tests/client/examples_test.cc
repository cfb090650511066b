#include "tests/client/client_fixture.h"

namespace promised::test {
namespace {

class ExamplesTest : public ClientFixture {
 protected:
  ExamplesTest() : ClientFixture({.in_memory = false}) {}

  Process Start(Ids argv) const {
    argv[0] = PROMISED_BIN_DIR "/examples/" + argv[0];
    return Process(std::move(argv), {.env = {{"PROMISED_SERVER", server_.address()}}});
  }
};

TEST_F(ExamplesTest, ThreeServicesCompleteOrdersAcrossARestart) {
  const Process payment = Start({"order", "payment"});
  const Process checkout = Start({"order", "checkout", "42"});
  ASSERT_TRUE(checkout.AwaitOutput("order/42 is placed"));
  ASSERT_TRUE(payment.AwaitOutput("order/42 is paid"));
  server_.Kill();
  server_.Start();
  const Process warehouse = Start({"order", "warehouse"});
  EXPECT_EQ(checkout.Wait(), 0);
  EXPECT_EQ(checkout.out(),
            "order/42 is placed\norder/42 is ready: paid {\"eur\":30}, packed in box 7\n");

  EXPECT_EQ(Start({"order", "checkout", "43"}).Wait(), 0);
  ASSERT_TRUE(payment.AwaitOutput("order/43 is paid"));
  EXPECT_EQ(payment.out() + payment.err(), "order/42 is paid\norder/43 is paid\n");
}

TEST_F(ExamplesTest, AnApprovalBeatsItsTimerAcrossARestartAndStaysTheWinner) {
  const Process approval = Start({"approval", "e", "1h"});
  ASSERT_TRUE(ServerHoldsWaits(1));
  server_.Kill();
  server_.Start();
  Fulfil("e/approval", "ann");
  EXPECT_EQ(approval.Finish().out, "waiting for e/approval\napproved by ann\n");
  EXPECT_EQ(blocking_.Get("e/timer")->cause(), Cause::kCancelled);
  EXPECT_EQ(Start({"approval", "e", "1h"}).Finish().out, approval.out());
}

TEST_F(ExamplesTest, AnApprovalCanBeLateOrRefused) {
  EXPECT_THAT(Start({"approval", "late", "10ms"}).Finish().out,
              testing::EndsWith("nobody approved in time\n"));
  ApplyAll({Operation::Reject("dear/approval", "too dear", SettleOptions().CreateMissing())});
  EXPECT_THAT(Start({"approval", "dear", "1h"}).Finish().out,
              testing::EndsWith("refused: too dear\n"));
}

}  // namespace
}  // namespace promised::test
