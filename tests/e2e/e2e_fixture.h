#pragma once

#include <string>
#include <vector>

#include "gmock/gmock.h"
#include "tests/e2e/stock_client.h"
#include "tests/harness/server.h"
#include "tests/harness/text.h"

namespace promised::test {

using absl::StatusCode;
using testing::HasSubstr;

// A real server on a durable store.
class EndToEndTest : public testing::Test {
 protected:
  explicit EndToEndTest(std::vector<std::string> flags = {})
      : server_({.flags = std::move(flags)}) {}

  // Runs promisectl, which must succeed.
  std::string Ctl(std::vector<std::string> arguments) {
    const Finished finished = server_.Ctl(std::move(arguments));
    EXPECT_EQ(finished.exit_code, 0) << finished.err;
    return finished.out;
  }

  void Restart() {
    server_.Start();
    client_ = StockClient(server_.address());
  }

  [[nodiscard]] bool AwaitOpen(std::uint64_t waits, std::uint64_t streams = 0) {
    return Eventually([&] {
      const v1::StatusResponse status = client_.Status();
      return status.waits() == waits && status.streams() >= streams;
    });
  }

  TestServer server_;
  StockClient client_{server_.address()};
};

}  // namespace promised::test
