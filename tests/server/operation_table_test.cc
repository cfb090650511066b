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

// These use what format 1 did not have. No two have the same digest, unless neither stores one.
constexpr const char* kLaterSamples[] = {
    "create { id: 'a' parent: 'p' }",
    "create { id: 'p/a' parent: 'p2' lease_token: 7 create_missing: true }",
    "timer { id: 'a' after { seconds: 3 } parent: 'p' }",
    "join { id: 'a' kind: KIND_ALL inputs: 'b' parent: 'p' }",
    "step { id: 'a' kind: KIND_SUBMIT queue: 'q' }",
    "step { id: 'a' kind: KIND_SUBMIT queue: 'q' parent: 'p' }",
    "step { id: 'a' kind: KIND_SUBMIT queue: 'q' value {blob {content_type: 'parent' data: 'p'}} }",
    "step { id: 'a' kind: KIND_SUBMIT queue: 'q' hold: true }",
    "step { id: 'a' kind: KIND_SUBMIT queue: 'q' attempt_timeout { seconds: 1 } }",
    "step { id: 'a' kind: KIND_SUBMIT queue: 'q' backoff { seconds: 1 } }",
    "step { id: 'a' kind: KIND_SUBMIT queue: 'q' max_backoff { seconds: 1 } }",
    "step { id: 'a' kind: KIND_SUBMIT queue: 'q' after { seconds: 1 } }",
    "step { id: 'a' kind: KIND_SUBMIT queue: 'q' at { seconds: 1 } }",
    "resolve { id: 'a' parent: 'p' create_missing: true }",
    "resolve { id: 'a' adopt: 'b' parent: 'p' lease_token: 7 }",
    "reject { id: 'a' parent: 'p' lease_token: 7 }",
    "cancel { id: 'a' parent: 'p' lease_token: 7 }",
    "complete { id: 'a' lease_token: 7 postpone {} }",
    "complete { id: 'a' lease_token: 7 postpone { seconds: 1 } }",
    "complete { id: 'a' lease_token: 7 suspend { ids: 'b' } }",
    "complete { id: 'a' lease_token: 7 suspend { ids: ['b', 'c'] } }",
    "retry { id: 'a' key: 'k' }",
    "cancel_many { selector { prefix: 'a' } }",
    "retry_many { selector { queue: 'q' } }",
    "delete { selector { ids: 'a' } }",
    "delete_namespace { name: 'default' }",
    "configure_queue { queue: 'q' paused: true }",
    "heartbeat { id: 'a' lease_token: 7 extend { seconds: 1 } }",
    "rotate_key { grace {} key: 'k' }",
    "rotate_key { grace { seconds: 1 } key: 'k' }",
    "complete { id: 'a' lease_token: 7 suspend { after_revision: 0 } }",
    "record { id: 'a' lease_token: 7 actions { name: 'b' step { attempt: 1 undo: true } } }",
    "record { id: 'a' lease_token: 7 actions { name: 'b' wait { id: 'c' } } }",
    "announce { queue: 'q' version: 1 }",
    "move { id: 'a' version: 1 }",
    "complete { id: 'a' lease_token: 7 restart {} }",
    "complete { id: 'a' lease_token: 7 restart { text: 'v' } }",
    "record { id: 'a' lease_token: 7 actions { name: 'b' take { topic: 't' } } }",
    "record {id: 'a' lease_token: 7 actions {name: 'b' start {id: 'c' kind: 11 queue: 'q'}}}",
    "send { id: 'a' topic: 't' }",
    "send { id: 'a' topic: 't' ask: true start { kind: KIND_SUBMIT queue: 'q' parent: 'p' } }",
    "send { id: 'a' topic: 't' value { text: 'v' } lease_token: 7 }",
    "step { id: 'a' kind: KIND_SUBMIT queue: 'q' group: 'g' }",
    "step { id: 'a' kind: KIND_SUBMIT queue: 'q' priority: -1 }",
    "set_schedule { id: 'a' cron: '@daily' submit { kind: 11 queue: 'q' } }",
    "set_schedule { id: 'a' cron: '@daily' submit { kind: 11 queue: 'r' } }",
    "set_schedule { id: 'a' cron: '@daily' submit { kind: 11 queue: 'q' min_version: 2 } }",
    "set_schedule { id: 'a' cron: '@daily' submit { kind: 11 queue: 'q' } zone: 'Asia/Tokyo' }",
    "set_schedule { id: 'a' cron: '@daily' submit { kind: 11 queue: 'q' } overlap: 2 }",
    "set_schedule { id: 'a' cron: '@daily' submit { kind: 11 queue: 'q' } catch_up: 2 }",
    "set_schedule { id: 'a' cron: '@daily' submit { kind: 11 queue: 'q' } jitter { nanos: 1 } }",
    "set_schedule { id: 'a' every { seconds: 1 } submit { kind: 11 queue: 'q' } }",
    "control_schedule { id: 'a' key: 'k' run {} }",
    "control_schedule { id: 'a' key: 'k' paused: true }",
    "control_schedule { id: 'a' key: 'k' backfill { from {} until { seconds: 1 } } }",
};

std::vector<v1::Operation> AllSamples() {
  std::vector<v1::Operation> all;
  for (const Sample& sample : kSamples) all.push_back(Text<v1::Operation>(sample.operation));
  for (const char* sample : kLaterSamples) all.push_back(Text<v1::Operation>(sample));
  return all;
}

std::string StoredDigest(v1::Operation operation) {
  EXPECT_EQ(api::Validate(operation), absl::OkStatus());
  std::string stored;
  std::visit(
      [&](const auto& command) {
        if constexpr (requires { command.digest; })
          stored.assign(command.digest.begin(), command.digest.end());
      },
      server::ToCommand(operation));
  return absl::BytesToHexString(stored);
}

struct NamedIds final : api::Needs {
  void Id(api::Right, std::string_view id) override { ids.emplace(id); }
  void Queue(api::Right, std::string_view) override {}
  void Task(std::string_view id) override {
    ids.emplace(id);
    names_task = true;
  }

  void UnderLease(std::string_view, api::Right, std::string_view id) override { ids.emplace(id); }
  void Selected(api::Right, const v1::Selector&) override { selects = true; }
  void WholeNamespace(api::Right) override {}

  std::set<std::string> ids;
  bool names_task = false;
  bool selects = false;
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
  for (const v1::Operation& operation : AllSamples()) sampled.insert(operation.request_case());
  EXPECT_EQ(sampled, rows);
}

TEST(OperationTableTest, DigestsAreThoseOfTheFirstRelease) {
  for (const Sample& sample : kSamples) {
    EXPECT_EQ(StoredDigest(Text<v1::Operation>(sample.operation)), sample.digest)
        << sample.operation;
  }
}

TEST(OperationTableTest, EachLaterFieldOfAWritesContentChangesItsDigest) {
  std::set<std::string> digests;
  for (const char* sample : kLaterSamples) {
    const std::string digest = StoredDigest(Text<v1::Operation>(sample));
    EXPECT_TRUE(digest.empty() || digests.insert(digest).second) << sample;
  }
  EXPECT_EQ(
      StoredDigest(Text<v1::Operation>("create { id: 'a' parent: 'p' lease_token: 7 }")),
      StoredDigest(Text<v1::Operation>("create { id: 'a' parent: 'p' create_missing: true }")));
}

TEST(OperationTableTest, TheEngineTouchesOnlyIdsThatAccessControlHasSeen) {
  const server::Grant confined({.rights = {api::Right::kAdmin}, .queues = {"q"}});
  for (v1::Operation& operation : AllSamples()) {
    SCOPED_TRACE(operation.ShortDebugString());
    NamedIds needs;
    api::Require(operation, needs);

    engine::Command command = server::ToCommand(operation);
    confined.Confine(command);
    std::set<std::string> touched;
    bool checks_queue = false;
    bool narrowed = false;
    std::visit(
        [&](const auto& any) {
          engine::ForEachId(any, [&](const std::string& id) { touched.insert(id); });
          if constexpr (requires { any.queues; }) checks_queue = any.queues != nullptr;
          if constexpr (requires { any.selector; }) narrowed = any.selector.scope.empty();
        },
        command);
    // A lease lends its worker the ids below the run's, and the server picks those of a Record.
    if (std::holds_alternative<engine::Write>(command)) {
      const std::string lent = std::get<engine::Write>(command).run + "/";
      std::erase_if(touched, [&](const std::string& id) { return id.starts_with(lent); });
    }
    // It also picks these ids, which stand for no promise that the request could name.
    if (const auto* send = std::get_if<engine::Send>(&command)) {
      touched.erase(send->item_id);
      touched.erase(send->ask_id);
    }
    if (operation.complete().has_restart()) touched.erase("a/#restart7");
    EXPECT_EQ(touched, needs.ids);
    EXPECT_EQ(checks_queue, needs.names_task);
    EXPECT_EQ(narrowed, needs.selects);
  }
}

TEST(OperationTableTest, ReadingAllowsNoWriteAndNoRightAllowsAnUnknownOperation) {
  const server::Grant reader({.rights = {api::Right::kRead}});
  for (const v1::Operation& operation : AllSamples()) {
    EXPECT_EQ(server::Authorize(reader, "", operation).ok(),
              api::TypeOf(operation)->effect == api::Effect::kReads)
        << operation.ShortDebugString();
  }
  const server::Grant scoped_admin({.rights = {api::Right::kAdmin}, .namespaces = {"default"}});
  EXPECT_TRUE(absl::IsPermissionDenied(server::Authorize(scoped_admin, "", v1::Operation())));
}

}  // namespace
}  // namespace promised::test
