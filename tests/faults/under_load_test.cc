// Real servers go through faults under load, and a checker reads the history.

#include <cstdlib>
#include <functional>
#include <iostream>
#include <memory>

#include "tests/faults/cluster_fixture.h"
#include "tests/faults/commit_cutter.h"
#include "tests/faults/load.h"

namespace promised::test {
namespace {

class UnderLoadTest : public ClusterFixture {
 protected:
  // PROMISED_ROUNDS asks for more.
  static int Rounds(int usual) {
    const char* asked = std::getenv("PROMISED_ROUNDS");
    return asked != nullptr ? std::stoi(asked) : usual;
  }

  // `fault` is given the number of its round. Each round has new clients, since those that have
  // left a server do not go back, and a namespace of its own.
  void Endure(const std::vector<std::string>& addresses, int rounds,
              const std::function<void(int round, Load& load)>& fault) {
    std::size_t calls = 0;
    std::chrono::milliseconds longest{0};
    for (int round = 0; round < rounds && !HasFailure(); ++round) {
      Load load(addresses, "round" + std::to_string(round));
      ASSERT_TRUE(load.AwaitProgress());
      fault(round, load);
      ASSERT_TRUE(load.AwaitProgress());
      const History history = load.Finish();
      EXPECT_THAT(Breaches(history), testing::IsEmpty());
      EXPECT_GT(history.streams.front().size(), 50);
      calls += history.calls.size();
      longest = std::max(longest, load.longest_silence());
    }
    // The fence behind the lock would keep the history clean, but it must never be needed.
    for (const TestServer& server : servers_) {
      EXPECT_THAT(server.log(), testing::Not(testing::HasSubstr("without its lock")));
    }
    std::cout << rounds << " faults, " << calls << " calls; the longest recovery took "
              << longest.count() << " ms\n";
  }

  void KillEachServerInTurn() {
    Endure(Addresses(), Rounds(2), [this](int round, Load& load) {
      servers_[round % 2].Kill();
      EXPECT_TRUE(load.AwaitProgress());
      servers_[round % 2].Start();
    });
  }
};

TEST_F(UnderLoadTest, TheOnlyServerOnRocksDbIsKilled) {
  TestServer server;
  Endure({server.address()}, Rounds(3), [&](int, Load&) {
    server.Kill();
    server.Start();
  });
}

TEST_F(UnderLoadTest, AServerIsKilled) {
  StartTwoServers(postgres_.url());
  KillEachServerInTurn();
}

TEST_F(UnderLoadTest, AServerIsKilledBehindPgBouncer) {
  const TempFolder folder;
  const std::string address = UniqueAddress();
  const auto host_and_port = [](const std::string& both, const std::string& between) {
    return std::string(both).replace(both.find(':'), 1, between);
  };
  const std::string settings = folder.Write(
      "pgbouncer.ini",
      "[databases]\npostgres = user=test host=" + host_and_port(postgres_.address(), " port=") +
          "\n[pgbouncer]\npool_mode = transaction\ndefault_pool_size = 4\nauth_type = any\n"
          "unix_socket_dir =\nlisten_addr = " +
          host_and_port(address, "\nlisten_port = ") + "\n");
  const Process bouncer(AsUnprivileged(folder, {PROMISED_PGBOUNCER, settings}));
  ASSERT_TRUE(bouncer.AwaitError("process up"));
  StartTwoServers(TestPostgres::UrlOf(address));
  KillEachServerInTurn();
}

TEST_F(UnderLoadTest, AServerFreezesWhileItHoldsTheLock) {
  StartTwoServers(postgres_.url());
  Endure(Addresses(), Rounds(1), [this](int, Load& load) {
    ASSERT_TRUE(Eventually([&] {
      servers_[0].Thaw();
      EXPECT_TRUE(ClientOf(0).Status().ok());
      servers_[0].Freeze();
      return postgres_.Sql(
                 "select application_name from pg_locks join pg_stat_activity using (pid) "
                 "where locktype = 'advisory' and granted") == "server0";
    }));
    EXPECT_TRUE(load.AwaitProgress());
    servers_[0].Thaw();
  });
}

TEST_F(UnderLoadTest, AServersPathToPostgresFallsSilent) {
  CommitCutter path(postgres_.address());
  servers_.emplace_back(TestServerOptions{.postgres = TestPostgres::UrlOf(path.address())});
  servers_.emplace_back(TestServerOptions{.postgres = postgres_.url()});
  Endure(Addresses(), Rounds(1), [&](int, Load& load) {
    path.SetStalled(true);
    EXPECT_TRUE(load.AwaitProgress());
    path.SetStalled(false);
    EXPECT_TRUE(Eventually([&] { return ClientOf(0).Status().ok(); }));
  });
}

TEST_F(UnderLoadTest, PostgresRestarts) {
  StartTwoServers(postgres_.url());
  Endure(Addresses(), Rounds(2), [this](int, Load&) {
    postgres_.Crash();
    postgres_.Start();
  });
}

TEST_F(UnderLoadTest, AConnectionIsCutDuringCommit) {
  CommitCutter cutter(postgres_.address());
  StartTwoServers(TestPostgres::UrlOf(cutter.address()));
  Endure(Addresses(), Rounds(4), [&](int round, Load&) {
    EXPECT_TRUE(cutter.CutNext(round % 2 == 0 ? CommitCutter::Cut::kBeforeItsAnswer
                                              : CommitCutter::Cut::kBeforeItArrives));
  });
}

TEST_F(UnderLoadTest, ASynchronousStandbyIsPromoted) {
  const TestPostgres standby(&postgres_);
  StartTwoServers(TestPostgres::UrlOf(standby.address() + "," + postgres_.address()));
  Endure(Addresses(), 1, [&](int, Load&) {
    postgres_.Crash();
    standby.Sql("select pg_promote()");
  });
}

}  // namespace
}  // namespace promised::test
