// What a description cannot be made to show by the compiler.

#include <set>

#include "absl/strings/escaping.h"
#include "gmock/gmock.h"
#include "proto/operations/table.h"
#include "server/access/permissions.h"
#include "server/service/commands.h"
#include "tests/proto/text_format.h"

namespace promised::test {
namespace {

struct Sample {
  const char* operation;
  // What format 1 stores for it, in hexadecimal. It is empty if the operation stores no digest.
  const char* digest;
};

constexpr Sample kSamples[] = {
    {"create { id: 'a' }", "babba794dfaaae6215a83596307bc202"},
    {"create { id: 'a' key: 'k' timeout { seconds: 1 nanos: 1 } heartbeat { seconds: 2 } }",
     "58d3f5904eed91e965c0c724873496a5"},
    {"create { id: 'a' deadline { seconds: 9 nanos: 1999 } tags { key: 'z' } tags { key: 'é' "
     "value: '1' } }",
     "956c7a34519eaa6068a124e24e0a9074"},
    {"timer { id: 'a' after { seconds: 3 } }", "7db1a495e788ce72b79c66b2ec28e0c4"},
    {"timer { id: 'a' at { seconds: 3 } }", "35ee553b462d24d52df769ffa8d03966"},
    {"join { id: 'a' kind: KIND_ALL inputs: 'b' inputs: 'c' create_missing: true }",
     "355ac3acb81987a5fbee9c243b4f423e"},
    {"join { id: 'a' kind: KIND_SOME count: 1 inputs: 'b' cancel_losers: true }",
     "db2fa28640b16c486aa78b0eefe1a525"},
    {"step { id: 'a' kind: KIND_THEN source: 'b' queue: 'q' catch_queue: 'r' }",
     "841c2ce793e4ccc7be6ff51bb84de070"},
    {"step { id: 'a' kind: KIND_CATCH source: 'b' queue: 'q' max_attempts: 2 }",
     "928be89d10a79d0a595bd2e174938a19"},
    {"step { id: 'a' kind: KIND_FINALLY source: 'b' queue: 'q' lease { seconds: 1 } }",
     "637a79a7f170c433b2e56620449ebab1"},
    {"step { id: 'a' kind: KIND_SUBMIT queue: 'q' value { json: '1' } }",
     "898d9923d040235c41b87175e71623bf"},
    {"resolve { id: 'a' }", "ec78b4adb58bdfdf854aea63fd682264"},
    {"resolve { id: 'a' key: 'k' value { blob { data: 'x' } } }",
     "183a207a921148582324a403cde2822a"},
    {"resolve { id: 'a' adopt: 'b' }", "a382f54f74e55f1a7459c5a8135bf561"},
    {"reject { id: 'a' reason { text: 'no' } }", "880e809114af4cf50b327dab88896c9f"},
    {"cancel { id: 'a' reason { text: 'no' } }", "b628c5fa3fcc50686d3071a6fedd11cb"},
    {"complete { id: 'a' lease_token: 7 }", "5e1afd1d466491ce4551bef3c095aa34"},
    {"complete { id: 'a' lease_token: 7 value { text: 'v' } }", "3fb5b7ee2b91624721845c89bdc7f64d"},
    {"complete { id: 'a' lease_token: 7 reason { text: 'v' } }",
     "6d20c339092cb96e0a973a1f73254943"},
    {"complete { id: 'a' lease_token: 7 adopt: 'b' }", "316c75bb7317a39831eb8fba5ea76b9e"},
    {"complete { id: 'a' lease_token: 7 retry { failure: 'f' } }",
     "8498d85a4186f64648918942d8e00ffa"},
    {"complete { id: 'a' lease_token: 7 retry { after { seconds: 1 } } }",
     "1c0791c39d8470f1132ecf28e43bd0da"},
    {"heartbeat { id: 'a' }", ""},
    {"heartbeat { id: 'a' lease_token: 7 }", ""},
    {"get { id: 'a' }", ""},
};

struct NamedIds final : api::Needs {
  void Id(api::Right, std::string_view id) override { ids.emplace(id); }
  void Queue(api::Right, std::string_view) override {}
  void Task(std::string_view id) override {
    ids.emplace(id);
    names_task = true;
  }

  std::set<std::string> ids;
  bool names_task = false;
};

TEST(OperationTableTest, EveryOperationOfTheSchemaHasARowAMethodAndASample) {
  const auto& requests = *v1::Operation::descriptor()->oneof_decl(0);
  const auto& service = *v1::Operation::descriptor()->file()->service(0);
  std::set<int> rows;
  api::ForEachRow([&]<typename Op>(const api::Row<Op>& row) {
    SCOPED_TRACE(Op::kMethod);
    rows.insert(row.field);
    const auto* method = service.FindMethodByName(Op::kMethod);
    ASSERT_NE(method, nullptr);
    EXPECT_EQ(method->input_type(), Op::Request::descriptor());
    EXPECT_EQ(method->output_type(), Op::Response::descriptor());
    EXPECT_EQ(v1::Operation::descriptor()->FindFieldByNumber(row.field)->message_type(),
              Op::Request::descriptor());
  });
  EXPECT_EQ(rows.size(), requests.field_count());

  std::set<int> sampled;
  for (const Sample& sample : kSamples)
    sampled.insert(Text<v1::Operation>(sample.operation).request_case());
  EXPECT_EQ(sampled, rows);
}

TEST(OperationTableTest, DigestsAreThoseOfTheFirstRelease) {
  for (const Sample& sample : kSamples) {
    auto operation = Text<v1::Operation>(sample.operation);
    ASSERT_EQ(api::Validate(operation), absl::OkStatus());
    std::string stored;
    std::visit(
        [&](const auto& command) {
          if constexpr (requires { command.digest; })
            stored.assign(command.digest.begin(), command.digest.end());
        },
        server::ToCommand(operation));
    EXPECT_EQ(absl::BytesToHexString(stored), sample.digest) << sample.operation;
  }
}

TEST(OperationTableTest, TheEngineTouchesOnlyIdsThatAccessControlHasSeen) {
  const server::Grant confined({.rights = {api::Right::kAdmin}, .queues = {"q"}});
  for (const Sample& sample : kSamples) {
    SCOPED_TRACE(sample.operation);
    auto operation = Text<v1::Operation>(sample.operation);
    NamedIds needs;
    api::Require(operation, needs);

    engine::Command command = server::ToCommand(operation);
    confined.Confine(command);
    std::set<std::string> touched;
    bool checks_queue = false;
    std::visit(
        [&](const auto& any) {
          engine::ForEachId(any, [&](const std::string& id) { touched.insert(id); });
          if constexpr (requires { any.queues; }) checks_queue = any.queues != nullptr;
        },
        command);
    EXPECT_EQ(touched, needs.ids);
    EXPECT_EQ(checks_queue, needs.names_task);
  }
}

TEST(OperationTableTest, ReadingAllowsNoWriteAndNoRightAllowsAnUnknownOperation) {
  const server::Grant reader({.rights = {api::Right::kRead}});
  for (const Sample& sample : kSamples) {
    const auto operation = Text<v1::Operation>(sample.operation);
    EXPECT_EQ(server::Authorize(reader, "", operation).ok(),
              api::TypeOf(operation)->effect == api::Effect::kReads)
        << sample.operation;
  }
  const server::Grant scoped_admin({.rights = {api::Right::kAdmin}, .namespaces = {"default"}});
  EXPECT_TRUE(absl::IsPermissionDenied(server::Authorize(scoped_admin, "", v1::Operation())));
}

}  // namespace
}  // namespace promised::test
