#include "promised/client.h"

#include <functional>
#include <optional>
#include <stdexcept>
#include <thread>

#include "promised/timer.h"
#include "promised/v1/promised.pb.h"
#include "tests/client/client_fixture.h"

namespace promised::test {
namespace {

class ClientTest : public ClientFixture {
 protected:
  template <typename T>
  Reason ReasonOf(const Promise<T>& promise) {
    return loop_.Wait(promise.Then([] { return Reason(absl::InternalError("it was fulfilled")); },
                                   [](const Reason& reason) { return reason; }));
  }

  // Runs the loop meanwhile.
  bool Soon(const std::function<bool()>& condition) {
    return Eventually([&] {
      loop_.Poll();
      return condition();
    });
  }

  bool SoonHoldsWaits(std::uint64_t count) {
    return Soon([&] { return blocking_.Status().value().waits == count; });
  }

  std::vector<absl::Status> unhandled_;
  Loop loop_{{.on_unhandled_rejection = [this](const Reason& reason) {
    unhandled_.push_back(reason.status());
  }}};
  const Client client_{Options()};
};

Promise<std::string> Ship(Client client) {
  co_await All(client.Create("paid"), client.Create("packed"));
  auto [paid, packed, local] =
      co_await All(client.Get<Json>("paid"), client.Get("packed"), Resolve(7));
  co_await client.Resolve("packed", "box");
  co_return paid.text + std::string(packed.data()) + std::to_string(local);
}

TEST_F(ClientTest, RemotePromisesJoinWithLocalOnesInACoroutine) {
  const Promise<std::string> shipped = Ship(client_);
  ASSERT_TRUE(SoonHoldsWaits(2));
  Fulfil("packed", "box");
  Fulfil("paid", Value::Json("30"));
  EXPECT_EQ(loop_.Wait(shipped), "30box7");
}

// g++ 12 miscompiles an aggregate in this place.
Promise<Snapshot> MakeWithOptions(Client client) {
  co_await client.Create("a", CreateOptions().Timeout(absl::Hours(1)).Tag("team", "pay"));
  co_return co_await client.Resolve("a", "x", SettleOptions().Key("mine"));
}

TEST_F(ClientTest, OptionsCanBeWrittenInsideACoAwait) {
  static_assert(!std::is_aggregate_v<CreateOptions> && !std::is_aggregate_v<JoinOptions> &&
                !std::is_aggregate_v<SettleOptions>);
  EXPECT_EQ(loop_.Wait(MakeWithOptions(client_)).tags(), Tags({{"team", "pay"}}));
  EXPECT_EQ(blocking_.Resolve("a", "x", SettleOptions().Key("yours"))->result,
            WriteResult::kConflict);
}

TEST_F(ClientTest, CallsKeepTheirOrderWithoutBeingAwaited) {
  client_.Create("a");
  const Promise<std::string> value = client_.Get<std::string>("a");
  client_.Resolve("a", "in order");
  EXPECT_EQ(loop_.Wait(value), "in order");
  EXPECT_EQ(loop_.Wait(client_.Inspect("a")).revision(), 1);
}

TEST_F(ClientTest, AWriteOutlivesItsClientAndItsPromise) {
  Client(Options()).Create("a");
  loop_.Run();
  EXPECT_THAT(blocking_.Get("a").status(), IsOk());
}

TEST_F(ClientTest, EachRemoteJoinGivesItsType) {
  Fulfil("a", "1");
  Fulfil("b", "2");
  ApplyAll({Operation::Reject("x", "no", SettleOptions().CreateMissing())});
  EXPECT_EQ(loop_.Wait(client_.All<std::string>({"b", "a"})), Ids({"2", "1"}));
  EXPECT_EQ(loop_.Wait(client_.Race<std::string>({"b", "a"})), "2");
  EXPECT_EQ(loop_.Wait(client_.Any<std::string>({"x", "a"})), "1");
  EXPECT_EQ(loop_.Wait(client_.Some<std::string>(2, {"a", "x", "b"})), Ids({"1", "2"}));
  const auto outcomes = loop_.Wait(client_.AllSettled<std::string>({"a", "x"}));
  EXPECT_EQ(outcomes.at(0).value(), "1");
  EXPECT_EQ(outcomes.at(1).reason().As<RemoteError>()->origin(), "x");
  loop_.Wait(client_.Timer("t", absl::Milliseconds(1)));
  EXPECT_EQ(blocking_.Get("t")->state(), PromiseState::kFulfilled);
}

TEST_F(ClientTest, ARejectionAConflictAndAFailedCallAreToldApart) {
  client_.Create("a", CreateOptions().Timeout(absl::Milliseconds(1)));
  const Reason rejection = ReasonOf(client_.All({"a"}));
  ASSERT_NE(rejection.As<RemoteError>(), nullptr);
  EXPECT_EQ(rejection.As<RemoteError>()->cause(), Cause::kTimeout);
  EXPECT_THAT(rejection.status(), FailsWith(StatusCode::kDeadlineExceeded, "at \"a\" (timeout)"));

  const Reason conflict = ReasonOf(client_.Resolve("a", "late"));
  ASSERT_NE(conflict.As<ConflictError>(), nullptr);
  EXPECT_EQ(conflict.As<ConflictError>()->stored().cause(), Cause::kTimeout);
  EXPECT_EQ(loop_.Wait(client_.Apply(Operation::Resolve("a"))).result, WriteResult::kConflict);

  const Reason failure = ReasonOf(client_.Get("mistyped"));
  EXPECT_EQ(failure.As<RemoteError>(), nullptr);
  EXPECT_EQ(failure.status().code(), StatusCode::kNotFound);
}

TEST_F(ClientTest, TypedValuesComeBackOrRejectAsTheWrongType) {
  v1::GetRequest message;
  message.set_id("inside");
  client_.Resolve("m", message, SettleOptions().CreateMissing());
  EXPECT_EQ(loop_.Wait(client_.Get<v1::GetRequest>("m")).id(), "inside");
  EXPECT_THAT(ReasonOf(client_.Get<v1::WaitRequest>("m")).status(), IsInvalid("WaitRequest"));
}

TEST_F(ClientTest, ARemoteDeferredSettlesAsALocalPromiseDoes) {
  for (const char* id : {"value", "void", "throw", "remote", "list"}) client_.Create(id);
  client_.Resolve("value", Delay(absl::Milliseconds(1)).Then([] { return Json{"[1]"}; }));
  client_.Resolve("void", Resolve());
  client_.Resolve("throw", Reject<std::string>(std::runtime_error("out of boxes")));
  client_.Resolve("remote", client_.Get("throw"));
  client_.Resolve("list", client_.All({"value", "void"}, JoinOptions().Id("j")).Then([&] {
    return client_.Get("j");
  }));
  loop_.Run();
  EXPECT_EQ(blocking_.Get("value")->value().form(), Value::Form::kJson);
  EXPECT_EQ(blocking_.Get("void")->state(), PromiseState::kFulfilled);
  EXPECT_EQ(blocking_.Get("throw")->reason().data(), "out of boxes");
  EXPECT_EQ(blocking_.Get("remote")->reason().data(), "out of boxes");
  EXPECT_EQ(blocking_.Get("list")->value().data(), "[[1],null]");
  EXPECT_THAT(unhandled_, testing::IsEmpty());
}

TEST_F(ClientTest, AWaitThatLosesARaceStops) {
  client_.Create("a");
  const Deferred<Value> local;
  const Promise<Value> race = Race(client_.Get("a"), client_.Any({"a"}), local.promise());
  ASSERT_TRUE(SoonHoldsWaits(2));
  local.Resolve("local");
  EXPECT_EQ(loop_.Wait(race).data(), "local");
  loop_.Run();
  EXPECT_TRUE(ServerHoldsWaits(0));
  EXPECT_THAT(unhandled_, testing::IsEmpty());
}

TEST_F(ClientTest, ADroppedWaitFreesTheLoopEvenWithNoServer) {
  loop_.Wait(client_.Create("a"));
  server_.Kill();
  EXPECT_NE(ReasonOf(Timeout(client_.Get("a"), absl::Milliseconds(1))).As<TimeoutError>(), nullptr);
  loop_.Run();
  EXPECT_THAT(unhandled_, testing::IsEmpty());
}

TEST_F(ClientTest, DestroyingALoopStopsItsWaitsAndWatches) {
  std::thread([&] {
    Loop other;
    client_.Get("a", {.allow_missing = true}).Then([watch = client_.Watch({}, [](const Snapshot&) {
    })] {});
    EXPECT_TRUE(ServerHoldsWaits(1));
  }).join();
  EXPECT_TRUE(ServerHoldsWaits(0));
  EXPECT_TRUE(Eventually([&] { return blocking_.Status().value().streams == 1; }));
}

TEST_F(ClientTest, UnansweredCallsAreBounded) {
  ClientOptions options = Options();
  options.max_queued_bytes = 600;
  const Client client(options);
  const WaitOptions early = {.allow_missing = true};
  const auto both = All(client.Get("a", early), client.Get("a", early));
  EXPECT_THAT(ReasonOf(client.Get("a", early)).status(),
              FailsWith(StatusCode::kResourceExhausted, "600"));
  Fulfil("a", "room");
  loop_.Wait(both);
  EXPECT_EQ(loop_.Wait(client.Get("a")).data(), "room");
}

TEST_F(ClientTest, AHundredThousandWaitsShareOneStreamAndAllFire) {
  constexpr int kCount = 100'000;
  const Ids ids = Numbered("w", kCount);
  std::vector<Promise<std::string>> waits;
  for (const std::string& id : ids) {
    client_.Create(id);
    waits.push_back(client_.Get<std::string>(id));
  }
  ASSERT_TRUE(SoonHoldsWaits(kCount));
  EXPECT_EQ(blocking_.Status().value().streams, 1);
  for (const std::string& id : ids) client_.Resolve(id, id);
  EXPECT_TRUE(loop_.Wait(All(waits)) == ids);
}

TEST_F(ClientTest, ASubscriptionDeliversInOrderUntilItsHandlerDropsIt) {
  Ids seen;
  std::optional<Subscription> subscription;
  subscription = client_.Watch({.prefix = "p"}, [&](const Snapshot& settled) {
    seen.push_back(settled.id());
    if (seen.size() == 2) subscription.reset();
  });
  const Promise<void> done = subscription->done();
  loop_.Wait(subscription->started());
  for (const char* id : {"p2", "q", "p1", "p3"}) Fulfil(id);
  loop_.Run();
  EXPECT_EQ(seen, Ids({"p2", "p1"}));
  EXPECT_EQ(done.state(), PromiseState::kFulfilled);
  EXPECT_TRUE(Eventually([&] { return blocking_.Status().value().streams == 1; }));
}

TEST_F(ClientTest, ASubscriptionEndsWithItsIdsAFailureOrAThrow) {
  Fulfil("a");
  int calls = 0;
  const Subscription finite = client_.Watch({.ids = {"a"}}, [&](const Snapshot&) { ++calls; });
  loop_.Wait(finite.done());
  EXPECT_EQ(calls, 1);

  const Subscription throwing =
      client_.Watch({.after_revision = 0}, [](const Snapshot&) { throw std::range_error("mine"); });
  EXPECT_THROW(loop_.Wait(throwing.done()), std::range_error);

  const Subscription awaited = client_.Watch({.ids = {"mistyped"}}, [](const Snapshot&) {});
  EXPECT_EQ(ReasonOf(awaited.started()).status().code(), StatusCode::kNotFound);
  const Subscription ignored = client_.Watch({.after_revision = 99}, [](const Snapshot&) {});
  loop_.Run();
  EXPECT_THAT(unhandled_, testing::ElementsAre(FailsWith(StatusCode::kOutOfRange, "")));
}

TEST_F(ClientTest, AWriteLeavesEvenIfItsHandlerKeepsTheLoopBusy) {
  loop_.Wait(client_.Create("a").Then([this] {
    client_.Resolve("a");
    EXPECT_EQ(server_.Ctl({"wait", "a"}).exit_code, 0);
  }));
}

TEST_F(ClientTest, DestroyingAClientWithOpenCallsDisturbsNoOther) {
  const Promise<Value> awaited = client_.Get("a", {.allow_missing = true});
  for (int i = 0; i < 50; ++i) {
    const BlockingClient other(Options());
    const Watcher watcher = other.Watch({}).value();
    Pipeline(other).Push(Operation::Create(""));
  }
  client_.Resolve("a", "kept", SettleOptions().CreateMissing());
  EXPECT_EQ(loop_.Wait(awaited).data(), "kept");
}

}  // namespace
}  // namespace promised::test
