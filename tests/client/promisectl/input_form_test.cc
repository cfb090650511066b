#include <map>

#include "absl/strings/str_replace.h"
#include "tests/client/promisectl/ctl_fixture.h"

namespace promised::test {
namespace {

class InputFormTest : public CtlFixture {
 protected:
  std::string Convert(const std::string& text, const char* encoding) const {
    return RunProgram({"iconv", "-f", "UTF-8", "-t", encoding}, text).out;
  }

  // `text` as other programs save it, by the name of the form.
  std::map<std::string, std::string> FormsOf(const std::string& text) const {
    const std::string mark = "\xef\xbb\xbf";
    const std::string windows = absl::StrReplaceAll(text, {{"\n", "\r\n"}});
    std::map<std::string, std::string> forms = {
        {"plain", text},
        {"bom", mark + text},
        {"bom-on-each-line", mark + absl::StrReplaceAll(text, {{"\n", "\n" + mark}})},
        {"crlf", windows},
        {"cr", absl::StrReplaceAll(text, {{"\n", "\r"}})},
        {"blanks", "\n" + absl::StrReplaceAll(text, {{"\n", " \t\n \n  "}})},
        {"no-final-newline", text.substr(0, text.size() - 1)}};
    for (const char* encoding : {"UTF-16LE", "UTF-16BE", "UTF-32LE", "UTF-32BE"}) {
      forms[encoding] = Convert(text, encoding);
      forms[std::string(encoding) + "-bom"] = Convert(mark + windows, encoding);
    }
    return forms;
  }

  // Each form is applied in a namespace of its own.
  void ExpectEveryFormToApply(const std::string& text) const {
    for (const auto& [name, bytes] : FormsOf(text)) {
      EXPECT_THAT(Lines(Ok({"apply", folder_.Write(name, bytes), "-n", name})),
                  ElementsAre(HasSubstr(R"("id":"é😀")"), HasSubstr(R"("value":[{"a":"]},\""}])")))
          << name;
    }
  }
};

TEST_F(InputFormTest, JsonLinesApplyInEveryForm) {
  ExpectEveryFormToApply(R"({"op":"resolve","id":"é😀","value":{"a":"]},\""},"create":true}
{
  "op": "all", "inputs": ["é😀"]
}
)");
}

TEST_F(InputFormTest, AnArrayAppliesInEveryForm) {
  ExpectEveryFormToApply(R"([
  {"op": "resolve", "id": "é😀", "create": true,
   "value": {"a": "]},\""}},
  {"op": "all", "inputs": ["é😀"]}
]
)");
}

TEST_F(InputFormTest, IdListsJoinInEveryForm) {
  for (const char* id : {"first", "a b", "é😀"}) Ok({"resolve", id, id, "--create"});
  for (const auto& [name, bytes] : FormsOf("a b\né😀\n")) {
    EXPECT_EQ(Ok({"all", "first", "--from-file", "-", "--wait"}, bytes),
              "[\"first\",\"a b\",\"é😀\"]\n")
        << name;
  }
}

TEST_F(InputFormTest, CharactersAndLineEndsMayStraddleReads) {
  std::string ids;
  for (int i = 0; i < 40'000; ++i) ids += "a😀\r\n";
  const std::string path = folder_.Write("ids", Convert(ids + "\x01", "UTF-16LE"));
  ExpectFailure({"all", "--from-file", path}, 2,
                "line 40001: id \"\\x01\" has a control character");
}

TEST_F(InputFormTest, AnEncodingThatCannotBeToldIsRefusedWithItsLine) {
  const Words join = {"all", "--from-file", "-", "--create"};
  ExpectFailure(join, 2, "standard input, line 2: the text is not UTF-8", "a\ncaf\xe9\n");
  ExpectFailure(join, 2, "line 2: the text began as UTF-16", Convert("a\nb", "UTF-16LE") + "c");
  ExpectFailure(join, 2, "line 2: the text began as UTF-16",
                Convert("a\n", "UTF-16BE") + "\xdc\x01");
  EXPECT_THAT(server_.Ctl({"apply", "-"}, "\n{\"op\":\"create\",\"id\":\"caf\xe9\"}").out,
              HasSubstr("line 2: the text is not UTF-8"));
}

TEST_F(InputFormTest, AnEmptyIdListIsPointedOut) {
  const Finished run = server_.Ctl({"all", "--from-file", "-", "--wait"}, "\n");
  EXPECT_EQ(run.out, "[]\n");
  EXPECT_THAT(run.err, HasSubstr("standard input has no ids"));
}

TEST_F(InputFormTest, AValueFromAFileStaysByteForByteInEveryForm) {
  for (const auto& [name, bytes] : FormsOf("a b\né😀\n")) {
    Ok({"resolve", name, "--create", "--file", folder_.Write(name, bytes)});
    EXPECT_EQ(Ok({"wait", name}), bytes) << name;
  }
}

TEST_F(InputFormTest, AnIdListHoldsAtMostAHundredThousand) {
  EXPECT_EQ(Shell("seq 100000 | promisectl all --from-file - --create --id j").out, "j\n");
  EXPECT_THAT(Shell("seq 100001 | promisectl all --from-file - --create").err,
              HasSubstr("line 100001: there are more ids than the limit of 100000"));
}

}  // namespace
}  // namespace promised::test
