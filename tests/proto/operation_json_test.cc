#include "proto/operations/operations.h"

#include "tests/proto/status_matchers.h"
#include "tests/proto/text_format.h"

namespace promised::api {
namespace {

using test::IsInvalid;

void ExpectOperation(const std::string& json, const std::string& text) {
  const absl::StatusOr<v1::Operation> parsed = ParseOperation(json);
  ASSERT_THAT(parsed, test::IsOk()) << json;
  EXPECT_EQ(parsed->DebugString(), test::Text<v1::Operation>(text).DebugString());
}

TEST(OperationJsonTest, ReadsEveryOperation) {
  ExpectOperation(R"({"op":"create","id":"a","timeout":"5s","tags":{"team":"pay"},"key":"k"})",
                  "create { id: 'a' timeout { seconds: 5 } tags { key: 'team' value: 'pay' }"
                  " key: 'k' }");
  ExpectOperation(R"({"after":"1m","deadline":"1970-01-01T00:00:09Z","op":"timer"})",
                  "timer { after { seconds: 60 } deadline { seconds: 9 } }");
  ExpectOperation(R"({"op":"some","count":2,"inputs":["a","b"],"create":true})",
                  "join { kind: KIND_SOME count: 2 inputs: ['a', 'b'] create_missing: true }");
  ExpectOperation(R"({"op":"all-settled","inputs":[],"cancel_losers":true})",
                  "join { kind: KIND_ALL_SETTLED cancel_losers: true }");
  ExpectOperation(R"({"op":"race","inputs":["a"],"cancel-losers":true})",
                  "join { kind: KIND_RACE inputs: 'a' cancel_losers: true }");
  ExpectOperation(R"({"op":"resolve","id":"b","from":"a","create":true})",
                  "resolve { id: 'b' adopt: 'a' create_missing: true }");
  ExpectOperation(R"({"op":"reject","id":"c","reason":"no"})",
                  "reject { id: 'c' reason { text: 'no' } }");
  ExpectOperation(R"({"op":"cancel","id":"c"})", "cancel { id: 'c' }");
  ExpectOperation(
      R"({"op":"then","source":"a","queue":"q","catch-queue":"c","attempts":2})",
      "step { kind: KIND_THEN source: 'a' queue: 'q' catch_queue: 'c' max_attempts: 2 }");
  ExpectOperation(
      R"({"op":"submit","queue":"q","value":[1],"lease":"2s"})",
      "step { kind: KIND_SUBMIT queue: 'q' value { json: '[1]' } lease { seconds: 2 } }");
  ExpectOperation(R"({"op":"create","heartbeat":"2s"})", "create { heartbeat { seconds: 2 } }");
  ExpectOperation(R"({"op":"heartbeat","id":"a","interval":"2s","create":true})",
                  "heartbeat { id: 'a' interval { seconds: 2 } create_missing: true }");
  ExpectOperation(R"({"op":"get","id":"j"})", "get { id: 'j' include_input: true }");
}

TEST(OperationJsonTest, ReadsTheOperationsOfRuns) {
  ExpectOperation(
      R"({"op":"record","id":"r","lease_token":7,"position":2,"hand_over_after":0,
          "events":[{"name":"a","begins":"step"},{"name":"a"}],"actions":[
          {"name":"a","redo":1,"step":{"undo":true,"elapsed":"1s","value":1}},
          {"name":"b","step":{"attempt":2,"retry":"f","after":"2s","timed_out":true}},
          {"name":"c","id":"r/c","step":{"reject":"no","error_name":"E","error_code":"C"}},
          {"name":"d","sleep":{"after":"3s"}},{"name":"e","promise":{"timeout":"4s"}},
          {"name":"f","wait":{"id":"x","must_exist":true}},
          {"name":"g","call":{"queue":"q","min_version":2}}]})",
      R"(record { id: 'r' lease_token: 7 position: 2 hand_over_after: 0
          events { name: 'a' begins: OPERATION_TYPE_STEP } events { name: 'a' }
          actions { name: 'a' redo: 1
                    step { attempt: 1 undo: true elapsed { seconds: 1 } value { json: '1' } } }
          actions { name: 'b' step { attempt: 2 retry { failure: 'f' after { seconds: 2 } }
                                     timed_out: true } }
          actions { name: 'c' id: 'r/c'
                    step { attempt: 1 reason { text: 'no' } error { name: 'E' code: 'C' } } }
          actions { name: 'd' sleep { after { seconds: 3 } } }
          actions { name: 'e' promise { timeout { seconds: 4 } } }
          actions { name: 'f' wait { id: 'x' must_exist: true } }
          actions { name: 'g' call { kind: KIND_SUBMIT queue: 'q' min_version: 2 } } })");
  ExpectOperation(R"({"op":"record","id":"r","replay":{"ended":true,"dry_run":true}})",
                  "record { id: 'r' replay { ended: true dry_run: true } }");
  ExpectOperation(R"({"op":"complete","id":"r","lease_token":7,"after_revision":0})",
                  "complete { id: 'r' lease_token: 7 suspend { after_revision: 0 } }");
  ExpectOperation(R"({"op":"complete","id":"r","lease_token":7,"reject":"no","failed":["a"]})",
                  "complete { id: 'r' lease_token: 7 reason { text: 'no' } failed: 'a' }");
  ExpectOperation(R"({"op":"retry","id":"r","from":"a"})", "retry { id: 'r' from: 'a' }");
  ExpectOperation(R"({"op":"announce","queue":"q","version":2,"name":"w","leaving":true})",
                  "announce { queue: 'q' version: 2 worker: 'w' leaving: true }");
  ExpectOperation(R"({"op":"move","id":"r","version":3})", "move { id: 'r' version: 3 }");
}

TEST(OperationJsonTest, AStringIsTextAndAnyOtherValueIsJsonUnlessTyped) {
  const auto expect = [](const std::string& members, const std::string& value) {
    ExpectOperation(R"({"op":"resolve","id":"a",)" + members + "}",
                    "resolve { id: 'a' value { " + value + " } }");
  };
  expect(R"("value":"007")", "text: '007'");
  expect(R"("value":1.10)", "json: '1.10'");
  expect(R"("value":null)", "json: 'null'");
  expect(R"("value":"[1]","type":"json")", "json: '[1]'");
  expect(R"("value":"a,b","type":"text/csv")", "blob { data: 'a,b' content_type: 'text/csv' }");
}

TEST(OperationJsonTest, AnErrorNamesTheKeyAndTheCause) {
  const std::pair<const char*, const char*> cases[] = {
      {R"({"id":"a"})", R"("op" is missing)"},
      {R"({"op":"make"})", R"(unknown op "make")"},
      {R"({"op":"get"})", R"("id" is missing)"},
      {R"({"op":"get","ID":"a"})", R"(unknown key "ID"; "get" takes op, id)"},
      {R"({"op":"get","id":7})", R"("id": expected a string in double quotes, but got 7)"},
      {R"({"op":"get","id":"a","id":"b"})", R"("id" comes twice)"},
      {R"({"op":"create","id":""})", "expected an id"},
      {R"({"op":"create","timeout":5})", R"("timeout": expected a string with a unit)"},
      {R"({"op":"create","timeout":"5s","deadline":"2030-01-01T00:00:00Z"})", "not both"},
      {R"({"op":"create","tags":{"n":1}})", R"("tags": expected a string)"},
      {R"({"op":"submit","queue":"q","attempts":0})", "needs at least 1"},
      {R"({"op":"catch","queue":"q"})", R"("source" is missing)"},
      {R"({"op":"all"})", R"("inputs" is missing)"},
      {R"({"op":"all","inputs":[],"count":1})", R"(unknown key "count")"},
      {R"({"op":"some","inputs":[],"count":-1})", "expected a whole number"},
      {R"({"op":"some","inputs":[],"count":4294967296})", "expected a whole number"},
      {R"({"op":"resolve","id":"a","value":1,"from":"b"})", "not both"},
      {R"({"op":"resolve","id":"a","value":1,"type":"text"})", "expected a string"},
      {R"({"op":"resolve","id":"a","value":"x","type":"png"})", R"("png" is not a type)"},
      {R"({"op":"resolve","id":"a","create":"yes"})", "expected true or false"},
      {R"({"op":"move","id":"a"})", R"("version" is missing)"},
      {R"({"op":"record","id":"a","events":[{"name":"b","begins":"nap"}]})", "nap"},
      {R"({"op":"record","id":"a","actions":[{"name":"b","step":{},"promise":{}}]})", "not both"},
      {R"({"op":"get","id":"a",})", "invalid JSON"}};
  for (const auto& [json, cause] : cases)
    EXPECT_THAT(ParseOperation(json), IsInvalid(cause)) << json;
}

}  // namespace
}  // namespace promised::api
