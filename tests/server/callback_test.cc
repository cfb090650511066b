#include "tests/server/service_fixture.h"

namespace promised::test {
namespace {

using server::CallbackTicket;

class TicketTest : public ServiceTest {
 protected:
  TicketTest() { context_->public_url = "https://here"; }

  CallbackTicket TicketFor(const std::string& request) {
    const std::string url = Call(&server::Service::CallbackUrl, request).value().url();
    EXPECT_THAT(url, testing::StartsWith("https://here/callback/"));
    return CallbackTicket::Decode(url.substr(url.rfind('/') + 1)).value();
  }

  absl::StatusOr<server::Caller> Redeem(const CallbackTicket& ticket) {
    Slot<server::Caller> slot;
    service_->Redeem(ticket, slot.reply());
    scheduler_.RunUntilIdle();
    return *slot;
  }
};

TEST_F(TicketTest, NoPartOfItCanBeChanged) {
  for (const char* id : {"a", "ab"}) Create(id);
  Do("create { namespace: 'other' id: 'a' }");
  const CallbackTicket ticket = TicketFor("id: 'a'");
  EXPECT_TRUE(Redeem(ticket).ok());
  std::vector<CallbackTicket> forged = {{"default", "ab", ticket.signature},
                                        {"other", "a", ticket.signature},
                                        {"unknown", "a", ticket.signature},
                                        {"default", "a", ticket.signature.substr(1)}};
  for (std::size_t i = 0; i < ticket.signature.size(); ++i)
    forged.emplace_back(ticket).signature[i] ^= 1;
  for (const CallbackTicket& each : forged) {
    EXPECT_THAT(Redeem(each), FailsWith(StatusCode::kNotFound, "callback URL is wrong"));
  }
}

TEST_F(TicketTest, ItIsNoGoodForALaterPromiseWithTheSameId) {
  Create("a");
  const CallbackTicket ticket = TicketFor("id: 'a'");
  const server::Caller slow_upload = Redeem(ticket).value();
  Resolve("a");
  scheduler_.Advance(hours(2));
  ASSERT_FALSE(Has("a"));
  Create("a");
  EXPECT_THAT(Redeem(ticket), FailsWith(StatusCode::kNotFound, "callback URL is wrong"));
  caller_ = slow_upload;
  EXPECT_THAT(Try("resolve { id: 'a' }"), FailsWith(StatusCode::kNotFound, "no promise"));
}

TEST_F(TicketTest, OnlyADeferredOnAServerWithAUrlHasOne) {
  Join(v1::KIND_ALL, "j", {"a"});
  EXPECT_THAT(Call(&server::Service::CallbackUrl, "id: 'j'"),
              FailsWith(StatusCode::kInvalidArgument, "not a deferred"));
  EXPECT_THAT(Call(&server::Service::CallbackUrl, "id: 'b'"),
              FailsWith(StatusCode::kNotFound, "no promise"));
  context_->public_url.clear();
  EXPECT_THAT(Call(&server::Service::CallbackUrl, "id: 'a'"),
              FailsWith(StatusCode::kFailedPrecondition, "--http"));
}

}  // namespace
}  // namespace promised::test
