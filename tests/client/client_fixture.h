#pragma once

#include <string>
#include <utility>
#include <vector>

#include "gmock/gmock.h"
#include "promised/blocking_client.h"
#include "promised/pipeline.h"
#include "tests/harness/eventually.h"
#include "tests/harness/server.h"
#include "tests/proto/status_matchers.h"

namespace promised::test {

using absl::StatusCode;
using Ids = std::vector<std::string>;

// Patient enough for a server that restarts on a loaded machine.
inline ClientOptions OptionsFor(Ids servers,
                                absl::Duration retry_for = absl::FromChrono(kPatience)) {
  return {.servers = std::move(servers), .retry_for = retry_for};
}

// "prefix0" and so on.
inline Ids Numbered(const std::string& prefix, int count) {
  Ids ids;
  ids.reserve(count);
  for (int i = 0; i < count; ++i) ids.push_back(prefix + std::to_string(i));
  return ids;
}

// A real server, and a blocking client of it.
class ClientFixture : public testing::Test {
 protected:
  explicit ClientFixture(TestServerOptions options = {.in_memory = true})
      : server_(std::move(options)) {}

  ClientOptions Options() const { return OptionsFor({server_.address()}); }

  // Throws if one fails.
  void ApplyAll(const std::vector<Operation>& operations) const {
    Pipeline pipeline(blocking_);
    for (const Operation& operation : operations) {
      while (pipeline.full()) pipeline.Pop()->value();
      pipeline.Push(operation);
    }
    pipeline.Close();
    while (const auto answer = pipeline.Pop()) answer->value();
  }

  // Makes a fulfilled deferred.
  void Fulfil(const std::string& id, const Value& value = {}) const {
    ApplyAll({Operation::Resolve(id, value, SettleOptions().CreateMissing())});
  }

  bool ServerHoldsWaits(std::uint64_t count) const {
    return Eventually([&] { return blocking_.Status().value().waits == count; });
  }

  TestServer server_;
  const BlockingClient blocking_{Options()};
};

}  // namespace promised::test
