#include "tests/server/service_fixture.h"
#include "tests/server/store_place.h"

namespace promised::test {
namespace {

// A task's group is the first letter of its id, or none if that is a dash.
class GroupsTest : protected StorePlace, public ServiceTest {
 protected:
  explicit GroupsTest(const std::string& kind = "memory")
      : ServiceTest([&](server::Clock clock) { return Open(kind, std::move(clock)); }) {}

  void SubmitAll(const std::vector<std::string>& ids, const std::string& more = "") {
    for (const std::string& id : ids) {
      Submit(id, (id[0] == '-' ? "" : "group: '" + id.substr(0, 1) + "' ") + more);
    }
  }
  void Configure(const std::string& settings) {
    Do("configure_queue { queue: 'q' " + settings + " }");
  }
  std::vector<std::string> Take(int most = 100) {
    const Leasing leasing = Lease(absl::StrCat("max_wait {} max_tasks: ", most));
    for (const v1::Task& task : (*leasing.slot)->tasks()) tasks_[task.id()] = task;
    return IdsOfTasks(leasing);
  }
  static std::vector<std::string> IdsOfTasks(const Leasing& leasing) {
    std::vector<std::string> ids;
    for (const v1::Task& task : (*leasing.slot)->tasks()) ids.push_back(task.id());
    return ids;
  }
  void Answer(const std::string& id, const std::string& answer = "") {
    ASSERT_EQ(Complete(tasks_.at(id), answer), v1::WRITE_RESULT_APPLIED);
  }
  std::string LimitOn(const std::string& id) {
    const v1::Limit limit = Call(&server::Service::Explain, "id: '" + id + "'")->nodes(0).limit();
    return limit == v1::LIMIT_UNSPECIFIED ? "none" : std::string(api::Name(limit));
  }

  std::map<std::string, v1::Task> tasks_;
};

TEST_F(GroupsTest, ALeaseGoesByPriorityThenByGroupInTurnThenByAge) {
  SubmitAll({"a0"}, "priority: -1");
  SubmitAll({"a1", "a2", "a3", "-1", "-2", "b1"});
  SubmitAll({"c1", "c2"}, "priority: 5");
  EXPECT_THAT(Take(), ElementsAre("c1", "c2", "a1", "-1", "b1", "a2", "-2", "a3", "a0"));
}

TEST_F(GroupsTest, ANewGroupGoesNextButNoFlowOfThemStarvesAnOldOne) {
  for (int i = 0; i < 10; ++i) SubmitAll({absl::StrCat("a", i)});
  Take(2);
  std::string order;
  for (const char* id : {"b", "c", "d", "e", "f", "g"}) {
    SubmitAll({id});
    order += Take(1).at(0)[0];
  }
  EXPECT_EQ(order, "bacdae");
}

TEST_F(GroupsTest, AGroupAtItsConcurrencyDelaysNoOtherWhateverItsPriority) {
  Configure("group_concurrency: 1");
  SubmitAll({"a1", "a2"}, "priority: 9");
  SubmitAll({"b1", "-1", "-2"});
  EXPECT_THAT(Take(), ElementsAre("a1", "b1", "-1", "-2"));
  Restart();
  EXPECT_EQ(LimitOn("a2"), "group-concurrency");
  const v1::Queue queue = Call(&server::Service::ListQueues, "")->queues(0);
  EXPECT_EQ(queue.limit(), v1::LIMIT_GROUP_CONCURRENCY);
  EXPECT_EQ(queue.group_count(), 2);
  EXPECT_EQ(ToText(queue.groups(0)),
            "name: \"a\" tasks: 2 queued: 1 leased: 1 runs: 1 limit: LIMIT_GROUP_CONCURRENCY");
  const Leasing idle = Lease();
  Answer("b1");
  EXPECT_FALSE(idle.slot.filled());
  Answer("a1");
  EXPECT_EQ(idle.task().id(), "a2");
}

TEST_F(GroupsTest, ALapsedLeaseIsNotRenewedIfItsGroupsPlaceHasBeenTaken) {
  Configure("group_concurrency: 1");
  SubmitAll({"a1", "a2"});
  Take();
  scheduler_.Advance(seconds(30));
  EXPECT_THAT(Take(), ElementsAre("a2"));
  EXPECT_EQ(Do(absl::StrCat("heartbeat { id: 'a1' lease_token: ", tasks_["a1"].lease_token(), "}"))
                .result(),
            v1::WRITE_RESULT_CONFLICT);
}

TEST_F(GroupsTest, ARunKeepsItsGroupsPlaceUntilItSettles) {
  Configure("group_runs: 1");
  SubmitAll({"a1", "a2"});
  EXPECT_THAT(Take(), ElementsAre("a1"));
  Answer("a1", "suspend { ids: 'x' } create_missing: true");
  SubmitAll({"a3"}, "priority: 1");
  Restart();
  EXPECT_THAT(Take(), IsEmpty());
  EXPECT_EQ(LimitOn("a2"), "group-runs");
  Resolve("x");
  EXPECT_EQ(LimitOn("a1"), "none");
  EXPECT_THAT(Take(), ElementsAre("a1"));
  Answer("a1", "adopt: 'y' create_missing: true");
  Restart();
  const Leasing idle = Lease("max_tasks: 5");
  EXPECT_FALSE(idle.slot.filled());
  Resolve("y");
  EXPECT_THAT(IdsOfTasks(idle), ElementsAre("a3"));
}

TEST_F(GroupsTest, TheUndosOfACancelledRunComeBeforeItsGroupsNextRun) {
  Configure("group_runs: 1");
  SubmitAll({"a1", "a2"});
  const v1::Task run = Lease("journal: true").task();
  Do(absl::StrCat("record { id: 'a1' lease_token: ", run.lease_token(),
                  " events { name: 'b' begins: OPERATION_TYPE_STEP }"
                  " actions { name: 'b' step { attempt: 1 undo: true } } }"));
  Complete(run, "postpone { seconds: 60 }");
  Do("cancel { id: 'a1' }");
  const Leasing undo = Lease("journal: true max_tasks: 5");
  EXPECT_THAT(IdsOfTasks(undo), ElementsAre("a1/#undo"));
  Complete(undo.task(), "");
  EXPECT_THAT(Take(), ElementsAre("a2"));
}

TEST_F(GroupsTest, AWorkerIsWokenOnceEveryLimitAllowsATask) {
  Configure("concurrency: 1 group_concurrency: 1 group_rate { count: 1 period { seconds: 10 } }");
  SubmitAll({"a1", "a2", "a3"}, "lease { seconds: 1000 }");
  Take();
  const Leasing second = Lease();
  scheduler_.Advance(seconds(20));
  Answer("a1");
  const Leasing third = Lease();
  Complete(second.task(), "");
  EXPECT_EQ(LimitOn("a3"), "group-rate");
  scheduler_.Advance(seconds(10) - milliseconds(1));
  EXPECT_FALSE(third.slot.filled());
  scheduler_.Advance(milliseconds(1));
  EXPECT_EQ(third.task().id(), "a3");
}

TEST_F(GroupsTest, AGroupIsPartOfAWritesContentAndMustBeText) {
  SubmitAll({"a1"});
  EXPECT_EQ(Do("step { kind: KIND_SUBMIT queue: 'q' id: 'a1' group: 'b' }").result(),
            v1::WRITE_RESULT_CONFLICT);
  EXPECT_THAT(Try("step { kind: KIND_SUBMIT queue: 'q' group: 'a\\n' }"),
              FailsWith(StatusCode::kInvalidArgument, "group"));
}

TEST_F(GroupsTest, ATenantsTokenIsNotShownTheNamesOfGroups) {
  SubmitAll({"a1", "b1"});
  caller_ = std::make_shared<const server::Grant>(
      api::Token{.rights = {api::Right::kRead}, .prefixes = {"a"}, .queues = {"q"}});
  const v1::Queue queue = Call(&server::Service::ListQueues, "")->queues(0);
  EXPECT_EQ(queue.queued(), 2);
  EXPECT_THAT(queue.groups(), IsEmpty());
}

class StoredGroupsTest : public GroupsTest, public testing::WithParamInterface<std::string> {
 protected:
  StoredGroupsTest() : GroupsTest(GetParam()) {}
  std::size_t StoredUsages() { return store_.Read("default").value()->ReadGroupsSince(0)->size(); }
};

TEST_P(StoredGroupsTest, AGroupsRateOutlivesItsTasksAndARestartAndThenLeavesNothing) {
  Configure("group_rate { count: 1 period { seconds: 1000 } }");
  SubmitAll({"a1", "b1"});
  for (const std::string& id : Take()) Answer(id);
  Restart();
  SubmitAll({"a2"});
  EXPECT_THAT(Take(), IsEmpty());
  Configure("group_rate { count: 2 period { seconds: 1000 } }");
  EXPECT_THAT(Take(), ElementsAre("a2"));
  EXPECT_EQ(StoredUsages(), 2);
  Configure("group_rate {}");
  EXPECT_EQ(StoredUsages(), 0);

  Configure("group_rate { count: 1 period { seconds: 1000 } }");
  SubmitAll({"a3"});
  EXPECT_THAT(Take(), ElementsAre("a3"));
  Do("delete_namespace { name: 'default' }");
  EXPECT_EQ(StoredUsages(), 0);
}

INSTANTIATE_TEST_SUITE_P(Stores, StoredGroupsTest, testing::Values("memory", "rocksdb", "postgres"),
                         [](const auto& store) { return store.param; });

TEST_F(GroupsTest, LeasesClearAwayTheUsagesThatNoLongerCount) {
  Configure("group_rate { count: 1 period { seconds: 1 } }");
  for (const char* id : {"a", "b", "c", "d", "e"}) {
    SubmitAll({id});
    Answer(Take().at(0));
    scheduler_.Advance(seconds(1));
  }
  EXPECT_EQ(store_.Read("default").value()->ReadGroupsSince(0)->size(), 1);
}

}  // namespace
}  // namespace promised::test
