#include "absl/strings/escaping.h"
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
    const std::string rest = url.substr(url.find("/callback/") + sizeof "/callback");
    return CallbackTicket::Decode(rest.substr(0, rest.find('/'))).value();
  }

  absl::StatusOr<server::RedeemedTicket> Redeem(const CallbackTicket& ticket) {
    Slot<server::RedeemedTicket> slot;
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
  const server::Caller slow_upload = Redeem(ticket).value().caller;
  Resolve("a");
  scheduler_.Advance(hours(2));
  ASSERT_FALSE(Has("a"));
  Create("a");
  EXPECT_THAT(Redeem(ticket), FailsWith(StatusCode::kNotFound, "callback URL is wrong"));
  caller_ = slow_upload;
  EXPECT_THAT(Try("resolve { id: 'a' }"), FailsWith(StatusCode::kNotFound, "no promise"));
}

TEST_F(TicketTest, NoOptionCanBeAddedChangedOrDroppedEvenOnceThePromiseIsGone) {
  Create("a");
  const CallbackTicket plain = TicketFor("id: 'a'");
  const CallbackTicket ticket =
      TicketFor("id: 'a' options { when { field: 'status' values: 'paid' } accept_late: true }");
  const CallbackTicket other = TicketFor("id: 'a' options { accept_late: true }");
  std::vector<CallbackTicket> forged = {
      {"default", "a", ticket.signature},
      {"default", "a", plain.signature, other.seal, other.encoded_options},
      {"default", "a", ticket.signature, other.seal, other.encoded_options},
      {"default", "a", other.signature, ticket.seal, other.encoded_options},
      {"default", "b", ticket.signature, ticket.seal, ticket.encoded_options}};
  std::string bytes;
  ASSERT_TRUE(absl::WebSafeBase64Unescape(ticket.Encode(), &bytes));
  for (std::size_t bit = 0; bit < bytes.size() * 8; ++bit) {
    std::string changed = bytes;
    changed[bit / 8] = static_cast<char>(changed[bit / 8] ^ (1 << bit % 8));
    for (const std::string& text : {changed, bytes.substr(0, bit / 8)}) {
      if (auto read = CallbackTicket::Decode(absl::WebSafeBase64Escape(text)))
        forged.push_back(*read);
    }
  }
  ASSERT_GT(forged.size(), 300);
  for (const bool gone : {false, true}) {
    EXPECT_EQ(Redeem(ticket)->caller == nullptr, gone);
    EXPECT_EQ(Redeem(ticket)->options.when(0).values(0), "paid");
    for (const CallbackTicket& each : forged) {
      ASSERT_THAT(Redeem(each), FailsWith(StatusCode::kNotFound, "callback URL is wrong"));
    }
    Resolve("a");
    Do("delete { selector { ids: 'a' } }");
  }
  Create("a");
  EXPECT_EQ(Redeem(ticket)->caller, nullptr);
}

TEST_F(TicketTest, OptionsThatCouldNeverWorkAreRefused) {
  Create("a");
  const std::string is_paid = "{ field: 's' values: 'paid' }";
  const std::vector<std::pair<std::string, const char*>> cases = {
      {"when { values: 'x' }", "when: a field is empty"},
      {"when { field: 's' }", "has no value"},
      {"reject_when { field: 's' values: ['a', ''] }", "reject_when: a value is empty"},
      {"when { field: 's' values: ['a', ' b'] }", "starts or ends with a space"},
      {"when { field: 's' values: 'a\\r' }", "control character"},
      {"when " + is_paid + " when " + is_paid, "comes twice"},
      {"when " + is_paid + " reject_when " + is_paid, "in both"},
      {"confirm: ' '", "title to confirm is empty"},
      {"confirm: '" + std::string(513, 'x') + "'", "limit is 512"},
      {"confirm: 'Ship?' envelope: true", "only its buttons"},
      {"confirm: 'Ship?' when " + is_paid, "only its buttons"},
      {"when { field: 's' values: ['" + std::string(512, 'x') + "', '" + std::string(512, 'y') +
           "'] }",
       "limit is 1024"}};
  for (const auto& [options, message] : cases) {
    EXPECT_THAT(Call(&server::Service::CallbackUrl, "id: 'a' options { " + options + " }"),
                FailsWith(StatusCode::kInvalidArgument, message));
  }
  auto later = Text<v1::CallbackUrlRequest>("id: 'a'");
  ASSERT_TRUE(later.mutable_options()->ParseFromString("\x78\x01"));
  EXPECT_THAT(Call(&server::Service::CallbackUrl, later),
              FailsWith(StatusCode::kInvalidArgument, "does not know"));
}

TEST_F(TicketTest, UrlsUnderAnOldKeyWorkUntilItsGraceEnds) {
  Create("a");
  const std::vector old = {TicketFor("id: 'a'"), TicketFor("id: 'a' options { confirm: 'Ship?' }")};
  const std::string rotate = "rotate_key { grace { seconds: 100 } key: 'k' }";
  EXPECT_EQ(Do(rotate).result(), v1::WRITE_RESULT_APPLIED);
  const CallbackTicket fresh = TicketFor("id: 'a'");
  EXPECT_NE(fresh.signature, old[0].signature);
  Restart();
  context_->public_url = "https://here";
  EXPECT_EQ(Do(rotate).result(), v1::WRITE_RESULT_DUPLICATE);
  EXPECT_EQ(TicketFor("id: 'a'").signature, fresh.signature);

  scheduler_.Advance(seconds(99));
  Do("rotate_key { grace { seconds: 1000 } }");
  for (const CallbackTicket& ticket : old) EXPECT_TRUE(Redeem(ticket).value().open);
  scheduler_.Advance(seconds(1));
  for (const CallbackTicket& ticket : old) EXPECT_TRUE(absl::IsNotFound(Redeem(ticket).status()));
  EXPECT_TRUE(Redeem(fresh).ok());
}

TEST_F(TicketTest, AShortGraceEndsEveryEarlierKeyAndOnlySoManyAreKept) {
  EXPECT_THAT(Try("rotate_key { grace {} }"), FailsWith(StatusCode::kNotFound, "never been used"));
  Create("a");
  EXPECT_THAT(Try("rotate_key {}"), FailsWith(StatusCode::kInvalidArgument, "grace is missing"));
  std::vector<CallbackTicket> tickets = {TicketFor("id: 'a'")};
  for (int i = 0; i < 8; ++i) {
    Do("rotate_key { grace { seconds: 1000 } }");
    tickets.push_back(TicketFor("id: 'a'"));
  }
  EXPECT_THAT(Try("rotate_key { grace { seconds: 1000 } }"),
              FailsWith(StatusCode::kInvalidArgument, "8 earlier keys"));
  for (const CallbackTicket& ticket : tickets) EXPECT_TRUE(Redeem(ticket).ok());
  Do("rotate_key { grace {} }");
  for (const CallbackTicket& ticket : tickets) EXPECT_FALSE(Redeem(ticket).ok());
  EXPECT_TRUE(Redeem(TicketFor("id: 'a'")).ok());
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
