#include "tests/client/promisectl/ctl_fixture.h"

namespace promised::test {
namespace {

using ApplyTest = CtlFixture;

TEST_F(ApplyTest, GoesOnAfterFailuresAndExitsWithTheFirst) {
  const Finished run = server_.Ctl({"apply", "-"}, R"({"op":"create","id":"a"}
{"op":"resolve","id":"a","value":{"eur":30.10}}
{"op":"resolve","id":"a","value":"late"}

{"op":"get","id":"b"}
{"op":"get" "id":"a"}
{"op":"get","id":"a","wait":true}
{"op":"get","id":"a"}
)");
  EXPECT_THAT(
      Lines(run.out),
      ElementsAre(StartsWith(R"({"result":"applied","promise":{"id":"a")"),
                  HasSubstr(R"("value":{"eur":30.10})"), StartsWith(R"({"result":"conflict")"),
                  StartsWith(R"({"error":{"code":"NOT_FOUND","message":"line 5: )"),
                  HasSubstr(R"("INVALID_ARGUMENT","message":"line 6: invalid JSON)"),
                  HasSubstr(R"(line 7: unknown key \"wait\")"), StartsWith(R"({"promise":{)")));
  EXPECT_EQ(run.exit_code, 4);
  EXPECT_THAT(run.err, HasSubstr("7 operations, 4 failed; the first at line 3: conflict"));
}

TEST_F(ApplyTest, CarriesSelectionsAndQueuesAndOnlyADeleteThatSkipsIsAConflict) {
  const Finished run = server_.Ctl({"apply", "-"}, R"({"op":"queue","queue":"q","rate":"100/1m"}
{"op":"submit","id":"o/s","queue":"q","parent":"o","create":true,"hold":true}
{"op":"finally","id":"o/f","source":"o/s","queue":"q","parent":"o"}
{"op":"retry","id":"o/s"}
{"op":"retry","queue":"q"}
{"op":"cancel","prefix":"o"}
{"op":"delete","id":"o/f"}
{"op":"delete-namespace","name":"default"}
)");
  EXPECT_THAT(
      Lines(run.out),
      ElementsAre(StartsWith(R"({"result":"applied","queue":{"name":"q")"),
                  HasSubstr(R"("parent":"o")"), HasSubstr(R"("kind":"finally")"),
                  StartsWith(R"({"result":"duplicate")"), StartsWith(R"({"count":0,)"),
                  R"({"count":2,"skipped_count":1,"skipped":[{"id":"o/f","reason":"finally"}]})",
                  R"({"count":0,"skipped_count":1,"skipped":[{"id":"o/f","reason":"pending"}]})",
                  StartsWith(R"({"count":3,)")));
  EXPECT_EQ(run.exit_code, 4);
  EXPECT_THAT(run.err, HasSubstr("8 operations, 1 failed; the first at line 7: skipped \"o/f\""));
}

TEST_F(ApplyTest, NothingToDoIsDone) {
  for (const char* input : {"", "\n \n", "[]", "\xef\xbb\xbf [\n]\n"})
    EXPECT_EQ(Ok({"apply", "-"}, input), "");
}

TEST_F(ApplyTest, ABrokenArrayStopsAtItsLineAfterWhatCameBefore) {
  const std::string start = "[{\"op\":\"create\"}\n";
  const std::pair<std::string, const char*> cases[] = {
      {"", "line 2: invalid JSON: the array has no closing ]"},
      {"{\"op\":\"create\"}]", "line 2: invalid JSON: expected a comma"},
      {",\n]", "line 3: invalid JSON: a comma comes before the closing ]"},
      {",{\"op\":\"create}\n]", "line 2: invalid JSON: the operation that begins here"},
      {",7]", "line 2: invalid JSON: expected {"},
      {"]\n[]", "line 3: invalid JSON: unexpected text after the array"}};
  for (const auto& [rest, message] : cases) {
    const Finished run = server_.Ctl({"apply", "-"}, start + rest);
    EXPECT_THAT(Lines(run.out), ElementsAre(HasSubstr("applied"), HasSubstr(message)));
    EXPECT_EQ(run.exit_code, 2);
  }
}

TEST_F(ApplyTest, AnswersALineWhileItsInputIsStillOpen) {
  Process apply = server_.StartCtl({"apply", "-"}, {.keep_input_open = true});
  for (const std::string id : {"first", "second"}) {
    apply.Write(R"({"op":"create","id":")" + id + "\"}\n");
    ASSERT_TRUE(apply.AwaitOutput(id));
  }
  apply.CloseInput();
  EXPECT_EQ(apply.Wait(), 0);
}

TEST_F(ApplyTest, AnArrayMayBeLongerThanAnyRequest) {
  constexpr int kCount = 20'001;
  std::string input;
  for (int i = 1; i <= kCount; ++i) {
    input += i == 1 ? '[' : ',';
    input += R"({"op":"resolve","create":true,"id":")" + std::to_string(i) + R"(","value":")" +
             std::string(900, 'x') + "\"}";
  }
  const Words answers = Lines(Ok({"apply", "-"}, input + "]"));
  ASSERT_EQ(answers.size(), kCount);
  EXPECT_THAT(answers.back(),
              AllOf(HasSubstr(R"("id":"20001")"), HasSubstr(R"("revision":20001)")));
  EXPECT_EQ(Lines(Ok({"list"})).size(), kCount + 1);
}

TEST_F(ApplyTest, WithNoServerEveryOperationStillHasItsLine) {
  server_.Kill();
  const Finished run =
      Shell(R"(yes '{"op":"create"}' | head -5000 | promisectl apply - --retry-for 0s)");
  EXPECT_EQ(run.exit_code, 6);
  EXPECT_THAT(Lines(run.out),
              AllOf(testing::SizeIs(5000), testing::Each(HasSubstr("UNAVAILABLE"))));
}

}  // namespace
}  // namespace promised::test
