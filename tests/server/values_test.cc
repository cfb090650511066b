#include "tests/server/service_fixture.h"

namespace promised::test {
namespace {

class ValuesTest : public ServiceTest {
 protected:
  // Replaces every reference, as a client does.
  v1::Value Expand(v1::Value value) {
    if (value.has_reference()) {
      v1::ReadValueRequest request;
      request.set_revision(value.reference().revision());
      value.Clear();
      do {
        const v1::ReadValueResponse page = Call(&server::Service::ReadValue, request).value();
        value.MergeFrom(page.value());
        request.set_page_token(page.next_page_token());
      } while (!request.page_token().empty());
    }
    if (!value.has_list()) return value;
    for (v1::Value& item : *value.mutable_list()->mutable_items()) item = Expand(item);
    return value;
  }
};

TEST_F(ValuesTest, JoinsNestAndKeepInputOrder) {
  const std::string long_text(5'000, 'x');
  Resolve("long", long_text);
  Do("resolve { id: 'none' create_missing: true }");
  Do("reject { id: 'bad' create_missing: true reason { text: 'no' } }");
  Do("resolve { id: 'follower' adopt: 'long' create_missing: true }");
  Join(v1::KIND_ALL, "empty", {});
  Join(v1::KIND_ANY, "any", {"bad", "bad"});
  Join(v1::KIND_ALL_SETTLED, "settled", {"any", "none", "empty"});
  EXPECT_EQ(Show(Join(v1::KIND_ALL, "j", {"settled", "none", "follower"}).value()),
            "[[{rejected [no,no]},{fulfilled -},{fulfilled []}],-," + long_text + "]");
  const v1::Outcome outcome = Get("settled").value().list().items(0).outcome();
  EXPECT_EQ(outcome.cause(), v1::CAUSE_AGGREGATE);
  EXPECT_EQ(outcome.origin(), "any");
}

TEST_F(ValuesTest, AResultTooLargeForAResponseComesByReferenceAndInPages) {
  const std::string padding((2 << 20) - 1, 'x');
  const v1::Promise join = Join(v1::KIND_ALL, "j", ResolveMany("a", 10, padding));
  ASSERT_TRUE(join.value().has_reference());
  const v1::Value value = Expand(join.value());
  ASSERT_EQ(value.list().items_size(), 10);
  EXPECT_GE(join.value().reference().size(), value.ByteSizeLong());
  for (int i = 0; i < 10; ++i) {
    EXPECT_TRUE(value.list().items(i).text() == absl::StrCat(i, padding));
  }
}

TEST_F(ValuesTest, ACallerThatCannotJoinPartsIsNotGivenOne) {
  Resolve("large", std::string(8 << 20, 'x'));
  EXPECT_THAT(Call(&server::Service::ReadValue, "revision: 1"),
              FailsWith(StatusCode::kFailedPrecondition, "upgrade this client"));
  EXPECT_FALSE(
      Call(&server::Service::ReadValue, "revision: 1 in_parts: true")->next_page_token().empty());
}

TEST_F(ValuesTest, ADeepResultIsCutIntoPartsThatAStockParserAccepts) {
  Resolve("0");
  for (int i = 1; i <= 200; ++i) Join(v1::KIND_ALL, absl::StrCat(i), {absl::StrCat(i - 1)});
  v1::Promise parsed;
  ASSERT_TRUE(parsed.ParseFromString(Get("200").SerializeAsString()));
  EXPECT_EQ(Show(Expand(parsed.value())), std::string(200, '[') + "v" + std::string(200, ']'));
}

TEST_F(ValuesTest, DoublingFortyTimesGivesAReferenceWithItsSize) {
  Resolve("0");
  for (int i = 1; i <= 40; ++i) {
    Join(v1::KIND_ALL, absl::StrCat(i), {absl::StrCat(i - 1), absl::StrCat(i - 1)});
  }
  EXPECT_GT(Get("40").value().reference().size(), std::uint64_t{1} << 40);
  EXPECT_EQ(Show(Call(&server::Service::ReadValue, "revision: 41")->value()), "[@40,@40]");
}

TEST_F(ValuesTest, ARevisionThatHoldsNoValueIsNotFound) {
  Do("resolve { id: 'a' create_missing: true }");
  for (const char* request : {"revision: 1", "revision: 2"}) {
    EXPECT_THAT(Call(&server::Service::ReadValue, request),
                FailsWith(StatusCode::kNotFound, "no value"));
  }
}

TEST_F(ValuesTest, ABatchAnswersEveryOperationHoweverLargeTheirPromises) {
  auto create = Text<v1::Operation>("create { id: 'fat' }");
  for (int i = 0; i < 32; ++i) {
    (*create.mutable_create()->mutable_tags())[absl::StrCat(i)] = std::string(512, 't');
  }
  ASSERT_TRUE(Call(&server::Service::Run, create).ok());
  Resolve("fat", std::string(2 << 20, 'x'));
  v1::BatchRequest batch;
  for (int i = 0; i < 10'000; ++i) {
    batch.add_operations()->mutable_get()->set_id(i < 5'000 ? "fat" : std::string(512, 'm'));
  }
  *batch.mutable_operations(9'999) = create;
  batch.mutable_operations(9'999)->mutable_create()->clear_id();

  const v1::BatchResponse response = Call(&server::Service::Batch, batch).value();
  ASSERT_EQ(response.answers_size(), 10'000);
  EXPECT_EQ(response.answers(0).promise().value().text().size(), 2 << 20);
  EXPECT_TRUE(response.answers(1).promise().value().has_reference());
  EXPECT_TRUE(response.answers(4'999).promise().abridged());
  EXPECT_EQ(response.answers(4'999).promise().state(), v1::STATE_FULFILLED);
  EXPECT_EQ(response.answers(9'998).error().code(), 5);
  EXPECT_EQ(Get(response.answers(9'999).promise().id()).tags_size(), 32);
}

}  // namespace
}  // namespace promised::test
