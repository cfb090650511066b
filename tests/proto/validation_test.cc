#include "proto/rules/validation.h"

#include "proto/operations/operations.h"
#include "tests/proto/status_matchers.h"
#include "tests/proto/text_format.h"

namespace promised::api {
namespace {

using test::IsInvalid;
using test::IsOk;
using test::Text;

// `grow` makes one part of the request `start` as large as it is told.
template <typename Request = v1::Operation, typename Grow>
void ExpectLimit(std::size_t limit, const std::string& start, Grow grow) {
  const auto validate = [&](std::size_t size) {
    auto request = Text<Request>(start);
    grow(request, size);
    return Validate(request);
  };
  EXPECT_THAT(validate(limit), IsOk());
  EXPECT_THAT(validate(limit + 1), IsInvalid(std::to_string(limit)));
}

std::string Letters(std::size_t count) { return std::string(count, 'x'); }

absl::Status ValidateText(const std::string& text) { return Validate(Text<v1::Operation>(text)); }

TEST(ValidationTest, IdsKeysAndNamespacesHaveLimits) {
  ExpectLimit(512, "", [](auto& op, auto n) { op.mutable_create()->set_id(Letters(n)); });
  ExpectLimit(512, "", [](auto& op, auto n) { op.mutable_get()->set_id(Letters(n)); });
  ExpectLimit(512, "resolve { id: 'a' }",
              [](auto& op, auto n) { op.mutable_resolve()->set_adopt(Letters(n)); });
  ExpectLimit(512, "", [](auto& op, auto n) { op.mutable_create()->set_key(Letters(n)); });
  ExpectLimit(63, "", [](auto& op, auto n) { op.mutable_create()->set_namespace_(Letters(n)); });
  ExpectLimit<v1::ListRequest>(512, "", [](auto& list, auto n) { list.set_prefix(Letters(n)); });
}

TEST(ValidationTest, ARecordHasLimits) {
  const std::string record = "record { id: 'a' lease_token: 7 }";
  ExpectLimit(200'000, record, [](auto& op, auto n) { op.mutable_record()->set_position(n); });
  ExpectLimit(500, record, [](auto& op, auto n) {
    for (std::size_t i = 0; i < n; ++i) {
      v1::Action& action = *op.mutable_record()->add_actions();
      action.set_name(std::to_string(i));
      action.mutable_promise();
    }
  });
  const std::pair<std::string, const char*> cases[] = {
      {"", "lease_token is 0"},
      {"lease_token: 7 replay { dry_run: true }", "no lease token"},
      {"lease_token: 7 position: 1 replay {}", "position 0"},
      {"lease_token: 7 events { name: 'b' begins: 99 }", "unknown"},
      {"lease_token: 7 actions { name: 'b' }", "no request"},
      {"lease_token: 7 actions { name: 'b' step {} }", "attempt is 0"},
      {"lease_token: 7 actions { name: 'b' promise { parent: 'c' } }", "no id or parent"},
      {"lease_token: 7 actions { name: 'b' call { kind: KIND_THEN } }", "submit"},
      {"lease_token: 7 actions { name: 'b' promise {} } actions { name: 'b' promise {} }", "two"}};
  for (const auto& [fields, cause] : cases)
    EXPECT_THAT(ValidateText("record { id: 'a' " + fields + " }"), IsInvalid(cause)) << fields;
}

TEST(ValidationTest, ValuesHaveLimits) {
  ExpectLimit(8 << 20, "resolve { id: 'a' }", [](auto& op, auto n) {
    op.mutable_resolve()->mutable_value()->set_text(Letters(n));
  });
  ExpectLimit(8 << 20, "reject { id: 'a' }", [](auto& op, auto n) {
    op.mutable_reject()->mutable_reason()->mutable_blob()->set_data(Letters(n));
  });
  ExpectLimit(255, "cancel { id: 'a' }", [](auto& op, auto n) {
    op.mutable_cancel()->mutable_reason()->mutable_blob()->set_content_type(Letters(n));
  });
  ExpectLimit(256, "resolve { id: 'a' }", [](auto& op, auto n) {
    op.mutable_resolve()->mutable_value()->set_json(std::string(n, '[') + std::string(n, ']'));
  });
}

TEST(ValidationTest, TagsHaveLimits) {
  const auto tags = [](v1::Operation& op) -> auto& { return *op.mutable_create()->mutable_tags(); };
  ExpectLimit(32, "", [&](auto& op, auto n) {
    while (n-- > 0) tags(op)[std::to_string(n)];
  });
  ExpectLimit(128, "", [&](auto& op, auto n) { tags(op)[Letters(n)]; });
  ExpectLimit(512, "", [&](auto& op, auto n) { tags(op)["k"] = Letters(n); });
}

TEST(ValidationTest, ListsOfIdsAndOperationsHaveLimits) {
  ExpectLimit(100'000, "join { kind: KIND_ALL }", [](auto& op, auto n) {
    while (n-- > 0) op.mutable_join()->add_inputs("a");
  });
  ExpectLimit<v1::WatchRequest>(100'000, "", [](auto& watch, auto n) {
    while (n-- > 0) watch.add_ids("a");
  });
  ExpectLimit<v1::BatchRequest>(10'000, "", [](auto& batch, auto n) {
    while (n-- > 0) batch.add_operations();
  });
  ExpectLimit<v1::SessionRequest>(10'000, "", [](auto& session, auto n) {
    while (n-- > 0) session.add_calls();
  });
}

TEST(ValidationTest, DurationsAndTimesHaveLimits) {
  EXPECT_THAT(ValidateText("create { timeout { nanos: 1 } }"), IsOk());
  EXPECT_THAT(ValidateText("create { timeout {} }"), IsInvalid("more than zero"));
  EXPECT_THAT(ValidateText("timer { after {} }"), IsOk());
  EXPECT_THAT(ValidateText("timer { after { nanos: -1 } }"), IsInvalid("negative"));
  EXPECT_THAT(ValidateText("timer { after { seconds: 31536000000 } }"), IsOk());
  EXPECT_THAT(ValidateText("timer { after { seconds: 31536000000 nanos: 1 } }"),
              IsInvalid("365000"));
  EXPECT_THAT(ValidateText("timer { at {} }"), IsOk());
  EXPECT_THAT(ValidateText("timer { at { seconds: -1 } }"), IsInvalid("1970"));
  EXPECT_THAT(ValidateText("create { deadline { seconds: 253402300799 } }"), IsOk());
  EXPECT_THAT(ValidateText("create { deadline { seconds: 253402300800 } }"), IsInvalid("9999"));
}

TEST(ValidationTest, AMalformedOperationIsRefusedWithItsCause) {
  const std::pair<const char*, const char*> cases[] = {
      {"", "no request"},
      {"get {}", "id is empty"},
      {R"(get { id: "a\n" })", "control character"},
      {R"(get { id: "a\302\205" })", "control character"},
      {R"(get { id: "\377" })", "not UTF-8"},
      {"get { id: 'a' namespace: 'a/b' }", "A-Z a-z 0-9"},
      {"create { tags { key: '' } }", "tag key is empty"},
      {"create { tags { key: 'a=b' } }", R"(has an "=")"},
      {"timer {}", "needs `after` or `at`"},
      {"join { kind: KIND_TIMER }", "is not a join"},
      {"join { kind: KIND_RACE }", "at least one input"},
      {"join { kind: KIND_SOME }", "needs a count"},
      {"join { kind: KIND_ALL count: 1 }", "only a `some`"},
      {"join { kind: KIND_ALL inputs: ['a', ''] }", "inputs[1]"},
      {"join { kind: KIND_ALL id: 'j' inputs: 'j' }", "its own input"},
      {"resolve { id: 'a' value { json: '{' } }", "invalid JSON"},
      {"resolve { id: 'a' value { blob { data: '{' content_type: 'a/b+json' } } }", "invalid JSON"},
      {R"(resolve { id: 'a' value { text: "\377" } })", "not UTF-8"},
      {"resolve { id: 'a' value { list {} } }", "only the server"},
      {"resolve { id: 'a' value { blob { content_type: 'é/b' } } }", "printable ASCII"}};
  for (const auto& [text, cause] : cases) EXPECT_THAT(ValidateText(text), IsInvalid(cause)) << text;
}

TEST(ValidationTest, AMalformedReadIsRefusedWithItsCause) {
  EXPECT_THAT(Validate(Text<v1::WaitRequest>("id: 'a' max_wait { seconds: -1 }")),
              IsInvalid("max_wait"));
  EXPECT_THAT(Validate(Text<v1::WatchRequest>("ids: 'a' prefix: 'p'")), IsInvalid("not by both"));
  EXPECT_THAT(Validate(Text<v1::ListRequest>("state: 9")), IsInvalid("state 9"));
  EXPECT_THAT(Validate(v1::ReadValueRequest()), IsInvalid("revision is 0"));
  EXPECT_THAT(Validate(v1::ListInputsRequest()), IsInvalid("id is empty"));
  EXPECT_THAT(Validate(v1::ExplainRequest()), IsInvalid("id is empty"));
  EXPECT_THAT(Validate(Text<v1::StatusRequest>("namespace: ' '")), IsInvalid("namespace"));
}

TEST(ValidationTest, AnInnerNamespaceIsEmptyOrTheSame) {
  EXPECT_THAT(ValidateInnerNamespace("a", ""), IsOk());
  EXPECT_THAT(ValidateInnerNamespace("", "default"), IsOk());
  EXPECT_THAT(ValidateInnerNamespace("a", "default"), IsInvalid("differs"));
}

}  // namespace
}  // namespace promised::api
