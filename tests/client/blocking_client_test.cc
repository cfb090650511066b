#include "promised/blocking_client.h"

#include <future>
#include <thread>

#include "promised/loop.h"
#include "promised/remote_error.h"
#include "tests/client/client_fixture.h"

namespace promised::test {
namespace {

using BlockingClientTest = ClientFixture;

TEST_F(BlockingClientTest, AWriteIsAppliedThenADuplicateAndAnotherAConflict) {
  const CreateOptions options = CreateOptions().Timeout(absl::Hours(1)).Tag("team", "pay");
  const Snapshot made = blocking_.Create("a", options).value().promise;
  EXPECT_EQ(made.state(), PromiseState::kPending);
  EXPECT_EQ(made.tags(), options.tags);
  EXPECT_EQ(made.deadline(), made.create_time() + absl::Hours(1));
  EXPECT_FALSE(made.outcome());

  EXPECT_EQ(blocking_.Resolve("a", "first").value().result, WriteResult::kApplied);
  EXPECT_EQ(blocking_.Resolve("a", "first").value().result, WriteResult::kDuplicate);
  const Answer late = blocking_.Reject("a", "second").value();
  EXPECT_EQ(late.result, WriteResult::kConflict);
  EXPECT_EQ(late.promise.value().data(), "first");
  EXPECT_EQ(late.promise.revision(), 1);
}

TEST_F(BlockingClientTest, AnOperationKeepsItsRandomIdWhenAppliedAgain) {
  const Operation create = Operation::Create("");
  const Answer first = blocking_.Apply(create).value();
  EXPECT_EQ(first.promise.id().size(), 32);
  EXPECT_EQ(blocking_.Apply(create).value().result, WriteResult::kDuplicate);
  EXPECT_NE(blocking_.Create("").value().promise.id(), first.promise.id());
}

TEST_F(BlockingClientTest, AWaitGivesARejectionWithItsCauseAndOrigin) {
  ApplyAll({Operation::Join(Kind::kAll, {"a", "b"}, JoinOptions().Id("j").CreateMissing())});
  auto waiting = std::async(std::launch::async, [&] { return blocking_.Wait("j"); });
  ASSERT_TRUE(ServerHoldsWaits(1));
  ASSERT_THAT(blocking_.Cancel("b", "no need").status(), IsOk());
  const Snapshot joined = waiting.get().value();
  EXPECT_EQ(joined.cause(), Cause::kCancelled);
  EXPECT_EQ(joined.origin(), "b");
  EXPECT_EQ(joined.outcome()->reason().As<RemoteError>()->reason().data(), "no need");
  EXPECT_EQ(blocking_.ListInputs("j").value(), Ids({"a", "b"}));
}

TEST_F(BlockingClientTest, AWaitFailsForAnUnknownIdOrWhenItsTimeRunsOut) {
  EXPECT_THAT(blocking_.Wait("a").status(), FailsWith(StatusCode::kNotFound, "\"a\""));
  const WaitOptions brief = {.allow_missing = true, .max_wait = absl::Milliseconds(10)};
  EXPECT_THAT(blocking_.Wait("a", brief).status(),
              FailsWith(StatusCode::kDeadlineExceeded, "has still not appeared after 10ms"));
  ApplyAll({Operation::Create("a")});
  EXPECT_THAT(blocking_.Wait("a", brief).status(),
              FailsWith(StatusCode::kDeadlineExceeded, "is still pending"));
}

TEST_F(BlockingClientTest, InvalidCallsFailWithNoServer) {
  server_.Kill();
  EXPECT_THAT(blocking_.Resolve("a", "\xff").status(), IsInvalid("not UTF-8"));
  EXPECT_THAT(blocking_.Wait("").status(), IsInvalid("id is empty"));
  EXPECT_THAT(blocking_.Explain("a\n").status(), IsInvalid("control character"));
  EXPECT_THAT(blocking_.Watch({.ids = {"a"}, .prefix = "a"}).status(), IsInvalid("not by both"));
  EXPECT_THAT(
      blocking_.Create("a", CreateOptions().Timeout(absl::Hours(1)).Deadline(absl::UnixEpoch()))
          .status(),
      IsInvalid("not both"));
  for (const char* address : {"127.0.0.1", "http://127.0.0.1:1", "127.0.0.1:70000", "unix:"}) {
    EXPECT_THAT(BlockingClient(OptionsFor({address})).Status().status(), IsInvalid("HOST:PORT"));
  }
  EXPECT_THAT(BlockingClient(OptionsFor({})).Get("a").status(), IsInvalid("empty"));
}

TEST_F(BlockingClientTest, ARequestJustWithinSixteenMiBIsServed) {
  const auto join = [](int inputs) {
    return Operation::Join(Kind::kRace, Ids(inputs, std::string(512, 'x')),
                           JoinOptions().CreateMissing());
  };
  constexpr int kMostThatFit = 32'576;  // Each takes 515 bytes.
  EXPECT_THAT(blocking_.Apply(join(kMostThatFit)).status(), IsOk());
  EXPECT_THAT(join(kMostThatFit + 1).status(), IsInvalid("16 MiB"));
}

TEST_F(BlockingClientTest, NamespacesAreApart) {
  ClientOptions options = Options();
  options.namespace_name = "other";
  const BlockingClient other(options);
  Fulfil("a");
  EXPECT_EQ(other.Get("a").status().code(), StatusCode::kNotFound);
  EXPECT_EQ(other.Status().value().revision, 0);
  EXPECT_EQ(blocking_.Status().value().revision, 1);
}

TEST_F(BlockingClientTest, SixtyFourThreadsShareOneStream) {
  {
    std::vector<std::jthread> callers;
    for (const std::string& caller : Numbered("caller", 64)) {
      callers.emplace_back([this, caller] {
        for (const std::string& id : Numbered(caller + "/", 50)) {
          EXPECT_EQ(blocking_.Create(id).value().promise.id(), id);
          EXPECT_EQ(blocking_.Resolve(id, id).value().promise.value().data(), id);
        }
      });
    }
  }
  EXPECT_EQ(blocking_.Status().value().revision, 64 * 50);
  EXPECT_EQ(blocking_.Status().value().streams, 1);
}

TEST_F(BlockingClientTest, AListGoesThroughEveryPageAndGivesTheRevisionToWatchFrom) {
  std::vector<Operation> creates;
  for (const std::string& id : Numbered("p/", 2500)) creates.push_back(Operation::Create(id));
  ApplyAll(creates);
  Fulfil("p/7");
  Fulfil("q");
  Ids seen;
  const auto revision = blocking_.List({.prefix = "p/", .state = PromiseState::kPending},
                                       [&](const Snapshot& promise) {
                                         seen.push_back(promise.id());
                                         return true;
                                       });
  EXPECT_EQ(seen.size(), 2499);
  EXPECT_TRUE(std::ranges::is_sorted(seen));
  Fulfil("p/8");
  EXPECT_EQ(blocking_.Watch({.after_revision = revision.value()})->Next().value()->id(), "p/8");
}

TEST_F(BlockingClientTest, AWatchOnIdsEndsWhenAllHaveSettled) {
  Fulfil("a");
  Watcher watcher = blocking_.Watch({.ids = {"b", "a", "a"}, .allow_missing = true}).value();
  EXPECT_EQ(watcher.Next().value()->id(), "a");
  Fulfil("b");
  EXPECT_EQ(watcher.Next().value()->id(), "b");
  EXPECT_FALSE(watcher.Next().value());
  EXPECT_FALSE(watcher.Next().value());
  EXPECT_EQ(blocking_.Watch({.ids = {"c"}}).status().code(), StatusCode::kNotFound);
  EXPECT_EQ(blocking_.Watch({.after_revision = 99}).status().code(), StatusCode::kOutOfRange);
}

TEST_F(BlockingClientTest, StopEndsABlockedWatcherAndItsStream) {
  Watcher watcher = blocking_.Watch({}).value();
  auto next = std::async(std::launch::async, [&] { return watcher.Next(); });
  EXPECT_EQ(blocking_.Status().value().streams, 1);
  watcher.Stop();
  EXPECT_FALSE(next.get().value());
  EXPECT_TRUE(Eventually([&] { return blocking_.Status().value().streams == 0; }));
}

TEST_F(BlockingClientTest, BlockingInsideAHandlerIsAnError) {
  Loop loop;
  EXPECT_THROW(loop.Wait(promised::Resolve().Then([&] { return blocking_.Get("a").ok(); })),
               std::logic_error);
}

}  // namespace
}  // namespace promised::test
