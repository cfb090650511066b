// What every store must do, whatever it keeps its data in.

#include <atomic>
#include <memory>
#include <mutex>
#include <random>
#include <set>
#include <string>
#include <thread>
#include <vector>

#include "gmock/gmock.h"
#include "server/runtime/thread_pool.h"
#include "server/store/codec.h"
#include "server/store/memory_store.h"
#include "server/store/postgres/postgres_store.h"
#include "server/store/rocksdb/rocksdb_store.h"
#include "tests/harness/postgres.h"
#include "tests/harness/temp_folder.h"

namespace promised::test {
namespace {

using engine::Changes;
using engine::Record;
using engine::Revision;
using testing::ElementsAre;
using testing::IsEmpty;

engine::Time At(int micros) { return engine::Time(engine::Duration(micros)); }

engine::BodyPtr BodyOf(engine::Body body) {
  return std::make_shared<const engine::Body>(std::move(body));
}

std::vector<std::string> Ids(const absl::StatusOr<server::Records>& records) {
  std::vector<std::string> ids;
  for (const Record& record : records.value()) ids.push_back(record.id.str());
  return ids;
}

class StoreContract : public testing::TestWithParam<std::string> {
 protected:
  StoreContract() { Reopen(); }

  // The store in memory has nothing to reopen.
  void Reopen() {
    if (GetParam() == "memory") {
      if (!store_) store_ = server::MakeMemoryStore(server::SystemTime);
      return;
    }
    store_.reset();
    if (GetParam() == "postgres") {
      if (!postgres_) postgres_.emplace();
      store_ = server::OpenPostgresStore(postgres_->url()).value();
      return;
    }
    store_ = server::OpenRocksDbStore(folder_.PathOf("data"), server::SystemTime).value();
  }

  Record Pending(const std::string& id) {
    return {.id = engine::Id(id), .sequence = ++header_.sequence};
  }
  Record Settled(Record record, engine::Settlement settlement = {}) {
    settlement.revision = ++header_.revision;
    record.settlement = engine::Shared<engine::Settlement>(std::move(settlement));
    return record;
  }

  void Commit(Changes changes, const std::string& name = "n") {
    ++header_.commits;
    changes.header = header_;
    ASSERT_EQ(store_->Begin(name, {}).value()->Commit(changes), absl::OkStatus());
  }
  // The result is null if the commit is durable already.
  std::shared_ptr<server::StagedCommit> Stage(Changes changes) {
    ++header_.commits;
    changes.header = header_;
    return store_->Begin("n", {})
        .value()
        ->Stage(std::make_shared<Changes>(std::move(changes)))
        .value();
  }
  std::unique_ptr<server::StoreSnapshot> Read(const std::string& name = "n") {
    return store_->Read(name).value();
  }

  TempFolder folder_;
  std::optional<TestPostgres> postgres_;
  std::unique_ptr<server::Store> store_;
  engine::Header header_;
};

TEST_P(StoreContract, ANamespaceExistsFromItsFirstCommit) {
  EXPECT_EQ(store_->kind(), GetParam());
  EXPECT_EQ(store_->Begin("n", {}).value()->snapshot().header(), engine::Header{});
  EXPECT_THAT(store_->ScanNamespaces("", 9).value(), IsEmpty());
  header_ = {
      .revision = 2, .sequence = 3, .swept = 1, .clock = At(5), .pending = 6, .importing = true};
  Commit({});
  Reopen();
  EXPECT_THAT(store_->ScanNamespaces("", 9).value(),
              ElementsAre(testing::Field(&server::StoredNamespace::name, "n")));
  EXPECT_EQ(Read()->header(), header_);
}

TEST_P(StoreContract, EveryFieldOfARecordIsKept) {
  Record record = Pending("é\"\\ '");
  record.kind = engine::Kind::kSome;
  record.implicit = record.claimed_late = true;
  record.create_time = At(1);
  record.deadline = At(0);
  record.Edit().fire_time = At(3);
  record.Edit().heartbeat = engine::Duration(14);
  record.Edit().step = engine::Shared(engine::Step{"s",
                                                   "f",
                                                   "r",
                                                   15,
                                                   16,
                                                   engine::Stage::kLeased,
                                                   true,
                                                   17,
                                                   18,
                                                   19,
                                                   {20},
                                                   true,
                                                   {21},
                                                   "failure"});
  record.digest = {4};
  record.Edit().tags = engine::Tags(engine::TagList{{"k", std::string(1, '\0')}});
  record.Edit().join = engine::Shared(engine::Join{5, 6, true, 7});
  record.Edit().adoption = engine::Shared(engine::Adoption{"t", 8, {9}});
  const engine::Content content{"a/b", std::string("\0\xff", 2)};
  Commit({.settled = {Settled(record, {.state = engine::State::kRejected,
                                       .cause = engine::Cause::kCycle,
                                       .time = At(10),
                                       .origin = "o",
                                       .value = {1, 11, true},
                                       .short_body = BodyOf(content),
                                       .decided_by = "d",
                                       .decided_by_revision = 12,
                                       .digest = {13}})}});
  Reopen();

  const Record read = Read()->ScanHistory(0, 1)->at(0);
  EXPECT_EQ(
      std::make_tuple(read.id, read.kind, +read.implicit, +read.claimed_late, read.sequence,
                      read.create_time, read.deadline, read.fire_time(), read.digest, *read.tags()),
      std::make_tuple(record.id, record.kind, +record.implicit, +record.claimed_late,
                      record.sequence, record.create_time, record.deadline, record.fire_time(),
                      record.digest, *record.tags()));
  EXPECT_EQ(read.heartbeat(), record.heartbeat());
  EXPECT_EQ(*read.step(), *record.step());
  EXPECT_THAT(*read.join(), testing::FieldsAre(5, 6, true, 7));
  EXPECT_THAT(*read.adoption(), testing::FieldsAre("t", 8, engine::Digest{9}));
  EXPECT_THAT(*read.settlement, testing::FieldsAre(engine::State::kRejected, engine::Cause::kCycle,
                                                   1, At(10), "o", engine::ValueRef{1, 11, true},
                                                   testing::Pointee(engine::Body(content)), "d", 12,
                                                   engine::Digest{13}));
}

TEST_P(StoreContract, ASettlementReplacesItsPendingRecord) {
  const Record a = Pending("a");
  Commit({.pending = {a, Pending("b")}});
  Commit({.settled = {Settled(a), Settled(Pending("c"))}});
  Reopen();
  const auto snapshot = Read();
  EXPECT_THAT(Ids(snapshot->ScanPending("", "", 9)), ElementsAre("b"));
  EXPECT_THAT(Ids(snapshot->FindSettled(std::vector<std::string_view>{"c", "b", "x", "a"})),
              testing::UnorderedElementsAre("c", "a"));
  const auto by_revision = snapshot->ReadSettled(std::vector<Revision>{3, 1}).value();
  EXPECT_FALSE(by_revision.at(0));
  EXPECT_EQ(by_revision.at(1)->id, "a");
}

TEST_P(StoreContract, AnAmendmentReplacesASettledRecord) {
  Record a = Settled(Pending("a"));
  Commit({.settled = {a}});
  a.claimed_late = true;
  Commit({.amended = {a}});
  EXPECT_TRUE(Read()->FindSettled(std::vector<std::string_view>{"a"})->at(0).claimed_late);
  Reopen();
  EXPECT_TRUE(Read()->ScanHistory(0, 9)->at(0).claimed_late);
}

TEST_P(StoreContract, ScansGoInByteOrderWithinTheirBounds) {
  Changes changes;
  for (const std::string id : {"p/é", "p/b", "p", "p0", "p/", "p/B", "o", "p/%"}) {
    changes.pending.push_back(Pending(id));
    changes.settled.push_back(Settled(Pending("s" + id)));
  }
  Commit(changes);
  const auto snapshot = Read();
  EXPECT_THAT(Ids(snapshot->ScanPending("p/", "", 9)),
              ElementsAre("p/", "p/%", "p/B", "p/b", "p/é"));
  EXPECT_THAT(Ids(snapshot->ScanPending("p/", "p/%", 2)), ElementsAre("p/B", "p/b"));
  EXPECT_THAT(Ids(snapshot->ScanPending("p/%", "", 9)), ElementsAre("p/%"));
  EXPECT_THAT(Ids(snapshot->ScanPending("p/", "q", 9)), IsEmpty());
  EXPECT_THAT(Ids(snapshot->ScanSettled("sp/", "sp/B", 9)), ElementsAre("sp/b", "sp/é"));
  EXPECT_THAT(Ids(snapshot->ScanSettled("", "", 2)), ElementsAre("so", "sp"));
  EXPECT_THAT(Ids(snapshot->ScanHistory(5, 2)), ElementsAre("sp/B", "so"));
}

TEST_P(StoreContract, NamespacesWithSimilarNamesShareNothing) {
  Commit({.pending = {Pending("b")}, .settled = {Settled(Pending("c"))}}, "a");
  header_ = {};
  Commit({.pending = {Pending("x")}}, "ab");
  EXPECT_THAT(Ids(Read("a")->ScanPending("", "", 9)), ElementsAre("b"));
  EXPECT_THAT(Ids(Read("ab")->ScanHistory(0, 9)), IsEmpty());
  EXPECT_THAT(Ids(Read("A")->ScanPending("", "", 9)), IsEmpty());
}

TEST_P(StoreContract, HoldsAddUpAndReleasesStayUntilRechecked) {
  Commit(
      {.settled = {Settled(Pending("a")), Settled(Pending("b"))}, .references = {{1, 2}, {2, 1}}});
  Commit({.references = {{1, 3}, {2, -1}}, .released = {2, 1}});
  Reopen();
  EXPECT_THAT(Read()->ReadReferenceCounts(std::vector<Revision>{1, 2, 3}).value(),
              ElementsAre(5, 0, 0));
  EXPECT_THAT(Read()->ScanReleased(1).value(), ElementsAre(1));
  Commit({.released = {2}, .rechecked = {1, 2}});
  EXPECT_THAT(Read()->ScanReleased(9).value(), ElementsAre(2));
}

TEST_P(StoreContract, DroppingAPromiseTakesItsInputsAndBodyAndFreesItsId) {
  Record join = Pending("j");
  join.Edit().join = engine::Shared(engine::Join{2});
  join = Settled(join, {.value = {.holder = 1}});
  const std::vector<std::string> inputs = {"b", "a"};
  const engine::Body body = engine::Items{true, {7, 7, 3}};
  Commit({.settled = {join},
          .inputs = {{1, std::make_shared<const std::vector<std::string>>(inputs)}},
          .bodies = {{1, BodyOf(body)}}});
  Reopen();
  const std::vector<std::uint64_t> first = {1};
  EXPECT_EQ(*Read()->ReadInputs(first)->at(0), inputs);
  EXPECT_EQ(*Read()->ReadLongBodies(first)->at(0), body);

  header_.swept = 1;
  Commit({.dropped = {join}});
  EXPECT_EQ(Read()->ReadInputs(first)->at(0), nullptr);
  EXPECT_EQ(Read()->ReadLongBodies(first)->at(0), nullptr);
  EXPECT_THAT(Ids(Read()->ScanSettled("", "", 9)), IsEmpty());
  EXPECT_THAT(Ids(Read()->ScanHistory(0, 9)), IsEmpty());
  Commit({.settled = {Settled(Pending("j"))}});
  Reopen();
  EXPECT_EQ(Read()->FindSettled(std::vector<std::string_view>{"j"})->at(0).sequence, 2);
}

TEST_P(StoreContract, ASnapshotReadAtLeisureHoldsUpNoCommit) {
  Commit({.pending = {Pending("a")}});
  const auto snapshot = store_->ReadLongLived("n").value();
  Commit({.pending = {Pending("b")}});
  EXPECT_THAT(Ids(snapshot->ScanPending("", "", 9)), ElementsAre("a"));
  EXPECT_THAT(Ids(Read()->ReadPendingSince(1)), testing::Contains("b"));
}

TEST_P(StoreContract, AForecastChangesNoAnswerWhetherItIsRightOrWrong) {
  Commit({.pending = {Pending("old")}, .settled = {Settled(Pending("a"))}});
  const engine::Header seen = header_;
  Commit({.pending = {Pending("new")}, .settled = {Settled(Pending("b")), Settled(Pending("c"))}});
  const std::vector<std::string_view> ids = {"a", "b", "missing"};
  for (const server::PrefetchHint& hint :
       {server::PrefetchHint{}, {seen, ids}, {seen, std::span(ids).first(1)}, {header_, ids}}) {
    const auto turn = store_->Begin("n", hint).value();
    server::StoreSnapshot& snapshot = turn->snapshot();
    EXPECT_THAT(Ids(snapshot.FindSettled(ids)), testing::UnorderedElementsAre("a", "b"));
    EXPECT_THAT(Ids(snapshot.ScanHistory(1, 9)), ElementsAre("b", "c"));
    EXPECT_THAT(Ids(snapshot.ScanHistory(1, 1)), ElementsAre("b"));
    EXPECT_THAT(Ids(snapshot.ScanHistory(0, 9)), ElementsAre("a", "b", "c"));
    // Only a store that is never shared may give more.
    if (GetParam() == "rocksdb") continue;
    EXPECT_THAT(Ids(snapshot.ReadPendingSince(seen.commits)), ElementsAre("new"));
  }
}

TEST_P(StoreContract, ASnapshotShowsOneCommitWhileOthersAreMade) {
  std::atomic<bool> done = false;
  std::thread writer([&] {
    for (int i = 0; i < 200; ++i) Commit({.settled = {Settled(Pending(std::to_string(i)))}});
    done = true;
  });
  do {
    const auto snapshot = Read();
    EXPECT_EQ(snapshot->ScanHistory(0, 999)->size(), snapshot->header().revision);
    EXPECT_EQ(snapshot->ScanSettled("", "", 999)->size(), snapshot->header().revision);
  } while (!done);
  writer.join();
}

// Long enough for a store that writes behind to do so, for every reason that it has.
TEST_P(StoreContract, RandomCommitsLeaveWhatTheyLeaveInMemory) {
  const auto model = server::MakeMemoryStore(server::SystemTime);
  std::mt19937 random(7);
  const auto shown = [](const absl::StatusOr<server::Records>& records) {
    std::vector<std::string> encoded;
    for (const Record& record : records.value()) encoded.push_back(server::Encode(record));
    return encoded;
  };
  std::unique_ptr<server::StoreSnapshot> old_expected;
  std::unique_ptr<server::StoreSnapshot> old_actual;
  const auto compare = [&](server::StoreSnapshot& expected, server::StoreSnapshot& actual) {
    const std::string prefix = std::to_string(random() % 999).substr(0, random() % 2);
    const std::string after = std::to_string(random() % 999);
    const Revision revision = random() % (expected.header().revision + 2);
    const std::size_t limit = 1 + random() % 40;
    ASSERT_EQ(actual.header(), expected.header());
    ASSERT_EQ(shown(actual.ScanPending(prefix, after, limit)),
              shown(expected.ScanPending(prefix, after, limit)));
    ASSERT_EQ(shown(actual.ScanSettled(prefix, after, limit)),
              shown(expected.ScanSettled(prefix, after, limit)));
    ASSERT_EQ(shown(actual.ScanHistory(revision, limit)),
              shown(expected.ScanHistory(revision, limit)));
    const std::vector<std::string_view> ids = {after};
    ASSERT_EQ(shown(actual.FindSettled(ids)), shown(expected.FindSettled(ids)));
  };

  for (int round = 0; round < 400 && !HasFatalFailure(); ++round) {
    Changes changes;
    {
      const auto now = model->Read("n").value();
      std::set<std::string> ids;
      while (ids.size() < 8) ids.insert(std::to_string(random() % 999));
      for (const std::string& id : ids) {
        server::Records found = now->FindSettled(std::vector<std::string_view>{id}).value();
        if (!found.empty()) {
          found[0].create_time = At(round);
          if (round % 25 == 0)
            (random() % 2 == 0 ? changes.dropped : changes.amended).push_back(found[0]);
          continue;
        }
        found = now->ScanPending(id, "", 1).value();
        Record record = !found.empty() && found[0].id == id ? found[0] : Pending(id);
        record.create_time = At(round);
        random() % 3 == 0 ? changes.settled.push_back(Settled(record))
                          : changes.pending.push_back(record);
      }
    }
    std::ranges::sort(changes.dropped, {},
                      [](const Record& record) { return record.settlement->revision; });
    Commit(changes);
    changes.header = header_;
    ASSERT_TRUE(model->Begin("n", {}).value()->Commit(changes).ok());
    compare(*model->Read("n").value(), *Read());
    if (old_actual) compare(*old_expected, *old_actual);
    if (round % 37 != 0) continue;
    old_actual.reset();
    Reopen();
    old_expected = model->ReadLongLived("n").value();
    old_actual = store_->ReadLongLived("n").value();
  }
}

// Another thread syncs meanwhile, so commits are also staged during writes and checkpoints.
TEST_P(StoreContract, TransactionsBuildOnStagedCommitsAndSnapshotsShowOnlyDurableOnes) {
  constexpr Revision kEach = 21;
  const engine::BodyPtr body = BodyOf(engine::Content{"t", std::string(1'000, 'x')});
  const std::uint64_t commits = GetParam() == "rocksdb" ? 600 : 20;
  std::mt19937 random(3);
  std::vector<std::shared_ptr<server::StagedCommit>> staged;
  std::mutex mutex;
  std::uint64_t begun = 0;
  std::uint64_t begun_by_last_sync = 0;
  std::jthread syncer;
  Record waiting = Pending("0");
  while (header_.commits < commits) {
    Changes changes{.settled = {Settled(waiting)}, .references = {{1, 1}}};
    while (changes.settled.size() < kEach) {
      changes.settled.push_back(Settled(Pending(std::to_string(header_.revision)),
                                        {.value = {header_.revision + 1}, .short_body = body}));
    }
    changes.pending = {waiting = Pending(std::to_string(header_.revision))};
    {
      const std::lock_guard lock(mutex);
      ++begun;
    }
    staged.push_back(Stage(std::move(changes)));

    const std::string last = std::to_string(header_.revision - 1);
    const std::vector<std::string_view> ids = {"0", last};
    {
      const auto next = store_->Begin("n", {}).value();
      ASSERT_EQ(next->snapshot().header(), header_);
      ASSERT_THAT(Ids(next->snapshot().FindSettled(ids)), testing::UnorderedElementsAre("0", last));
    }
    if (staged.back() && random() % 4 == 0) {
      syncer = std::jthread([&, commit = staged.back()] {
        EXPECT_TRUE(commit->AwaitDurable().ok());
        const std::lock_guard lock(mutex);
        begun_by_last_sync = begun;
      });
      continue;
    }
    if (random() % 8 != 0) continue;
    syncer = {};
    const auto durable = static_cast<std::uint64_t>(std::ranges::count_if(
        staged, [](const auto& commit) { return !commit || commit->decided(); }));
    const auto snapshot = Read();
    // A write may also take, and sync, the commits that are staged while it begins.
    const std::uint64_t shown = snapshot->header().commits;
    ASSERT_GE(shown, durable);
    ASSERT_LE(shown, std::max(durable, begun_by_last_sync));
    ASSERT_EQ(snapshot->ReadReferenceCounts(std::vector<Revision>{1}).value()[0], shown);
    ASSERT_EQ(snapshot->FindSettled(std::span(ids).last(1))->size(), shown == header_.commits);
    ASSERT_THAT(snapshot->ScanHistory(shown * kEach, 9).value(), IsEmpty());
  }
  if (staged.back()) {
    ASSERT_EQ(staged.back()->AwaitDurable(), absl::OkStatus());
  }
  syncer = {};
  staged.clear();
  Reopen();
  const auto snapshot = Read();
  EXPECT_EQ(snapshot->header(), header_);
  EXPECT_EQ(snapshot->ReadReferenceCounts(std::vector<Revision>{1}).value()[0], commits);
  EXPECT_THAT(Ids(snapshot->ScanPending("", "", 9)), ElementsAre(waiting.id.str()));
  EXPECT_EQ(snapshot->ScanSettled("", "", 99'999)->size(), commits * kEach);
  EXPECT_EQ(snapshot->ScanHistory(0, 99'999)->size(), commits * kEach);
}

TEST_P(StoreContract, ManyNamespacesEachWithMegabytesOfRecentCommitsKeepThemAll) {
  const engine::BodyPtr body = BodyOf(engine::Content{"t", std::string(1'000, 'x')});
  for (int space = 0; space < 8; ++space) {
    header_ = {};
    for (int commit = 0; commit < (space == 0 ? 12 : 7); ++commit) {
      Changes changes;
      for (int i = 0; i < 500; ++i) {
        changes.settled.push_back(Settled(Pending(std::to_string(header_.revision)),
                                          {.value = {header_.revision + 1}, .short_body = body}));
      }
      Commit(changes, std::to_string(space));
    }
  }
  Reopen();
  for (int space = 0; space < 8; ++space) {
    EXPECT_EQ(Read(std::to_string(space))->ScanHistory(0, 9'999)->size(),
              space == 0 ? 6'000 : 3'500);
  }
}

INSTANTIATE_TEST_SUITE_P(Each, StoreContract, testing::Values("memory", "rocksdb", "postgres"),
                         [](const auto& store) { return store.param; });

TEST(PostgresStore, ALiveServerKeepsItsLockHoweverLongItsTurn) {
  const TestPostgres postgres;
  const auto slow = server::OpenPostgresStore(postgres.url()).value();
  const auto rival = server::OpenPostgresStore(postgres.url()).value();
  const auto turn = slow->Begin("n", {}).value();
  // Each try takes a tenth of a second, so together they outlast what ends a frozen holder.
  for (int i = 0; i < 40; ++i) ASSERT_TRUE(absl::IsAborted(rival->Begin("n", {}).status()));
  EXPECT_EQ(turn->Commit({.header = {.commits = 1}}), absl::OkStatus());
  EXPECT_EQ(rival->Begin("n", {}).value()->snapshot().header().commits, 1);
}

}  // namespace
}  // namespace promised::test
