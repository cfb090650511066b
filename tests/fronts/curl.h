#pragma once

#include <ostream>
#include <string>
#include <vector>

#include "gmock/gmock.h"
#include "tests/harness/eventually.h"
#include "tests/harness/server.h"

namespace promised::test {

using testing::HasSubstr;
using testing::Not;
using Words = std::vector<std::string>;

struct Fetched {
  int status = 0;  // Zero if there was no response.
  std::string body;
};

inline std::ostream& operator<<(std::ostream& out, const Fetched& fetched) {
  return out << fetched.status << " " << fetched.body;
}

MATCHER_P2(Responds, status, text, "") {
  return arg.status == status && arg.body.find(text) != std::string::npos;
}

inline Words operator+(Words words, const Words& more) {
  words.insert(words.end(), more.begin(), more.end());
  return words;
}

inline Process StartCurl(const Words& arguments, std::string input = "") {
  return Process(Words{"curl", "-qsgN", "-w", "%{stderr}%{http_code}"} + arguments,
                 {.input = std::move(input)});
}

inline Fetched Finish(const Process& curl) {
  const Finished finished = curl.Finish();
  return {std::stoi(finished.err), finished.out};
}

inline Fetched Curl(const Words& arguments, std::string input = "") {
  return Finish(StartCurl(arguments, std::move(input)));
}

// What promisectl prints, which must succeed, less the last newline.
inline std::string Printed(const Finished& finished) {
  EXPECT_EQ(finished.exit_code, 0) << finished.err;
  return finished.out.substr(0, finished.out.find_last_not_of('\n') + 1);
}

inline std::string MakeToken(const std::string& file, const Words& flags) {
  return Printed(RunProgram(Words{kCtlProgram, "token", "test", "--tokens", file} + flags));
}

inline Words Bearer(const std::string& token) { return {"-H", "Authorization: Bearer " + token}; }

// Whether the metrics come to have this line.
inline bool AwaitMetric(const TestServer& server, const std::string& line, const Words& more = {}) {
  return Eventually([&] {
    const std::string text = Curl(more + Words{server.http_address() + "/metrics"}).body;
    return text.find("\npromised_" + line + "\n") != std::string::npos;
  });
}

}  // namespace promised::test
