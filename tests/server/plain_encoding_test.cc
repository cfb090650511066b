#include "server/service/plain_encoding.h"

#include <random>

#include "gtest/gtest.h"
#include "proto/rules/content.h"
#include "server/service/response_builder.h"
#include "server/store/codec.h"
#include "server/store/plain_record.h"

namespace promised::test {
namespace {

// Lengths are on both sides of those at which a length takes another byte.
engine::Record RandomPlainRecord(std::mt19937_64& random) {
  const auto text = [&](std::size_t longest) { return std::string(random() % (longest + 1), 'x'); };
  const auto time = [&] {
    const auto micros = static_cast<std::int64_t>(random() >> (7 + random() % 56));
    return engine::Time(engine::Duration(random() % 8 == 0 ? -micros : micros));
  };
  engine::Record record{.id = engine::Id("é" + text(250)),
                        .create_time = time(),
                        .deadline = random() % 2 == 0 ? time() : engine::kNever,
                        .implicit = random() % 2 == 0};
  if (random() % 4 == 0) return record;
  engine::Settlement settlement{
      .revision = 1 + (random() >> (1 + random() % 63)), .time = time(), .decided_by = text(2)};
  if (random() % 2 == 0) {
    settlement.state = engine::State::kRejected;
    settlement.cause = static_cast<engine::Cause>(1 + random() % 6);
    settlement.origin = text(200);
  }
  if (random() % 4 != 0) {
    const std::array types = {api::kTextType, api::kJsonType, api::kBytesType};
    engine::Content content{std::string(types.at(random() % 3)), text(random() % 2 * 1'023)};
    if (content.type != api::kJsonType && random() % 4 == 0) content.data += '\xff';
    settlement.digest.back() = random() % 2;
    settlement.value = {random() % 4 == 0 ? 1 : settlement.revision,
                        engine::kValueOverhead + content.type.size() + content.data.size()};
    settlement.short_body = std::make_shared<const engine::Body>(std::move(content));
  }
  record.settlement = engine::Shared(std::move(settlement));
  return record;
}

TEST(PlainEncodingTest, RandomPlainPromisesReadAsTheMessagesThatWouldBeBuilt) {
  std::mt19937_64 random(1);
  for (int i = 0; i < 5'000; ++i) {
    engine::Answer answer{.result = static_cast<engine::WriteResult>(random() % 4),
                          .record = RandomPlainRecord(random)};
    // A brief wait leaves a promise of any kind without details.
    answer.record->kind = static_cast<engine::Kind>(1 + random() % v1::Kind_MAX);
    ASSERT_TRUE(server::IsPlain(*answer.record));
    v1::SessionResponse session;
    v1::Reply& reply = *session.add_replies();
    reply.set_number(random() >> random() % 64);
    server::ResponseBuilder().Add(answer, *reply.mutable_answer());
    v1::WatchResponse watch;
    *watch.add_promises() = reply.answer().promise();

    server::PartlyEncoded<v1::SessionResponse> in_session;
    server::PartlyEncoded<v1::WatchResponse> in_watch;
    server::AppendPlainReply(reply.number(), answer.result, &*answer.record, in_session.prefix);
    server::AppendPlainSettlement(*answer.record, in_watch.prefix);
    ASSERT_EQ(std::move(in_session).Decode().DebugString(), session.DebugString());
    ASSERT_EQ(std::move(in_watch).Decode().DebugString(), watch.DebugString());
  }
}

TEST(PlainEncodingTest, AValueThatIsLongerThanItsRecordSaysIsWrittenWhole) {
  const std::string text(100'000, 'x');
  const engine::Record record{.id = engine::Id("a"),
                              .settlement = engine::Shared(engine::Settlement{
                                  .revision = 1,
                                  .value = {.holder = 1, .size = 0},
                                  .short_body = std::make_shared<const engine::Body>(
                                      engine::Content{"text/plain", text})})};
  server::PartlyEncoded<v1::WatchResponse> response;
  server::AppendPlainSettlement(record, response.prefix);
  EXPECT_TRUE(std::move(response).Decode().promises(0).value().text() == text);
}

// A record with details, even the defaults, goes through the generated code.
TEST(PlainEncodingTest, RandomPlainRecordsAreStoredAsTheGeneratedCodeStoresThem) {
  std::mt19937_64 random(2);
  int plain = 0;
  for (int i = 0; i < 5'000; ++i) {
    engine::Record record = RandomPlainRecord(random);
    record.sequence = random() >> random() % 64;
    record.digest[i % 16] = i % 3;
    record.deadline_is_relative = random() % 2 == 0;
    const auto generated = [](engine::Record copy) {
      copy.details = engine::Shared(engine::Details());
      return server::Encode(copy);
    };
    const std::string expected = generated(record);
    ASSERT_EQ(server::Encode(record), expected);
    engine::Record read;
    plain += server::DecodePlainRecord(expected, read) ? 1 : 0;
    ASSERT_TRUE(server::Decode(expected, read));
    ASSERT_EQ(generated(read), expected);
    ASSERT_EQ(read.state(), record.state());
    ASSERT_FALSE(server::Decode(expected.substr(0, expected.size() - 1), read));
  }
  EXPECT_GT(plain, 2'000);
}

// Whoever adds a field to Promise must decide whether a plain one can have it.
TEST(PlainEncodingTest, EveryFieldOfAPromiseHasBeenConsidered) {
  EXPECT_EQ(v1::Promise::descriptor()->field_count(), 24);
}

}  // namespace
}  // namespace promised::test
