#include <algorithm>
#include <filesystem>
#include <fstream>
#include <future>
#include <iterator>
#include <thread>

#include "tests/faults/cluster_fixture.h"

namespace promised::test {
namespace {

using testing::HasSubstr;

using ClusterTest = ClusterFixture;

TEST_F(ClusterTest, ServersThatStartTogetherShareOneSchema) {
  std::vector<Process> started;
  started.reserve(6);
  for (int i = 0; i < 6; ++i) {
    started.push_back(
        Process({kServerProgram, "--listen", UniqueAddress(), "--postgres", postgres_.url()}));
  }
  for (const Process& server : started) EXPECT_TRUE(server.AwaitError("listening on"));
  EXPECT_EQ(postgres_.Sql("select * from promised.format"), "3|0");
}

TEST_F(ClusterTest, ADatabaseThatCannotBeUsedIsRefusedClearly) {
  const auto refusal = [](const std::string& url) {
    const Finished run =
        RunProgram({kServerProgram, "--listen", UniqueAddress(), "--postgres", url});
    EXPECT_NE(run.exit_code, 0);
    EXPECT_THAT(run.err, testing::Not(HasSubstr("secret")));
    return run.err;
  };
  EXPECT_THAT(refusal("postgresql://u:secret@" + UniqueAddress() + "/d"), HasSubstr("refused"));
  EXPECT_THAT(refusal("postgresql://u:secret%zz@" + postgres_.address()), HasSubstr("malformed"));
  for (const char* password : {"secret/x", "x@secret", "1/secret"}) {
    EXPECT_THAT(
        refusal(std::string("postgresql://u:") + password + "@" + postgres_.address() + "/d"),
        HasSubstr("malformed"));
  }
  postgres_.Sql("create schema promised; create table promised.theirs ()");
  EXPECT_THAT(refusal(postgres_.url()), HasSubstr("not promised's"));
  postgres_.Sql("create table promised.format as select 4::bigint as version");
  EXPECT_THAT(refusal(postgres_.url()), HasSubstr("format 4"));
}

TEST_F(ClusterTest, AJoinMadeOnOneServerAsAnotherSettlesItsLastInputSettles) {
  StartTwoServers(postgres_.url());
  const BlockingClient joiner = ClientOf(0);
  const BlockingClient resolver = ClientOf(1);
  for (int i = 0; i < 100; ++i) {
    const std::string id = std::to_string(i);
    ASSERT_TRUE(joiner.Create(id).ok());
    const std::jthread other([&] { EXPECT_TRUE(resolver.Resolve(id, Value(id)).ok()); });
    ASSERT_TRUE(joiner.Apply(Operation::Join(Kind::kRace, {id}, JoinOptions().Id("j" + id))).ok());
    EXPECT_EQ(joiner.Wait("j" + id)->value().data(), id);
  }
}

TEST_F(ClusterTest, WaitersWakeWhenTheListeningConnectionDropsOrNoHintComes) {
  StartTwoServers(postgres_.url());
  const BlockingClient waiter = ClientOf(0);
  const auto wait_for = [&](const std::string& id) {
    auto waiting = std::async([&waiter, id] { return waiter.Wait(id, {.allow_missing = true}); });
    EXPECT_TRUE(Eventually([&] { return waiter.Status()->waits == 1; }));
    return waiting;
  };
  // Every connection of a server's, the one that listens among them.
  const auto cut = [&](const std::string& name) {
    EXPECT_THAT(postgres_.Sql("select pg_terminate_backend(pid) from pg_stat_activity "
                              "where application_name = '" +
                              name + "'"),
                HasSubstr("t"));
  };
  auto first = wait_for("a");
  cut("server0");
  ASSERT_TRUE(ClientOf(1).Resolve("a", {}, SettleOptions().CreateMissing()).ok());
  EXPECT_EQ(first.get()->revision(), 1);

  auto second = wait_for("b");
  postgres_.Sql(
      "create or replace function pg_catalog.pg_notify(text, text) returns void "
      "language sql as 'select'");
  ASSERT_TRUE(ClientOf(1).Resolve("b", {}, SettleOptions().CreateMissing()).ok());
  EXPECT_EQ(second.get()->revision(), 2);
}

TEST_F(ClusterTest, DeadlinesAndRetentionRunOnAServerThatWasNeverAsked) {
  StartTwoServers(postgres_.url(), {"--retention", "1s"});
  ASSERT_TRUE(ClientOf(0, "new").Create("a", CreateOptions().Timeout(absl::Seconds(1))).ok());
  servers_[0].Kill();
  EXPECT_TRUE(Eventually([&] {
    return postgres_
        .Sql(
            "select 1 from promised.pending union select 1 from promised.settled union "
            "select 1 from promised.journal")
        .empty();
  }));
  EXPECT_EQ(ClientOf(1, "new").Status()->revision, 1);
}

TEST_F(ClusterTest, AQueuesConcurrencyHoldsAcrossTwoServersThroughAKillOfOne) {
  StartTwoServers(postgres_.url());
  ASSERT_EQ(servers_[0].Ctl({"queue", "set", "q", "--concurrency", "3"}).exit_code, 0);
  std::string submits;
  for (int i = 0; i < 40; ++i)
    submits += R"({"op":"submit","queue":"q"})"
               "\n";
  ASSERT_EQ(servers_[1].Ctl({"apply", "-"}, submits).exit_code, 0);
  // Each handler logs its start and its end, and between them waits for the test to let one go.
  const TempFolder folder;
  const std::string handler =
      "echo + >>log; until rmdir go/* 2>/dev/null; do sleep 0.02; done; echo - >>log";
  std::vector<Process> workers;
  for (const int first : {0, 1}) {
    workers.push_back(Process(
        {kCtlProgram, "--server", servers_[first].address() + "," + servers_[1 - first].address(),
         "work", "q", "--concurrency", "2", "--", "sh", "-c", handler},
        {.working_folder = folder.path()}));
  }
  const auto log = [&] {
    std::ifstream file(folder.PathOf("log"));
    return std::string(std::istream_iterator<char>(file), {});
  };
  for (int done = 0; done < 40; ++done) {
    ASSERT_TRUE(Eventually([&] {
      const std::string marks = log();
      return std::ranges::count(marks, '-') == done &&
             std::ranges::count(marks, '+') >= std::min(done + 3, 40);
    })) << log();
    if (done == 20) servers_[0].Kill();
    std::filesystem::create_directories(folder.PathOf("go/one"));
  }
  int running = 0;
  for (const char mark : log()) EXPECT_LE(running += mark == '+' ? 1 : -1, 3) << log();
}

TEST_F(ClusterTest, AServerThatMissedADeletionServesNothingThatWasDeleted) {
  StartTwoServers(postgres_.url());
  for (const bool whole : {false, true}) {
    ASSERT_TRUE(ClientOf(1).Create("a").ok());
    servers_[1].Freeze();
    ASSERT_TRUE(ClientOf(0).Resolve("a").ok());
    using Words = std::vector<std::string>;
    const Words deletion =
        whole ? Words{"namespace", "delete", "default", "--yes"} : Words{"delete", "a"};
    ASSERT_EQ(servers_[0].Ctl(deletion).exit_code, 0);
    servers_[1].Thaw();
    EXPECT_TRUE(absl::IsNotFound(ClientOf(1).Get("a").status()));
  }
  EXPECT_EQ(
      postgres_.Sql("select (select count(*) from promised.settled), count(*) from promised.terms"),
      "0|0");
}

TEST_F(ClusterTest, AWorkerKeepsItsLeaseWhenItsServerDies) {
  StartTwoServers(postgres_.url());
  const BlockingClient survivor = ClientOf(1);
  const TempFolder folder;
  ASSERT_TRUE(survivor
                  .Apply(Operation::Submit(
                      "q", {}, StepOptions().Id("s").MaxAttempts(1).Lease(absl::Seconds(6))))
                  .ok());
  const Process worker(
      {kCtlProgram, "--server", servers_[0].address() + "," + servers_[1].address(), "work", "q",
       "--", "sh", "-c", "echo up >&2; until [ -e go ]; do sleep 0.05; done; printf kept"},
      {.working_folder = folder.path()});
  ASSERT_TRUE(worker.AwaitError("up"));
  servers_[0].Kill();

  const auto lapse_time = [&] { return survivor.Get("s")->step()->stage_end_time; };
  const auto unrenewed = lapse_time();
  ASSERT_TRUE(Eventually([&] { return lapse_time() != unrenewed; }));
  folder.Write("go", "");
  EXPECT_EQ(survivor.Wait("s")->value().data(), "kept");
}

TEST_F(ClusterTest, AServerThatSleptThroughARestoreServesNothingFromBeforeIt) {
  StartTwoServers(postgres_.url());
  ASSERT_TRUE(ClientOf(0).Create("k").ok());
  postgres_.Sql(
      "create table n as table promised.namespaces; create table p as table promised.pending");
  ASSERT_TRUE(ClientOf(0).Create("ghost").ok());
  ASSERT_TRUE(ClientOf(1).Get("ghost").ok());

  servers_[1].Freeze();
  postgres_.Sql(
      "truncate promised.namespaces, promised.pending, promised.journal; "
      "insert into promised.namespaces table n; insert into promised.pending table p");
  // The count of commits is then again what the sleeper knows.
  ASSERT_TRUE(ClientOf(0).Resolve("k", "winner").ok());
  servers_[1].Thaw();
  EXPECT_EQ(ClientOf(1).Get("k")->value().data(), "winner");
  EXPECT_TRUE(absl::IsNotFound(ClientOf(1).Get("ghost").status()));
}

TEST_F(ClusterTest, ACheckpointThatFailsIsLoggedAndTheNextStoresItsRecords) {
  StartTwoServers(postgres_.url());
  const BlockingClient client = ClientOf(0);
  ASSERT_TRUE(client.Create("first").ok());
  postgres_.Sql("alter table promised.pending add constraint refusal check (false) not valid");
  // These fill over a quarter of the journal, which calls for a checkpoint.
  for (int i = 0; i < 150; ++i) ASSERT_TRUE(client.Create(std::to_string(i)).ok());
  EXPECT_TRUE(servers_[0].AwaitLog("a checkpoint has failed"));

  postgres_.Sql("alter table promised.pending drop constraint refusal");
  for (int i = 150; i < 300; ++i) ASSERT_TRUE(client.Create(std::to_string(i)).ok());
  EXPECT_TRUE(Eventually(
      [&] { return std::stoi(postgres_.Sql("select count(*) from promised.pending")) > 150; }));
  const BlockingClient other = ClientOf(1);
  for (int i = 0; i < 300; ++i) EXPECT_TRUE(other.Get(std::to_string(i)).ok()) << i;
}

TEST_F(ClusterTest, ADamagedRecordFailsOnlyTheCallsThatNeedIt) {
  ASSERT_EQ(TestServer({.postgres = postgres_.url()}).Ctl({"resolve", "bad", "--create"}).exit_code,
            0);
  postgres_.Sql("update promised.settled set record = 'x'");
  const TestServer server({.postgres = postgres_.url(), .flags = {"--retention", "1s"}});
  ASSERT_TRUE(server.AwaitLog("retention"));
  const Finished applied = server.Ctl({"apply", "-"}, R"({"op":"create","id":"a"}
                                                        {"op":"get","id":"bad"}
                                                        {"op":"resolve","id":"a"})");
  EXPECT_THAT(applied.out, testing::ContainsRegex("applied.*DATA_LOSS.*applied"));
  // It is no outage, which a watch would wait out for ever.
  EXPECT_THAT(server.Ctl({"watch", "--after", "0", "--json"}).out, testing::HasSubstr("DATA_LOSS"));
}

TEST_F(ClusterTest, AStoredNameThatIsNoLongerUtf8IsDataLoss) {
  const TestServer server({.postgres = postgres_.url()});
  const std::vector<std::vector<std::string>> writes = {
      {"resolve", "spoilt", "--create"},
      {"resolve", "typed", "v", "--create", "--type", "text/spoilt"},
      {"timer", "--after", "0s", "--tag", "team=spoilt"}};
  for (std::size_t i = 0; i < writes.size(); ++i) {
    std::vector<std::string> write = writes[i];
    write.insert(write.end(), {"-n", "n" + std::to_string(i)});
    ASSERT_EQ(server.Ctl(write).exit_code, 0) << i;
  }
  // The first commit of each namespace has gone straight to the tables.
  postgres_.Sql(
      "update promised.settled set record = set_byte(record, position('spoilt' in record), 255)");
  const TestServer reader({.postgres = postgres_.url()});
  for (const char* name : {"n0", "n1", "n2"}) {
    EXPECT_THAT(reader.Ctl({"list", "-n", name, "--json"}).out, testing::HasSubstr("DATA_LOSS"));
    EXPECT_THAT(reader.Ctl({"watch", "-n", name, "--after", "0", "--count", "1", "--json"}).out,
                testing::HasSubstr("DATA_LOSS"));
  }
}

TEST_F(ClusterTest, ALockedNamespaceHoldsUpNoOther) {
  StartTwoServers(postgres_.url());
  const Process holder = postgres_.StartSql(
      "begin; select 'locked' from promised.lock('default', 1000); select pg_sleep(600);\n");
  ASSERT_TRUE(holder.AwaitOutput("locked"));
  const Process blocked = servers_[0].StartCtl({"create", "a", "--retry-for", "1m"});
  ASSERT_TRUE(Eventually(
      [&] { return !postgres_.Sql("select 1 from pg_locks where not granted").empty(); }));
  EXPECT_TRUE(ClientOf(0, "other").Create("a").ok());
  EXPECT_TRUE(blocked.running());
  postgres_.Sql(
      "select pg_terminate_backend(pid) from pg_stat_activity where wait_event = 'PgSleep'");
  EXPECT_EQ(blocked.Wait(), 0);
}

TEST_F(ClusterTest, AHolderThatFreezesInTheMiddleOfAStatementIsEvicted) {
  StartTwoServers(postgres_.url());
  const Process holder = postgres_.StartSql(
      "create table t (x int); begin; select promised.lock('default', 1000); copy t from stdin;\n");
  ASSERT_TRUE(
      Eventually([&] { return !postgres_.Sql("select 1 from pg_stat_progress_copy").empty(); }));
  EXPECT_TRUE(ClientOf(0).Create("a").ok());
}

TEST_F(ClusterTest, ADatabaseThatCommitsLazilyStillLosesNothing) {
  postgres_.Sql("alter system set synchronous_commit = off");
  postgres_.Sql("alter system set wal_writer_delay = '10s'");
  postgres_.Sql("select pg_reload_conf()");
  StartTwoServers(postgres_.url());
  for (int i = 0; i < 5; ++i) ASSERT_TRUE(ClientOf(0).Create("").ok());
  postgres_.Crash();
  postgres_.Start();
  EXPECT_EQ(ClientOf(1).Status()->pending, 5);
}

}  // namespace
}  // namespace promised::test
