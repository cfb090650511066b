// What format 2 added to the stores must open whole, and carry on. make_fixture.sh says what each
// namespace holds.

#include <string>

#include "gmock/gmock.h"
#include "tests/compatibility/stored_fixture.h"
#include "tests/harness/text.h"

namespace promised::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

class StoredWorkflowsTest : public StoredFixture {
 protected:
  StoredWorkflowsTest() { namespace_ = "workflows"; }

  std::string Post(const std::string& operation, const std::string& json) const {
    return Http("/v1/" + operation + "?namespace=" + namespace_, {"--json", json});
  }
  // Returns an array of all the tasks that the queue offers now.
  std::string Lease(const std::string& queue) const {
    return MemberOf(Post("lease", R"({"max_tasks":9,"max_wait":"50ms","queue":")" + queue + "\"}"),
                    "tasks");
  }
  // Has a worker answer the step, whose queue has the same name, with its input.
  std::string Echoed(const std::string& id) const {
    Ctl({"work", id, "--count", "1", "--", "cat"});
    return Ctl({"wait", id});
  }

  void ExpectWhole() const {
    ExpectAsRecorded(PromisesAndHistory(), Recorded("workflows.jsonl"));
    ExpectAsRecorded(Lines(Ctl({"queue", "list", "--json"})), Recorded("queues.jsonl"));
    ExpectOnlyDuplicates("workflows.jsonl");
    EXPECT_EQ(MemberOf(Ctl({"retry", "revived", "--key", "revival", "--json"}), "result"),
              "duplicate");
    EXPECT_THAT(Post("rotate-key", R"({"grace":"300000d","key":"rotation"})"),
                HasSubstr("duplicate"));
  }

  void ExpectEachFilterToFindItsPromises() const {
    IdsByFilter selected = IdsByEachFilter();
    selected[{"--tag", "shop=berlin"}] = {"order", "order/paid", "traced"};
    selected[{"--tag", "shop=paris"}] = {"claimed"};
    selected[{"--since", Shown("timed/charged", "settle_time")}] = {"timed/charged"};
    // There are 2 tags, 3 states, 1 cause, 5 kinds, 7 stages, 15 queues, 4 parents and 1 time.
    ASSERT_EQ(selected.size(), 38);
    ExpectListed(selected);
    EXPECT_THAT(
        Http("/v1/list?namespace=workflows&parent=order&sort=oldest&page_size=2&page_token=" +
             Recorded("page-token.txt").at(0)),
        HasSubstr(R"({"promises":[{"id":")" +
                  Listed({"--parent", "order", "--sort", "oldest"}).at(2) + '"'));
  }

  void ExpectDeletionsToHaveLeftGaps() const {
    const std::string first = Ctl({"watch", "--json", "--after", "0", "--count", "1"});
    EXPECT_EQ(MemberOf(first, "revision"), "2");
    // The promise "gap/middle" had the next revision after this one.
    const std::string before = Shown("closed/late", "revision");
    const std::string after = Ctl({"watch", "--json", "--after", before, "--count", "1"});
    EXPECT_EQ(MemberOf(after, "id"), "finished");
    EXPECT_EQ(std::stoi(MemberOf(after, "revision")), std::stoi(before) + 2);
    EXPECT_THAT(Listed({"--cause", "rejected"}), IsEmpty());
    EXPECT_EQ(MemberOf(Ctl({"resolve", "gap/first", "--create", "--key", "k", "--json"}), "result"),
              "applied");
  }

  void ExpectStepsToCarryOn() const {
    EXPECT_THAT(Shown("held", "history"), testing::AllOf(HasSubstr("worker-1"), HasSubstr("busy"),
                                                         HasSubstr("division by zero")));
    for (const char* queue : {"held", "backing-off", "suspended", "delayed", "postponed"}) {
      EXPECT_EQ(Lease(queue), "[]") << queue;
    }
    Ctl({"retry", "held"});
    EXPECT_EQ(Echoed("held"), "invoice");
    Ctl({"retry", "backing-off"});
    EXPECT_EQ(Echoed("backing-off"), "again");
    Ctl({"resolve", "vetoed"});
    EXPECT_EQ(Echoed("suspended"), "contract");
    EXPECT_THAT(
        Lease("traced"),
        testing::AllOf(
            HasSubstr(R"("traceparent":"00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01")"),
            HasSubstr(R"("tracestate":"shop=berlin")"), HasSubstr(R"("parent":"order")")));
  }

  void ExpectLeasesToBeGood() const {
    // A plain heartbeat must not shorten an extended lease.
    const std::string extended = Recorded("extended-token.txt").at(0);
    const std::string end = Shown("extended", "stage_end_time");
    EXPECT_THAT(Post("heartbeat", R"({"id":"extended","lease_token":)" + extended + "}"),
                HasSubstr(R"("result":"applied")"));
    EXPECT_GE(Shown("extended", "stage_end_time"), end);
    Ctl({"complete", "late", "--id", "extended", "--lease-token", extended});
    EXPECT_EQ(Shown("extended", "value"), "late");

    const std::string timed = Recorded("timed-token.txt").at(0);
    EXPECT_EQ(
        TryCtl({"create", "timed/stale", "--parent", "timed", "--lease-token", extended}).exit_code,
        4);
    Ctl({"create", "timed/next", "--parent", "timed", "--lease-token", timed});
    Ctl({"complete", "--id", "timed", "--lease-token", timed});
    EXPECT_EQ(Shown("timed/next", "origin"), "timed");
  }

  void ExpectQueueLimitsToHold() const {
    EXPECT_EQ(Lease("paused"), "[]");
    Ctl({"queue", "resume", "paused"});
    EXPECT_THAT(Lease("paused"), HasSubstr(R"("id":"paused")"));

    EXPECT_EQ(Lease("limited"), "[]");
    Ctl({"complete", "--id", "limited/1", "--lease-token", Recorded("limited-token.txt").at(0)});
    EXPECT_THAT(Lease("limited"), HasSubstr("limited/2"));

    // Two of the three leases that the rate allows were granted before the store was kept.
    EXPECT_THAT(Lease("rated"), HasSubstr("rated/3"));
    EXPECT_EQ(Shown("rated/4", "stage"), "queued");
  }

  void ExpectAParentToCancelItsDescendants() const {
    Ctl({"cancel", "order"});
    for (const char* id : {"order/paid", "order/paid/receipt", "order/shipped", "traced"}) {
      EXPECT_EQ(Shown(id, "origin"), "order") << id;
    }
    Ctl({"work", "unlock", "--count", "1", "--", "true"});
    EXPECT_EQ(Ctl({"delete", "order"}), "8\n");
    EXPECT_EQ(Ctl({"delete", "closed"}), "3\n");
    EXPECT_THAT(Listed({"--tag", "shop=berlin"}), IsEmpty());
  }

  void ExpectCallbackUrlsToBeGood() const {
    EXPECT_THAT(CallBack("ended-key-url.txt", {"-d", "no"}), HasSubstr("NOT_FOUND"));
    EXPECT_THAT(CallBack("old-key-url.txt", {"-d", "paid"}), HasSubstr("applied"));
    EXPECT_EQ(Shown("hook/old-key", "value"), "paid");

    EXPECT_THAT(CallBack("conditions-url.txt", {"-d", "status=open"}), HasSubstr("ignored"));
    EXPECT_THAT(CallBack("conditions-url.txt", {"-d", "status=failed"}), HasSubstr("applied"));
    EXPECT_THAT(CallBack("conditions-url.txt", {"-d", "status=paid"}), HasSubstr("late"));
    EXPECT_EQ(Shown("hook/conditions", "state"), "rejected");

    CallBack("envelope-url.txt", {"-d", "signed"});
    EXPECT_EQ(MemberOf(Shown("hook/envelope", "value"), "body"), "signed");

    EXPECT_THAT(CallBack("confirm-url.txt", {}), HasSubstr("Ship it?"));
    CallBack("confirm-url.txt", {"-d", "decision=approve&comment=fine"});
    EXPECT_EQ(Shown("hook/confirm", "value"), R"({"comment":"fine"})");
  }

  void ExpectTheLastCommitsBeforeTheKill() {
    namespace_ = "recent";
    ExpectListed({{{"--tag", "age=new"}, {"parent", "settled"}},
                  {{"--parent", "parent"}, {"pending", "settled"}},
                  {{"--state", "fulfilled"}, {"settled"}},
                  {{"--queue", "echo"}, {"step"}}});
    ExpectOnlyDuplicates("recent.jsonl");
    Ctl({"resolve", "pending", "next"});
    EXPECT_EQ(Shown("join", "value"), R"(["last","next"])");
  }

  // A URL is signed with the time of creation as it was before the clock stepped.
  void ExpectToHaveFollowedTheClock() {
    namespace_ = "stepped";
    EXPECT_THAT(CallBack("moved-url.txt", {"-d", "paid"}), HasSubstr("applied"));
    EXPECT_THAT(Listed({"--state", "fulfilled", "--sort", "oldest"}),
                ElementsAre("before", "ahead", "back", "moved"));
  }

  void ExpectADeletedNamespaceToKeepOnlyItsCounters() {
    namespace_ = "erased";
    EXPECT_THAT(Lines(Ctl({"namespace", "list"})),
                ElementsAre("default", "recent", "stepped", "swept", "workflows"));
    EXPECT_THAT(Listed({}), IsEmpty());
    EXPECT_EQ(Ctl({"queue", "list", "--json"}), "");
    Ctl({"create", "pending"});
    EXPECT_THAT(CallBack("erased-url.txt", {"-d", "no"}), HasSubstr("NOT_FOUND"));
    Ctl({"resolve", "pending"});
    EXPECT_EQ(Shown("pending", "revision"), "2");
  }
};

TEST_P(StoredWorkflowsTest, OpensWholeAndIndexed) {
  ExpectWhole();
  ExpectEachFilterToFindItsPromises();
  ExpectDeletionsToHaveLeftGaps();
  ExpectTheLastCommitsBeforeTheKill();
  ExpectToHaveFollowedTheClock();
  ExpectADeletedNamespaceToKeepOnlyItsCounters();
}

TEST_P(StoredWorkflowsTest, CarriesOn) {
  ExpectStepsToCarryOn();
  ExpectLeasesToBeGood();
  Restart();
  ExpectQueueLimitsToHold();
  ExpectAParentToCancelItsDescendants();
  ExpectCallbackUrlsToBeGood();
}

INSTANTIATE_TEST_SUITE_P(Formats, StoredWorkflowsTest, EachStoreOf({"format-2", "format-3"}));

}  // namespace
}  // namespace promised::test
