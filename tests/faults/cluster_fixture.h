#pragma once

#include <deque>
#include <string>
#include <vector>

#include "gmock/gmock.h"
#include "promised/blocking_client.h"
#include "tests/harness/eventually.h"
#include "tests/harness/postgres.h"
#include "tests/harness/server.h"

namespace promised::test {

// A PostgreSQL, and any number of servers on it.
class ClusterFixture : public testing::Test {
 protected:
  // PostgreSQL knows their connections as "server0" and "server1".
  void StartTwoServers(const std::string& url, const std::vector<std::string>& flags = {}) {
    for (const char* name : {"server0", "server1"}) {
      servers_.emplace_back(
          TestServerOptions{.postgres = url + "?application_name=" + name, .flags = flags});
    }
  }

  std::vector<std::string> Addresses() const {
    return {servers_[0].address(), servers_[1].address()};
  }
  BlockingClient ClientOf(int server, const std::string& name = "default") const {
    return BlockingClient({.servers = {servers_[server].address()}, .namespace_name = name});
  }

  TestPostgres postgres_;
  std::deque<TestServer> servers_;
};

}  // namespace promised::test
