// PostgreSQL's journal: what reads show over it, and what its checkpoints leave in the tables.

#include <algorithm>
#include <array>
#include <future>
#include <memory>
#include <random>
#include <set>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "gmock/gmock.h"
#include "server/runtime/thread_pool.h"
#include "server/store/codec.h"
#include "server/store/memory_store.h"
#include "server/store/postgres/postgres_store.h"
#include "tests/harness/eventually.h"
#include "tests/harness/postgres.h"

namespace promised::test {
namespace {

using engine::Changes;
using engine::Record;
using engine::Revision;
using server::StoreSnapshot;

// This many records in a journal call for a checkpoint behind the commits.
constexpr int kCheckpointRecords = 2'000;

std::vector<std::string> Encoded(const absl::StatusOr<server::Records>& records) {
  std::vector<std::string> encoded;
  for (const Record& record : records.value()) encoded.push_back(server::Encode(record));
  return encoded;
}

template <typename Item>
std::vector<Item> Sorted(std::vector<Item> items) {
  std::ranges::sort(items);
  return items;
}

class PostgresJournalTest : public testing::Test {
 protected:
  // A server's first commit goes straight to the tables.
  PostgresJournalTest() { Commit({}); }

  std::unique_ptr<server::Store> Open() const {
    return server::OpenPostgresStore(postgres_.url()).value();
  }

  Record Pending(const std::string& id) {
    return {.id = engine::Id(id), .sequence = ++header_.sequence};
  }
  Record Settled(Record record) {
    record.settlement = engine::Shared(engine::Settlement{.revision = ++header_.revision});
    return record;
  }
  Changes SettleMany(int count) {
    Changes changes;
    for (int i = 0; i < count; ++i) {
      changes.settled.push_back(Settled(Pending(absl::StrCat("many/", header_.sequence))));
    }
    return changes;
  }

  static std::unique_ptr<server::Transaction> Begin(server::Store& store,
                                                    const server::PrefetchHint& hint = {}) {
    auto turn = store.Begin("n", hint);
    while (absl::IsAborted(turn.status())) turn = store.Begin("n", hint);
    return std::move(turn).value();
  }
  void Commit(Changes changes, server::Transaction& turn) {
    ++header_.commits;
    changes.header = header_;
    ASSERT_EQ(turn.Commit(changes), absl::OkStatus());
    ASSERT_EQ(Begin(*model_)->Commit(changes), absl::OkStatus());
  }
  void Commit(Changes changes) { Commit(std::move(changes), *Begin(*store_)); }

  void CallForACheckpoint() {
    for (int i = 0; i < 2; ++i) Commit(SettleMany(kCheckpointRecords / 2));
  }

  int Count(const std::string& table) const {
    return std::stoi(postgres_.Sql("select count(*) from promised." + table));
  }
  Process HoldTables() const {
    Process holder = postgres_.StartSql("begin; select 'locked', promised.lock_tables('n');\n");
    EXPECT_TRUE(holder.AwaitOutput("locked"));
    return holder;
  }

  std::string AnyId() { return std::to_string(random_() % 9'999); }
  std::string AnyParent() { return absl::StrCat("parent", random_() % 9); }

  // Mostly what a journal can take, and now and then what it cannot.
  Changes AnyChanges(int round) {
    Changes changes;
    const auto now = model_->Read("n").value();
    std::set<std::string> ids;
    for (const std::size_t count = random_() % 120; ids.size() < count;) ids.insert(AnyId());
    for (const std::string& id : ids) {
      server::Records found = now->FindSettled(std::vector<std::string_view>{id}).value();
      if (!found.empty()) {
        found[0].claimed_late = true;
        if (round % 90 == 0)
          (random_() % 2 ? changes.dropped : changes.amended).push_back(found[0]);
        continue;
      }
      found = now->ScanPending(id, "", 1).value();
      Record record = !found.empty() && found[0].id == id ? found[0] : Pending(id);
      record.create_time = engine::Time(engine::Duration(round));
      record.Edit().family = engine::Shared(engine::Family{AnyParent(), 1});
      random_() % 3 == 0 ? changes.settled.push_back(Settled(record))
                         : changes.pending.push_back(record);
    }
    std::ranges::sort(changes.dropped, {},
                      [](const Record& record) { return record.settlement->revision; });
    return changes;
  }

  void ExpectAlike(StoreSnapshot& expected, StoreSnapshot& actual) {
    ASSERT_EQ(actual.header(), expected.header());
    const Revision last = expected.header().revision;
    const auto any_revision = [&] {
      return last + 1 - random_() % std::min<Revision>(last + 2, 900);
    };
    const std::string prefix = AnyId().substr(0, random_() % 2);
    const std::string after = AnyId();
    const std::string parent = AnyParent();
    const engine::Term term = engine::ParentTerm(parent);
    const std::size_t limit = 1 + random_() % 99;
    const std::vector<Revision> revisions = {any_revision(), any_revision(), any_revision()};
    const server::RevisionRange range{any_revision(), any_revision(), random_() % 2 == 0};
    const std::vector<std::string_view> ids = {after};
    const std::vector<std::string_view> parents = {parent};
    const auto read_all = [&](StoreSnapshot& snapshot) {
      std::vector<std::string> by_revision;
      const auto records = snapshot.ReadSettled(revisions).value();
      by_revision.reserve(records.size());
      for (const auto& record : records)
        by_revision.push_back(record ? server::Encode(*record) : "");
      return std::tuple(Encoded(snapshot.ScanPending(prefix, after, limit)),
                        Encoded(snapshot.ScanSettled(prefix, after, limit)),
                        Encoded(snapshot.ScanHistory(revisions[0], limit)),
                        Encoded(snapshot.ScanTermById(term, prefix, after, limit)),
                        snapshot.ScanTerm(term, range, limit).value(),
                        Sorted(snapshot.FindChildren(parents).value()),
                        Encoded(snapshot.FindSettled(ids)), by_revision);
    };
    ASSERT_EQ(read_all(actual), read_all(expected));
  }

  TestPostgres postgres_;
  std::unique_ptr<server::Store> store_ = Open();
  const std::unique_ptr<server::Store> model_ = server::MakeMemoryStore(server::SystemTime);
  engine::Header header_;
  std::mt19937 random_{7};
};

TEST_F(PostgresJournalTest, ServersThatTakeTurnsReadWhatMemoryHoldsThroughEveryCheckpoint) {
  const std::array stores = {std::move(store_), Open()};
  std::array<engine::Header, 2> seen = {header_, header_};
  std::unique_ptr<StoreSnapshot> old_expected;
  std::unique_ptr<StoreSnapshot> old_actual;
  for (int round = 1; round <= 400 && !HasFatalFailure(); ++round) {
    // At times one server is left behind for longer than a journal lasts.
    const std::size_t own = round % 200 < 70 ? 0 : random_() % 2;
    const auto expected = model_->ReadLongLived("n").value();
    ExpectAlike(*expected, *stores[own]->Read("n").value());
    if (old_actual) ExpectAlike(*old_expected, *old_actual);
    if (round % 57 == 0) {
      old_expected = model_->ReadLongLived("n").value();
      old_actual = stores[own]->ReadLongLived("n").value();
    }
    const std::vector<std::string_view> late_ids = {"1", "2"};
    engine::Time waited_until;
    const auto after_waiting = [&]() -> std::optional<server::PrefetchHint::Ids> {
      if (round % 7 != 0) return std::nullopt;
      waited_until = std::chrono::floor<engine::Duration>(std::chrono::system_clock::now());
      return late_ids;
    };
    const auto turn = Begin(*stores[own], {.seen = seen[own], .after_waiting = after_waiting});
    EXPECT_EQ(waited_until != engine::Time(), round % 7 == 0);
    EXPECT_GE(turn->now(), waited_until);
    StoreSnapshot& actual = turn->snapshot();
    ExpectAlike(*expected, actual);
    ASSERT_EQ(Encoded(actual.ScanHistory(seen[own].revision, 9'999)),
              Encoded(expected->ScanHistory(seen[own].revision, 9'999)));
    ASSERT_EQ(Sorted(Encoded(actual.ReadPendingSince(seen[own].commits))),
              Sorted(Encoded(expected->ReadPendingSince(seen[own].commits))));
    Commit(AnyChanges(round), *turn);
    seen[own] = header_;
  }
  ExpectAlike(*model_->Read("n").value(), *Open()->Read("n").value());
}

TEST_F(PostgresJournalTest, ASmallCommitIsOneRowAndAShortLivedPromiseIsNeverStoredAsPending) {
  postgres_.Sql("alter table promised.pending add check (key = 'n/lasting')");
  const Record brief = Pending("brief");
  Commit({.pending = {brief, Pending("lasting")}});
  Commit({.settled = {Settled(brief)}});
  EXPECT_EQ(Count("journal"), 2);
  EXPECT_EQ(Count("pending") + Count("settled") + Count("terms"), 0);

  CallForACheckpoint();
  ASSERT_TRUE(Eventually([&] { return Count("journal") == 0; }));
  EXPECT_EQ(Count("pending"), 1);
  EXPECT_EQ(Count("settled"), kCheckpointRecords + 1);
}

TEST_F(PostgresJournalTest, WhatIsDroppedOrDeletedLeavesTheJournalToo) {
  const Record doomed = Settled(Pending("doomed"));
  Commit({.settled = {doomed}});
  Commit({.dropped = {doomed}});
  EXPECT_EQ(Count("journal") + Count("settled") + Count("terms"), 0);

  Commit({.pending = {Pending("a")}, .settled = {Settled(Pending("b"))}});
  header_.cleared_by = header_.commits + 1;
  Commit({});
  EXPECT_EQ(Count("journal") + Count("pending") + Count("settled") + Count("terms"), 0);
}

TEST_F(PostgresJournalTest, ACommitThatFindsTheJournalFullWaitsForTheTablesAndEmptiesIt) {
  Process holder = HoldTables();
  for (int i = 0; i < 7; ++i) Commit(SettleMany(kCheckpointRecords / 2));
  EXPECT_EQ(Count("journal"), 7);
  const auto last =
      std::async(std::launch::async, [&] { Commit(SettleMany(kCheckpointRecords / 2)); });
  EXPECT_EQ(last.wait_for(std::chrono::milliseconds(700)), std::future_status::timeout);
  holder.CloseInput();
  last.wait();
  EXPECT_EQ(Count("journal"), 0);
  EXPECT_EQ(Count("settled"), 4 * kCheckpointRecords);
}

TEST_F(PostgresJournalTest, ACheckpointGivesWayToATurnThatNeedsTheTables) {
  postgres_.Sql(R"(create function slow() returns trigger language plpgsql
                     as 'begin perform pg_sleep(1); return null; end';
                   create trigger slow after insert on promised.settled execute function slow())");
  const Record doomed = Settled(Pending("doomed"));
  Commit({.settled = {doomed}});
  CallForACheckpoint();
  ASSERT_TRUE(Eventually([&] {
    return !postgres_.Sql("select 1 from pg_stat_activity where wait_event = 'PgSleep'").empty();
  }));
  Commit({.dropped = {doomed}});
  EXPECT_EQ(Count("journal"), 0);
  EXPECT_EQ(Count("settled"), kCheckpointRecords);
  EXPECT_THAT(postgres_.log(), testing::Not(testing::HasSubstr("ERROR")));
}

TEST_F(PostgresJournalTest, AnImportsRecordsGoStraightToTheTables) {
  const Record early = Settled(Pending("early"));
  header_.revision += 5;
  Commit({});
  Commit({.settled = {early}});
  EXPECT_EQ(Count("journal"), 0);
  EXPECT_EQ(Open()->Read("n").value()->ScanHistory(0, 9)->size(), 1);
}

TEST_F(PostgresJournalTest, TheJournalOutlivesACrash) {
  CallForACheckpoint();
  ASSERT_TRUE(Eventually([&] { return Count("journal") == 0; }));
  Commit({.pending = {Pending("a")}, .settled = {Settled(Pending("b"))}});
  postgres_.Crash();
  postgres_.Start();
  const auto store = Open();
  const auto snapshot = store->Read("n").value();
  EXPECT_EQ(snapshot->ScanHistory(0, 9'999)->size(), kCheckpointRecords + 1);
  EXPECT_EQ(snapshot->ScanPending("", "", 9)->size(), 1);
}

class RowsPutBackTest : public PostgresJournalTest {
 protected:
  // `other_` has read three commits that are then taken back, in the same tables.
  RowsPutBackTest() {
    postgres_.Sql("create table earlier as table promised.namespaces");
    const engine::Header earlier = header_;
    for (int i = 0; i < 3; ++i) Commit(SettleMany(1));
    EXPECT_EQ(HistoryInOther().size(), 3);
    postgres_.Sql(
        "delete from promised.journal; delete from promised.namespaces; "
        "insert into promised.namespaces table earlier");
    header_ = earlier;
  }

  void Settle(const std::vector<std::string>& ids) {
    Changes changes;
    for (const std::string& id : ids) changes.settled.push_back(Settled(Pending(id)));
    ++header_.commits;
    changes.header = header_;
    ASSERT_EQ(Begin(*store_)->Commit(changes), absl::OkStatus());
  }

  std::vector<std::string> HistoryInOther() {
    std::vector<std::string> ids;
    const server::Records history = other_->Read("n").value()->ScanHistory(0, 99).value();
    for (const Record& record : history) ids.emplace_back(record.id);
    return ids;
  }

  const std::unique_ptr<server::Store> other_ = Open();
};

TEST_F(RowsPutBackTest, AJournalThatIsAheadOfTheDatabaseIsFetchedAfresh) {
  Settle({"a"});
  Settle({"b"});
  EXPECT_THAT(HistoryInOther(), testing::ElementsAre("a", "b"));
}

TEST_F(RowsPutBackTest, AJournalThatNoLongerFitsTheHeaderFailsOneReadOnly) {
  Settle({"a"});
  Settle({"b"});
  Settle({"c", "d"});
  EXPECT_TRUE(absl::IsDataLoss(other_->Read("n").status()));
  EXPECT_THAT(HistoryInOther(), testing::ElementsAre("a", "b", "c", "d"));
}

TEST_F(PostgresJournalTest, AnEntryThatIsDamagedOrMissingIsDataLoss) {
  for (int i = 0; i < 3; ++i) Commit(SettleMany(1));
  postgres_.Sql("create table whole as table promised.journal");
  for (const char* damage : {"update promised.journal set entry = 'x' where commit_number = 3",
                             "update promised.journal set entry = '' where commit_number = 3",
                             "delete from promised.journal where commit_number = 2",
                             "delete from promised.journal where commit_number = 4"}) {
    postgres_.Sql(damage);
    EXPECT_TRUE(absl::IsDataLoss(Open()->Read("n").status())) << damage;
    postgres_.Sql("delete from promised.journal; insert into promised.journal table whole");
  }
  EXPECT_TRUE(Open()->Read("n").ok());
}

}  // namespace
}  // namespace promised::test
