// PostgreSQL as others run it: with standbys, limits, locks and settings of their own.

#include <algorithm>
#include <deque>

#include "tests/deployment/probes.h"
#include "tests/harness/text.h"

namespace promised::test {
namespace {

class PostgresTest : public testing::Test {
 protected:
  TestServer& Start(const Words& flags = {}, const std::string& url = "") {
    return server_.emplace(TestServerOptions{
        .postgres = url.empty() ? postgres_.url() : url, .flags = flags, .http = true});
  }

  // Runs a command in many namespaces at once, and returns how many times it failed. Nothing is
  // tried again, since that would hide a call that the server had failed.
  int FailuresIn(int namespaces, const Words& words) {
    std::deque<Process> callers;
    for (int i = 0; i < namespaces; ++i) {
      callers.push_back(
          server_->StartCtl(Words{"-n", absl::StrCat("n", i), "--retry-for", "0s"} + words));
    }
    return std::ranges::count_if(callers, [](const Process& each) { return each.Wait() != 0; });
  }

  int Backends(const std::string& condition = "true") const {
    return std::stoi(postgres_.Sql(
        "select count(*) from pg_stat_activity where application_name = 'promised' and " +
        condition));
  }

  // Loses the standby, and makes a write visible that only the primary holds.
  void StrandAWrite(const std::string& how) {
    TestPostgres standby(&postgres_);
    const TestServer& server = Start();
    const TestServer other({.postgres = postgres_.url()});
    Printed(server.Ctl({"create", "a"}));
    standby.Crash();
    const Process writer = server.StartCtl({"resolve", "a", "1", "--retry-for", "2s"});
    ASSERT_TRUE(Eventually([&] {
      return !postgres_
                  .Sql("select " + how +
                       "(pid) from pg_stat_activity join pg_locks using (pid) "
                       "where wait_event = 'SyncRep' and locktype = 'advisory'")
                  .empty();
    }));
    ASSERT_TRUE(Eventually(
        [&] { return postgres_.Sql("select commits from promised.namespaces") == "2"; }));
    EXPECT_EQ(other.Ctl({"get", "a", "--retry-for", "0s"}).exit_code, 6);
    ASSERT_EQ(writer.Wait(), 6);
    ExpectNotReady(server, "synchronous standby");

    standby.Start();
    ExpectToRecover(server);
    EXPECT_THAT(Printed(server.Ctl({"resolve", "a", "1", "--json"})), HasSubstr("duplicate"));
  }

  // Fills the database with what the release of a format stored.
  void Restore(const std::string& format) const {
    Process psql =
        postgres_.StartSql(RunProgram({"zcat", PROMISED_SOURCE_DIR "/tests/compatibility/" +
                                                   format + "/postgres.sql.gz"})
                               .out);
    psql.CloseInput();
    ASSERT_EQ(psql.Wait(), 0) << psql.err();
  }

  TestPostgres postgres_;
  std::optional<TestServer> server_;
};

TEST_F(PostgresTest, ACancelledWaitForAStandbyIsNoAcknowledgement) {
  StrandAWrite("pg_cancel_backend");
}

TEST_F(PostgresTest, ACommitWhoseBackendWasEndedIsNotShownWithoutAStandby) {
  StrandAWrite("pg_terminate_backend");
}

TEST_F(PostgresTest, InheritedSettingsChangeNothing) {
  // PostgreSQL 16 renamed it.
  const std::string parallel = postgres_.Sql(
      "select name || ' = on' from pg_settings "
      "where name in ('force_parallel_mode', 'debug_parallel_query')");
  for (const char* setting :
       {"statement_timeout = 200", "lock_timeout = 1", "idle_in_transaction_session_timeout = 1",
        "idle_session_timeout = 300", "default_transaction_isolation = serializable",
        "enable_indexscan = off", "enable_nestloop = off", "work_mem = 64", "exit_on_error = on",
        parallel.c_str(), "search_path = ''", "client_encoding = latin1"}) {
    postgres_.Sql("alter role all set " + std::string(setting) +
                  "; alter role test set statement_timeout = 0");
  }
  postgres_.Sql("create role app login; grant create on database postgres to app");
  const TestServer& server = Start({}, "postgresql://app@" + postgres_.address() + "/postgres");
  // A slow disk, as it were.
  postgres_.Sql(R"(create function public.slow() returns trigger language plpgsql
                     as 'begin perform pg_sleep(0.3); return null; end';
                   create trigger slow after insert on promised.settled execute function public.slow())");
  Printed(server.Ctl({"resolve", "é", "--create"}));
  EXPECT_EQ(StateOf(server, "é"), "fulfilled");
  EXPECT_THAT(server.log(), Not(HasSubstr("level=error")));
}

TEST_F(PostgresTest, NoStatementGrowsWithACascade) {
  const TestServer& server = Start();
  postgres_.Sql(R"(create table sizes (size bigint);
                   create function note() returns trigger language plpgsql
                     as 'begin insert into sizes select count(*) from added; return null; end';
                   create trigger note after insert on promised.settled
                     referencing new table as added execute function note())");
  // The last of them is made in a commit that the other server must read in pieces.
  const TestServer other({.postgres = postgres_.url()});
  Printed(server.Ctl({"create", "root"}));
  other.Freeze();
  Printed(server.Ctl({"apply", "-"},
                     Repeated(R"({"op":"catch","id":"f#","source":"root","queue":"q"})", 12'000)));
  other.Thaw();
  Printed(other.Ctl({"resolve", "root"}));
  EXPECT_EQ(StateOf(server, "f11999"), "fulfilled");
  EXPECT_EQ(postgres_.Sql("select sum(size), max(size) from sizes"), "12001|5000");
}

TEST_F(PostgresTest, ALockedTableLeavesNoBackendsBehind) {
  const TestServer& server = Start();
  ASSERT_EQ(FailuresIn(30, {"create", "a"}), 0);
  Process locker = postgres_.StartSql("begin; lock promised.namespaces; select 'locked';\n");
  ASSERT_TRUE(locker.AwaitOutput("locked"));
  const char* chosen = std::getenv("PROMISED_ROUNDS");
  for (int round = chosen != nullptr ? std::stoi(chosen) : 2; round > 0; --round) {
    EXPECT_EQ(FailuresIn(30, {"resolve", "a"}), 30);
    ASSERT_LE(Backends(), 20);
  }
  EXPECT_EQ(Readyz(server).status, 503);
  locker.CloseInput();
  ExpectToRecover(server);
}

TEST_F(PostgresTest, TurnsQueueForTheConnectionsThatARoleMayHave) {
  postgres_.Sql(
      "create role app login connection limit 5; grant create on database postgres to app");
  const TestServer& server = Start({}, "postgresql://app@" + postgres_.address() + "/postgres");
  postgres_.Sql(R"(create function slow() returns trigger language plpgsql
                     as 'begin perform pg_sleep(0.1); return null; end';
                   create trigger slow after update on promised.namespaces execute function slow())");
  EXPECT_EQ(FailuresIn(16, {"create", "a"}), 0);
  EXPECT_EQ(FailuresIn(16, {"resolve", "a"}), 0);
  EXPECT_THAT(server.log(), Not(HasSubstr("level=error")));
}

TEST_F(PostgresTest, AFlagSetsTheNumberOfConnections) {
  Start({"--postgres-connections", "5"});
  EXPECT_EQ(FailuresIn(16, {"bench", "callers", "--count", "100"}), 0);
  EXPECT_LE(Backends(), 5);
}

TEST_F(PostgresTest, ADatabaseThatTakesNoWritesIsNotReady) {
  postgres_.Sql("create role app login; grant create on database postgres to app");
  const TestServer& server = Start({}, "postgresql://app@" + postgres_.address() + "/postgres");
  postgres_.Sql(
      "revoke insert, update, delete, truncate on all tables in schema promised from app");
  ExpectNotReady(server, "the store has failed");
  EXPECT_THAT(server.Ctl({"status"}).err, HasSubstr("permission denied"));
  postgres_.Sql("grant all on all tables in schema promised to app");
  ExpectToRecover(server);
}

TEST_F(PostgresTest, AServerWhoseCommitsAllFailIsNotReady) {
  const TestServer& server = Start();
  Printed(server.Ctl({"create", "a"}));
  postgres_.Sql("alter table promised.namespaces add constraint never check (false) not valid");
  const Process writer = server.StartCtl({"resolve", "a", "--retry-for", "60s"});
  ExpectNotReady(server, "the store has failed");
  postgres_.Sql("alter table promised.namespaces drop constraint never");
  EXPECT_EQ(writer.Wait(), 0);
  ExpectToRecover(server);
}

TEST_F(PostgresTest, AnExportNeedsOnlyOneConnection) {
  postgres_.Sql(
      "create role app login connection limit 3; grant create on database postgres to app");
  const TestServer& server = Start({}, "postgresql://app@" + postgres_.address() + "/postgres");
  Printed(server.Ctl({"create", "a"}));
  const TempFolder folder;
  Printed(server.Ctl({"export", folder.PathOf("all")}));
}

TEST_F(PostgresTest, NoPlanDependsOnStatistics) {
  TestServer& server = Start();
  // Each namespace then seems to have one row in each table.
  ASSERT_EQ(FailuresIn(50, {"resolve", "a", std::string(2'000, 'x'), "--create"}), 0);
  ASSERT_EQ(FailuresIn(50, {"all", "a", "b", "--create"}), 0);
  server.Kill();
  postgres_.Sql("analyze");
  for (const char* setting :
       {"session_preload_libraries = auto_explain", "auto_explain.log_min_duration = 0",
        "auto_explain.log_nested_statements = on"}) {
    postgres_.Sql("alter database postgres set " + std::string(setting));
  }
  TestServer& writer = Start();
  const std::string value(2'000, 'y');
  Printed(writer.Ctl({"apply", "-"},
                     Repeated(R"({"op":"all","id":"j#","inputs":["i#"],"create":true})", 200) +
                         Repeated(R"({"op":"resolve","id":"i#","value":")" + value + "\"}", 200)));
  // The first of these goes to the journal, and the second moves all of that to the tables.
  Printed(writer.Ctl({"resolve", "last", "--create"}));
  Printed(writer.Ctl({"delete", "last"}));
  writer.Kill();
  const TestServer& sweeper = Start({"--retention", "1s"});
  ASSERT_TRUE(Eventually([&] { return sweeper.Ctl({"get", "i199"}).exit_code == 3; }));

  const std::string plans = postgres_.log();
  for (const char* table : {"settled", "bodies", "inputs", "holds", "journal"}) {
    EXPECT_THAT(plans, HasSubstr("Delete on " + std::string(table)));
  }
  for (const std::string& line : Lines(plans)) {
    EXPECT_THAT(line,
                Not(testing::ContainsRegex("Filter: .*(revision|sequence|key|namespace|ctid)|Seq "
                                           "Scan on [^nfp]|Seq Scan on pend")));
  }
}

// The parameter is the format that the database has before the server starts.
class DatabaseOriginTest : public PostgresTest, public testing::WithParamInterface<std::string> {
 protected:
  void SetUp() override {
    if (GetParam() != "empty") Restore(GetParam());
  }
};

TEST_P(DatabaseOriginTest, APublicationOfAllTablesHindersNothing) {
  postgres_.Sql("create publication p for all tables");
  const TestServer& server = Start({"--retention", "365000d"});
  const auto ctl = [&](const Words& words) {
    return Printed(server.Ctl(Words{"-n", "published", "--retry-for", "0s"} + words));
  };
  ctl({"queue", "set", "q", "--concurrency", "1"});
  ctl({"submit", "q", std::string(2'000, 'x'), "--id", "step", "--tag", "a=b"});
  ctl({"all", "step", "--id", "join"});
  ctl({"work", "q", "--count", "1", "--", "cat"});
  EXPECT_EQ(ctl({"delete", "join", "step"}), "2");
  ctl({"create", "left"});
  ctl({"namespace", "delete", "published", "--yes"});
  EXPECT_THAT(server.log(), Not(HasSubstr("level=error")));
  EXPECT_EQ(postgres_.Sql("select version from promised.format"), "3");
  EXPECT_EQ(postgres_.Sql(R"(select relname from pg_class where relkind = 'r'
      and relnamespace = 'promised'::regnamespace and relreplident <> 'f'
      and not exists (select from pg_index where indrelid = oid and indisprimary))"),
            "");
}

TEST_P(DatabaseOriginTest, AnOldSnapshotDoesNotMakeEachWriteReadMore) {
  postgres_.Sql("alter system set shared_preload_libraries = pg_stat_statements");
  postgres_.Sql("alter system set fsync = off");
  postgres_.Crash();
  postgres_.Start();
  postgres_.Sql("create extension pg_stat_statements");
  const TestServer& server = Start({"--retention", "365000d"});
  const auto buffers_for_each_write = [&] {
    postgres_.Sql("select pg_stat_statements_reset()");
    Printed(server.Ctl({"bench", "callers", "--callers", "1", "--count", "200"}));
    return std::stod(postgres_.Sql(R"(select sum((shared_blks_hit + shared_blks_read) / calls)
        from pg_stat_statements where query ~ 'promised.(load_3|append)\(')"));
  };
  const double alone = buffers_for_each_write();

  // This is how pg_dump begins.
  const Process dump =
      postgres_.StartSql("begin isolation level repeatable read read only; select 'begun';\n");
  ASSERT_TRUE(dump.AwaitOutput("begun"));
  // It leaves the versions that as many commits would, in a fraction of their time.
  postgres_.Sql(R"(do $$ begin for i in 1..5000 loop
      update promised.namespaces set header = header where name = 'bench'; commit;
    end loop; end $$)");
  EXPECT_LT(buffers_for_each_write(), 2 * alone);
}

INSTANTIATE_TEST_SUITE_P(Origins, DatabaseOriginTest,
                         testing::Values("empty", "format-1", "format-2", "format-3"));

TEST_F(PostgresTest, OnlyTheSchemasOwnerCanMigrateItButAnyRoleThenServes) {
  Restore("format-2");
  postgres_.Sql(R"(create role app login; grant usage on schema promised to app;
                   grant all on all tables in schema promised to app)");
  const std::string url = "postgresql://app@" + postgres_.address() + "/postgres";
  const Finished refused =
      RunProgram({kServerProgram, "--listen", UniqueAddress(), "--postgres", url});
  EXPECT_NE(refused.exit_code, 0);
  EXPECT_THAT(refused.err, HasSubstr("must be owner"));
  EXPECT_EQ(postgres_.Sql("select version from promised.format"), "2");
  Start();
  Printed(Start({}, url).Ctl({"resolve", "served", "--create", "--retry-for", "0s"}));
}

TEST_F(PostgresTest, AMigrationWaitsForTheTurnOfAServerOfFormat2AndFailsItsNext) {
  Restore("format-2");
  // Each turn of such a server begins with this statement, which it has prepared.
  Process old = postgres_.StartSql(R"(
      prepare turn as select * from promised.load('default', 1000, 0, 0, 0, 0, 0, 10, '{}');
      begin; execute turn; select 'begun';
  )");
  ASSERT_TRUE(old.AwaitOutput("begun"));
  const Process server(
      {kServerProgram, "--listen", UniqueAddress(), "--postgres", postgres_.url()});
  ASSERT_TRUE(Eventually([&] { return Backends("wait_event = 'relation'") == 1; }));
  old.Write("commit;\n");
  ASSERT_TRUE(server.AwaitError("listening on"));
  old.Write("execute turn;\n");
  old.CloseInput();
  EXPECT_THAT(old.Finish().err, HasSubstr("upgrade this server"));
}

TEST_F(PostgresTest, AnOutageIsLoggedOnceForAllNamespaces) {
  const TestServer& server = Start();
  ASSERT_EQ(FailuresIn(12, {"create", "a", "--timeout", "1h"}), 0);
  postgres_.Crash();
  ASSERT_EQ(FailuresIn(12, {"get", "a"}), 12);
  EXPECT_EQ(std::ranges::count_if(Lines(server.log()),
                                  [](const std::string& line) {
                                    return testing::Value(line,
                                                          HasSubstr("msg=\"the store has failed"));
                                  }),
            1);
  postgres_.Start();
  ExpectToRecover(server);
}

}  // namespace
}  // namespace promised::test
