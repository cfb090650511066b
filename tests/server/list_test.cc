#include "tests/server/service_fixture.h"

namespace promised::test {
namespace {

using ListTest = ServiceTest;

TEST_F(ListTest, MergesPendingAndSettledInByteOrderAndFilters) {
  Create("o/b");
  Resolve("o/a");
  Do("create { id: 'o/é' tags { key: 'k' value: 'v' } }");
  Do("reject { id: 'o/Z' create_missing: true }");
  Resolve("p");
  EXPECT_THAT(ListAll("page_size: 2"), ElementsAre("o/Z", "o/a", "o/b", "o/é", "p"));
  EXPECT_EQ(pages_, 3);
  EXPECT_THAT(ListAll("prefix: 'o/' page_size: 4"), ElementsAre("o/Z", "o/a", "o/b", "o/é"));
  EXPECT_EQ(pages_, 1);
  EXPECT_THAT(ListAll("state: STATE_PENDING"), ElementsAre("o/b", "o/é"));
  EXPECT_THAT(ListAll("state: STATE_FULFILLED page_size: 1"), ElementsAre("o/a", "p"));
  EXPECT_THAT(ListAll("state: STATE_REJECTED"), ElementsAre("o/Z"));
  EXPECT_THAT(ListAll("tags { key: 'k' value: 'v' }"), ElementsAre("o/é"));
}

TEST_F(ListTest, EveryPageGivesTheRevisionOfTheFirst) {
  ResolveMany("a", 2);
  const v1::ListResponse first = Call(&server::Service::List, "page_size: 1").value();
  Resolve("0");
  EXPECT_EQ(first.revision(), 2);
  EXPECT_EQ(
      Call(&server::Service::List, "page_token: '" + first.next_page_token() + "'")->revision(), 2);
}

TEST_F(ListTest, ARareMatchIsFoundInOnePageByAnyOneFilter) {
  Do("step { id: 'z' kind: KIND_SUBMIT queue: 'q' tags { key: 'k' } parent: 'p' create_missing: "
     "true }");
  Do("cancel { id: 'z' }");
  ResolveMany("a", 25'000);
  for (const std::string filter :
       {"tags { key: 'k' }", "parent: 'p'", "queue: 'q'", "prefix: 'z'", "kind: KIND_SUBMIT",
        "stage: STAGE_SETTLED", "cause: CAUSE_CANCELLED", "state: STATE_REJECTED"}) {
    for (const char* sort : {"", " sort: SORT_NEWEST", " sort: SORT_OLDEST"}) {
      EXPECT_THAT(ListAll(filter + sort), ElementsAre("z")) << filter << sort;
      EXPECT_EQ(pages_, 1) << filter << sort;
    }
  }
}

TEST_F(ListTest, AMatchThatItsIndexFindsAmongManyOthersComesAfterShortPages) {
  v1::BatchRequest batch;
  for (int i = 0; i < 25'000; ++i) {
    *batch.add_operations() =
        Text<v1::Operation>(absl::StrCat("timer { id: 't", i, "' after {} tags { key: 'k' } }"));
    if (batch.operations_size() == 5'000)
      Call(&server::Service::Batch, std::exchange(batch, {})).value();
  }
  Do("join { id: 'z' kind: KIND_ALL tags { key: 'k' } }");
  EXPECT_THAT(ListAll("tags { key: 'k' } kind: KIND_ALL"), ElementsAre("z"));
  EXPECT_EQ(pages_, 2);
}

TEST_F(ListTest, APendingPromiseHasTheTimeWhenItWasMadeAndASettledOneWhenItSettled) {
  for (const char* id : {"c", "b", "a"}) {
    Create(id);
    scheduler_.Advance(seconds(10));
  }
  Resolve("c");
  EXPECT_THAT(ListAll("sort: SORT_OLDEST page_size: 1"), ElementsAre("b", "a", "c"));
  EXPECT_THAT(ListAll("sort: SORT_NEWEST page_size: 2"), ElementsAre("c", "a", "b"));
  const std::string made = ToText(Get("a").create_time());
  EXPECT_THAT(ListAll("since { " + made + " }"), ElementsAre("a", "c"));
  EXPECT_THAT(ListAll("until { " + made + " }"), ElementsAre("b"));
}

TEST_F(ListTest, APrefixIsListedByTimeAmongManyOtherPendingPromises) {
  std::vector<std::string> wide;
  wide.reserve(21'000);
  for (int i = 0; i < 21'000; ++i) wide.push_back(absl::StrCat("wide", i));
  Join(v1::KIND_ALL, "narrow/c", wide);
  Create("narrow/a");
  Create("narrow/b");
  wide.resize(3'000);
  for (std::string& id : wide) id.insert(0, "other");
  Join(v1::KIND_ALL, "other", wide);
  EXPECT_THAT(ListAll("prefix: 'narrow' sort: SORT_NEWEST page_size: 2"),
              ElementsAre("narrow/b", "narrow/a", "narrow/c"));
  EXPECT_EQ(pages_, 2);
  EXPECT_THAT(ListAll("prefix: 'narrow' sort: SORT_OLDEST page_size: 2"),
              ElementsAre("narrow/c", "narrow/a", "narrow/b"));
  EXPECT_EQ(ListAll("prefix: 'wide' sort: SORT_NEWEST").size(), 21'000);
}

TEST_F(ListTest, APageTokenIsGoodOnlyForItsOwnOrder) {
  ResolveMany("a", 2);
  for (const std::string sort : {"SORT_ID", "SORT_OLDEST"}) {
    const std::string token =
        Call(&server::Service::List, "page_size: 1 sort: " + sort)->next_page_token();
    EXPECT_THAT(Call(&server::Service::List, "sort: SORT_NEWEST page_token: '" + token + "'"),
                FailsWith(StatusCode::kInvalidArgument, "page_token"));
  }
}

TEST_F(ListTest, LargeValuesAreSpreadOverPages) {
  const std::vector<std::string> ids = ResolveMany("a", 10, std::string(1 << 20, 'x'));
  EXPECT_EQ(ListAll(""), ids);
  EXPECT_EQ(pages_, 4);
}

TEST_F(ListTest, AMadeUpPageTokenIsRefused) {
  for (const std::string token : {"!", "abcd", "eDp4"}) {
    EXPECT_THAT(Call(&server::Service::List, "page_token: '" + token + "'"),
                FailsWith(StatusCode::kInvalidArgument, "page_token"));
  }
}

TEST_F(ListTest, TheInputsOfAJoinComeInPages) {
  std::vector<std::string> inputs;
  inputs.reserve(10'000);
  for (int i = 0; i < 10'000; ++i) inputs.push_back(absl::StrCat(std::string(500, 'i'), i % 99));
  Join(v1::KIND_ALL, "j", inputs);
  std::vector<std::string> listed;
  auto request = Text<v1::ListInputsRequest>("id: 'j'");
  do {
    const v1::ListInputsResponse page = Call(&server::Service::ListInputs, request).value();
    listed.insert(listed.end(), page.inputs().begin(), page.inputs().end());
    request.set_page_token(page.next_page_token());
  } while (!request.page_token().empty());
  EXPECT_EQ(listed, inputs);
  EXPECT_THAT(Call(&server::Service::ListInputs, "id: '" + inputs[0] + "'"),
              FailsWith(StatusCode::kInvalidArgument, "not a join"));
}

}  // namespace
}  // namespace promised::test
