// Parents, selections, queue settings and lists, through both clients.

#include "absl/time/clock.h"
#include "promised/client.h"
#include "tests/client/client_fixture.h"

namespace promised::test {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

class WorkflowClientTest : public ClientFixture {
 protected:
  Ids Listed(const ListOptions& options) const {
    Ids ids;
    const auto listed = blocking_.List(options, [&](const Snapshot& promise) {
      ids.push_back(promise.id());
      return true;
    });
    EXPECT_THAT(listed.status(), IsOk());
    return ids;
  }
};

TEST_F(WorkflowClientTest, EveryKindTakesAParentWhichCancelsItBySettling) {
  ApplyAll({Operation::Create("p/a", CreateOptions().Parent("p").CreateMissing()),
            Operation::Timer("p/t", absl::Hours(1), TimerOptions().Parent("p")),
            Operation::Join(Kind::kAll, {"p/a"}, JoinOptions().Id("p/j").Parent("p")),
            Operation::Submit("q", "x", StepOptions().Id("p/s").Parent("p")),
            Operation::Resolve("p/r", "x", SettleOptions().Parent("p").CreateMissing())});
  EXPECT_EQ(blocking_.Get("p/t")->parent(), "p");
  EXPECT_EQ(blocking_.Get("p")->child_count(), 5U);
  Watcher watcher = blocking_.Watch({.parent = "p"}).value();
  Fulfil("p");
  for (const char* id : {"p/a", "p/t", "p/j", "p/s"}) {
    const Snapshot settled = watcher.Next().value().value();
    EXPECT_EQ(settled.id(), id);
    EXPECT_EQ(settled.cause(), Cause::kCancelled);
    EXPECT_EQ(settled.origin(), "p");
  }
}

TEST_F(WorkflowClientTest, ASelectionIsCountedThenCancelledThenDeleted) {
  ApplyAll({Operation::Create("o/1", CreateOptions().Tag("shop", "x")), Operation::Create("o/2"),
            Operation::Create("child", CreateOptions().Parent("o/1"))});
  EXPECT_EQ(blocking_.CancelMany(Selection().All().DryRun())->count, 3U);
  EXPECT_EQ(blocking_.CancelMany(Selection().Tag("shop", "x"), "closed")->count, 2U);
  EXPECT_EQ(blocking_.Get("o/1")->reason().data(), "closed");
  EXPECT_EQ(blocking_.Delete(Selection().Id("o/1"), PromiseState::kFulfilled)->count, 0U);

  const Affected deleted = blocking_.Delete(Selection().Prefix("o/")).value();
  EXPECT_EQ(deleted.count, 2U);
  EXPECT_EQ(deleted.skipped_count, 1U);
  EXPECT_EQ(deleted.skipped.at(0).id, "o/2");
  EXPECT_EQ(deleted.skipped.at(0).reason, SkipReason::kPending);
  EXPECT_EQ(Listed({}), Ids{"o/2"});
}

TEST_F(WorkflowClientTest, BadInputIsRefusedAndChangesNothing) {
  ApplyAll({Operation::Create("a", CreateOptions().Parent("b").CreateMissing().Tag("k", "v"))});
  Selection too_many;
  too_many.ids = Numbered("", 100'001);
  const std::pair<Operation, const char*> cases[] = {
      {Operation::Create("b", CreateOptions().Parent("a")), "ring"},
      {Operation::CancelMany(Selection()), "nothing is selected"},
      {Operation::CancelMany(Selection().Prefix("").Tag("k", "v")), "the prefix is empty"},
      {Operation::RetryMany(Selection().Queue("")), "the queue is empty"},
      {Operation::CancelMany(Selection().All().Id("a")), "only one way"},
      {Operation::CancelMany(Selection().All(), std::string(1025, 'x')), "1024"},
      {Operation::Delete(too_many), "100000"},
      {Operation::Delete(Selection().All(), PromiseState::kPending), "only settled"},
      {Operation::DeleteNamespace("other"), "other"},
      {Operation::ConfigureQueue("q", QueueSettings()), "nothing to change"},
      {Operation::ConfigureQueue("q", QueueSettings().Rate(1, absl::ZeroDuration())), "1ms"},
      {Operation::Submit("q", "", StepOptions().After(absl::Hours(1)).At(absl::Now())), "not both"},
      {Operation::Complete({"a", 1}, Completion::Suspend({})), "needs an id"},
      {Operation::Complete({"a", 1}, Completion::AlreadySent()), "no answer"}};
  for (const auto& [operation, message] : cases) {
    EXPECT_THAT(blocking_.Apply(operation).status(),
                FailsWith(StatusCode::kInvalidArgument, message));
  }
  EXPECT_EQ(Listed({.state = PromiseState::kPending}), (Ids{"a", "b"}));
  EXPECT_THAT(
      blocking_.List({.cause = Cause::kNone}, [](const Snapshot&) { return true; }).status(),
      FailsWith(StatusCode::kInvalidArgument, "kNone"));
}

TEST_F(WorkflowClientTest, APipelineCarriesAnswersThatHaveNoPromise) {
  Pipeline pipeline(blocking_);
  pipeline.Push(Operation::Create("a"));
  pipeline.Push(Operation::ConfigureQueue("q", QueueSettings().Paused()));
  pipeline.Push(Operation::DeleteNamespace("default"));
  // Programs take an answer apart in this way.
  const auto [result, promise] = pipeline.Pop()->value();
  EXPECT_EQ(result, WriteResult::kApplied);
  EXPECT_EQ(promise.id(), "a");
  const Answer configured = pipeline.Pop()->value();
  EXPECT_TRUE(configured.queue().value().paused);
  EXPECT_FALSE(configured.affected().has_value());
  const Answer deleted = pipeline.Pop()->value();
  EXPECT_EQ(deleted.ToJson(), R"({"count":1,"skipped_count":0,"skipped":[]})");
  EXPECT_EQ(deleted.promise.id(), "");
  EXPECT_THAT(Listed({}), IsEmpty());
}

TEST_F(WorkflowClientTest, ListsFilterSortAndStopAtTheirLimit) {
  ApplyAll({Operation::Submit("q", "", StepOptions().Id("z").After(absl::Hours(1)))});
  ApplyAll({Operation::Create("y", CreateOptions().Parent("z")), Operation::Cancel("y")});
  ApplyAll({Operation::Timer("x", absl::Hours(1))});
  const absl::Time middle = blocking_.Get("y")->settle_time().value();
  EXPECT_EQ(Listed({.cause = Cause::kCancelled}), Ids{"y"});
  EXPECT_EQ(Listed({.kind = Kind::kTimer}), Ids{"x"});
  EXPECT_EQ(Listed({.stage = StepStage::kDelayed}), Ids{"z"});
  EXPECT_EQ(Listed({.queue = "q"}), Ids{"z"});
  EXPECT_EQ(Listed({.parent = "z"}), Ids{"y"});
  EXPECT_EQ(Listed({.since = middle, .sort = ListOrder::kNewest}), (Ids{"x", "y"}));
  EXPECT_EQ(Listed({.until = middle}), Ids{"z"});
  EXPECT_EQ(Listed({.sort = ListOrder::kOldest, .limit = 2}), (Ids{"z", "y"}));
}

TEST_F(WorkflowClientTest, ListsGoOnThroughEveryPage) {
  std::vector<Operation> operations;
  for (const std::string& name : Numbered("n", 1'200)) {
    operations.push_back(Operation::Submit(name, "", StepOptions().Id(name)));
  }
  ApplyAll(operations);
  EXPECT_EQ(Listed({.limit = 1'100}).size(), 1'100U);
  int queues = 0;
  EXPECT_THAT(blocking_.ListQueues([&](const QueueStatus&) { return ++queues > 0; }), IsOk());
  EXPECT_EQ(queues, 1'200);
  Ids namespaces;
  EXPECT_THAT(blocking_.ListNamespaces([&](const std::string& name) {
    namespaces.push_back(name);
    return true;
  }),
              IsOk());
  EXPECT_THAT(namespaces, ElementsAre("default"));
}

TEST_F(WorkflowClientTest, TheClientOfALoopReadsPagesWithWholeValues) {
  Loop loop;
  const Client client(Options());
  const std::string large(2 << 20, 'x');
  Fulfil("large", large);
  ApplyAll({Operation::Join(Kind::kAll, {"large", "large", "large"},
                            JoinOptions().Id("p/1").Parent("p").CreateMissing()),
            Operation::Create("p/2", CreateOptions().Parent("p"))});
  const ListOptions options{.parent = "p", .limit = 1};
  const ListPage first = loop.Wait(client.List(options));
  EXPECT_TRUE(first.promises.at(0).value().items().at(2).data() == large);
  EXPECT_EQ(loop.Wait(client.List(options, first.next_page_token)).promises.at(0).id(), "p/2");
}

TEST_F(WorkflowClientTest, TheClientOfALoopLimitsAQueueAndCancelsAndDeletes) {
  Loop loop;
  const Client client(Options());
  client.Create("a");
  const QueueStatus queue = loop.Wait(
      client.ConfigureQueue("q", QueueSettings().Concurrency(2).Rate(100, absl::Minutes(1))));
  EXPECT_EQ(queue.concurrency, 2U);
  EXPECT_EQ(queue.rate, (QueueRate{100, absl::Minutes(1)}));
  EXPECT_FALSE(blocking_.ConfigureQueue("q", QueueSettings().Rate(0, {}))->rate.has_value());
  EXPECT_EQ(loop.Wait(client.CancelMany(Selection().Id("a").Id("unknown"))).count, 1U);
  EXPECT_EQ(loop.Wait(client.Delete(Selection().All())).count, 1U);
  EXPECT_THROW(loop.Wait(client.RetryMany(Selection())), StatusError);
}

}  // namespace
}  // namespace promised::test
