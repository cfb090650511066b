// What is particular to C++'s durable functions. tests/durable has what all languages share.

#include "promised/durable.h"

#include <memory>
#include <optional>
#include <stdexcept>
#include <system_error>
#include <thread>
#include <tuple>

#include "absl/time/clock.h"
#include "promised/timer.h"
#include "tests/client/durable_fixture.h"

namespace promised::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

struct CardDeclined : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// Gives "NAME CODE: REASON" of what the step fails with.
template <typename F>
Promise<std::string> FailureOf(const RunContext& run, const std::string& name, F body,
                               const BodyOptions& options = BodyOptions()) {
  return run.Step(name, body, options)
      .Then([] { return std::string("no failure"); },
            [](const Reason& reason) {
              const RemoteError& error = *reason.As<RemoteError>();
              return error.error_name() + " " + error.error_code() + ": " +
                     std::string(error.reason().data());
            });
}

TEST_F(DurableTest, AnErrorKeepsItsClassItsCodeAndTheMessagesOfItsCauses) {
  ServeAs([this](RunContext run, Value) {
    const auto nested = [] {
      try {
        throw CodedError("no funds", "declined");
      } catch (const CodedError&) {
        std::throw_with_nested(CardDeclined("cannot charge"));
      }
    };
    return All(std::vector{
                   FailureOf(run, "a", nested),
                   FailureOf(run, "b", [] { throw StatusError(absl::NotFoundError("no card")); }),
                   FailureOf(run, "c",
                             [] { throw std::system_error(2, std::generic_category()); })})
        .Then([this](const Ids& failures) { log_ = failures; });
  });
  Start();
  End();
  EXPECT_THAT(
      log_, ElementsAre("CardDeclined declined: cannot charge: no funds",
                        "StatusError NOT_FOUND: no card", testing::StartsWith("system_error 2: ")));
}

Promise<void> WrapsAnEarlierFailure(RunContext run, std::function<void()> charge) {
  std::exception_ptr wrapped;
  try {
    co_await run.Step("charge", charge);
  } catch (const RemoteError&) {
    try {
      std::throw_with_nested(std::runtime_error("the order failed"));
    } catch (...) {
      wrapped = std::current_exception();
    }
  }
  if (!wrapped) co_return;
  co_await run.Step("log", [] {});
  std::rethrow_exception(wrapped);
}

TEST_F(DurableTest, ARetryRepeatsTheFailureThatIsNestedInWhatTheRunThrew) {
  int charges = 0;
  ServeAs([&](RunContext run, Value) {
    return WrapsAnEarlierFailure(run, [&] {
      if (++charges == 1) throw std::runtime_error("declined");
    });
  });
  Start(StepOptions().Hold());
  ASSERT_TRUE(Reaches(StepStage::kHeld));
  const Journal held = loop_.Wait(client_.ReadJournal("run"));
  ASSERT_EQ(held.entries.size(), 2);
  EXPECT_TRUE(held.entries[0].holds_run);
  EXPECT_TRUE(held.entries[1].after_failure);
  loop_.Wait(client_.Retry("run"));
  EXPECT_EQ(End(), "");
  EXPECT_EQ(charges, 2);
}

TEST_F(DurableTest, ARetryErrorIsTriedAgainAfterItsOwnPauseUnlessOneAttemptWasAskedFor) {
  ServeAs([](RunContext run, Value) {
    const auto busy = [](const StepInfo& step) {
      if (step.attempt() == 1) throw RetryError("busy", absl::Milliseconds(300));
    };
    return run.Step("asks", busy, BodyOptions().Backoff(absl::Hours(1))).Then([=] {
      return FailureOf(run, "once", busy, BodyOptions().Attempts(1));
    });
  });
  Start();
  EXPECT_EQ(End(), "RetryError : busy");
  const std::vector<StepAttempt> history = blocking_.ReadJournal("run").value().entries[0].history;
  ASSERT_EQ(history.size(), 2);
  EXPECT_GE(history[1].start_time - *history[0].end_time, absl::Milliseconds(290));
}

TEST_F(DurableTest, AClientsOwnOutageIsNoFailureOfTheStepButAnyOtherUnavailableIs) {
  ClientOptions cramped = Options();
  cramped.max_queued_bytes = 1;
  ServeAs([this, cramped](RunContext run, Value) {
    const auto write = [this, cramped](const StepInfo& step) {
      log_.push_back(std::to_string(step.attempt()));
      return (step.attempt() < 7 ? Client(cramped) : client_).Create("made").Then([] {});
    };
    return run.Step("write", write, BodyOptions().Backoff(absl::ZeroDuration())).Then([run] {
      return FailureOf(run, "bank", [] { throw StatusError(absl::UnavailableError("closed")); });
    });
  });
  Start();
  EXPECT_EQ(End(), "StatusError UNAVAILABLE: closed");
  EXPECT_EQ(log_.size(), 7);
}

TEST_F(DurableTest, HalfOfACharacterInAResultIsStored) {
  ServeAs([](RunContext run, Value) {
    return All(run.Step("text", [] { return std::string("a\xf0\x9f"); }),
               run.Step("json", [] { return Json("\"b\xf0\""); }))
        .Then([](const std::tuple<std::string, Json>& both) {
          return std::get<0>(both) + std::get<1>(both).text;
        });
  });
  Start();
  EXPECT_EQ(End(), "a\xf0\x9f\"b\xef\xbf\xbd\"");
}

TEST_F(DurableTest, ABodyThatKeepsTheLoopBusySeesItsTimeoutAndThenGivesNoValue) {
  ServeAs([](RunContext run, Value) {
    const auto spin = [](const StepInfo& step) {
      while (!step.withdrawn()) absl::SleepFor(absl::Milliseconds(1));
      return std::string("half a result");
    };
    return FailureOf(run, "spin", spin, BodyOptions().Timeout(absl::Milliseconds(20)));
  });
  Start();
  EXPECT_EQ(End(), "TimeoutError : the attempt timed out after 20ms");
}

Promise<void> BooksATrip(RunContext run, Ids* log) {
  const auto large = [] { return std::string(100'000, 'h'); };
  const auto with_value = [log](std::optional<std::string> value, const StepInfo& step) {
    return Delay(absl::Milliseconds(1)).Then([=] {
      log->push_back(std::to_string(value->size()) + " " + step.key());
    });
  };
  const auto with_info = [log](const StepInfo& step) { log->push_back(step.key()); };
  const auto with_nothing = [log] { log->emplace_back("bare"); };
  co_await run.Step("hotel", large, with_value);
  co_await run.Step("car", [] {}, with_info);
  co_await run.Step("flight", large, with_nothing);
  throw std::runtime_error("no visa");
}

TEST_F(DurableTest, AnUndoTakesTheValueAndTheStepInfoOrEitherOrNeither) {
  ServeAs([this](RunContext run, Value) { return BooksATrip(run, &log_); });
  Start();
  EXPECT_EQ(End(), "no visa");
  EXPECT_THAT(log_,
              ElementsAre("bare", HasSubstr("car"),
                          testing::AllOf(testing::StartsWith("100000 "), HasSubstr("hotel"))));
}

Promise<void> TakesTurns(RunContext run, int turns, std::shared_ptr<int> /*held*/) {
  for (int turn = 0; turn < turns; ++turn) {
    co_await run.Sleep(std::to_string(turn), absl::Milliseconds(1));
  }
  co_await run.Signal("end");
}

TEST_F(DurableTest, ALongRunIsKeptWhileItIsSuspendedAndFreedWhenItsWorkerDrains) {
  const auto held = std::make_shared<int>();
  ServeAs([&](RunContext run, Value) {
    ++*held;
    return TakesTurns(run, 100, held);
  });
  Start();
  loop_.Wait(client_.Get<void>("run/99", {.allow_missing = true}));
  ASSERT_TRUE(Soon([&] { return blocking_.Get("run/end").ok(); }));
  ASSERT_TRUE(Reaches(StepStage::kSuspended));
  EXPECT_LE(*held, 18);
  EXPECT_EQ(held.use_count(), 2);
  worker_->Drain();
  loop_.Run();
  EXPECT_EQ(held.use_count(), 1);
}

TEST_F(DurableTest, ARunLetsGoOfEachStepOnceItHasItsResult) {
  std::weak_ptr<int> captured;
  ServeAs([&](RunContext run, Value) {
    const auto token = std::make_shared<int>();
    captured = token;
    return run.Step("first", [token] {}).Then([&captured, run] {
      return run.Step("second", [&] { return std::string(captured.expired() ? "freed" : "kept"); });
    });
  });
  Start();
  EXPECT_EQ(End(), "freed");
}

TEST_F(DurableTest, AFunctionThatServesACatchFindsTheRejectionAndTheTags) {
  ServeAs([](RunContext run, std::string input) {
    return Resolve(input + std::string(run.error()->reason().data()) + run.tags().at("team"));
  });
  ApplyAll(
      {Operation::Reject("paid", "declined ", SettleOptions().CreateMissing()),
       Operation::Step(Kind::kCatch, "paid", "f", StepOptions().Id("run").Tag("team", "pay"))});
  EXPECT_EQ(End(), "declined pay");
}

TEST_F(DurableTest, AWorkerOfSeveralVersionsGivesANewRunToTheHighestAndTakesOneThatIsMoved) {
  const auto version = [](std::uint32_t number) {
    const auto function = [number](RunContext run, Value) {
      return run.Signal("go").Then([number] { return std::to_string(number); });
    };
    return Durable("f", function, number);
  };
  EXPECT_THROW((void)Serve(client_, {version(1), version(1)}), StatusError);
  Start();
  Start(StepOptions().MinVersion(3), "later");
  worker_.emplace(Serve(client_, {version(1), version(2)}, {.linger = absl::ZeroDuration()}));
  ASSERT_TRUE(Reaches(StepStage::kSuspended));
  EXPECT_EQ(blocking_.Get("run").value().step()->version, 2);
  loop_.Wait(client_.Move("run", 1));
  Fulfil("run/go");
  EXPECT_EQ(End(), "1");
  EXPECT_EQ(blocking_.Get("later").value().step()->stage, StepStage::kQueued);
  worker_->Stop();
  loop_.Wait(worker_->done());
  const ServerStatus status = blocking_.Status().value();
  for (const QueueVersion& each : status.queues.at(0).versions) EXPECT_FALSE(each.has_worker);
}

TEST_F(DurableTest, AWorkerThatCannotServeOneFunctionDrainsTheOthers) {
  const auto function = [](RunContext, Value) { return Resolve(); };
  worker_.emplace(Serve(client_, {Durable("f", function), Durable("no/queue", function)}));
  EXPECT_THROW(loop_.Wait(worker_->done()), StatusError);
}

TEST_F(DurableTest, AStoppedWorkerWithdrawsABodyThatOutlastsItsGrace) {
  const auto function = [this](RunContext run, Value) {
    return run.Step("slow", [this](const StepInfo& step) {
      log_.emplace_back("began");
      const Deferred<void> withdrawn;
      step.OnWithdrawn([withdrawn] { withdrawn.Resolve(); });
      return withdrawn.promise().Then([this] { log_.emplace_back("withdrawn"); });
    });
  };
  ServeAs(function, {.grace = absl::Milliseconds(50)});
  Start();
  ASSERT_TRUE(Soon([&] { return !log_.empty(); }));
  const absl::Time stopped = absl::Now();
  worker_->Stop();
  loop_.Wait(worker_->done());
  EXPECT_GE(absl::Now() - stopped, absl::Milliseconds(45));
  EXPECT_THAT(log_, ElementsAre("began", "withdrawn"));
  EXPECT_EQ(blocking_.Get("run").value().step()->stage, StepStage::kQueued);
}

TEST_F(DurableTest, ALoopThatIsDestroyedFreesTheRunsThatItHas) {
  const auto held = std::make_shared<int>();
  Start();
  std::thread([&] {
    Loop loop;
    const Deferred<void> began;
    const Worker worker = Serve(Client(Options()), "f", [&](RunContext run, Value) {
      return run.Step("slow", [run, held, &began] {
        began.Resolve();
        return Delay(absl::Hours(1));
      });
    });
    loop.Wait(began.promise());
  }).join();
  EXPECT_EQ(held.use_count(), 1);
}

class CrampedDurableTest : public DurableTest {
 protected:
  CrampedDurableTest() : DurableTest({.in_memory = true, .flags = {"--max-waits=3"}}) {}
};

TEST_F(CrampedDurableTest, AWaitThatTheServerRefusesIsAskedForAgain) {
  const Deferred<void> crowded;
  const auto function = [&](RunContext run, Value) {
    const auto endless = [run] {
      const Deferred<void> withdrawn;
      run.OnWithdrawn([withdrawn] { withdrawn.Resolve(); });
      return withdrawn.promise();
    };
    return run.Step("first", [&] { return log_.emplace_back(), crowded.promise(); }).Then([=] {
      run.Step("endless", endless);
      return run.Signal<std::string>("go");
    });
  };
  ServeAs(function, {.concurrency = 1});
  ApplyAll({Operation::Create("a"), Operation::Create("b")});
  Start();
  // The worker waits for the run itself, to hear of a cancel.
  ASSERT_TRUE(Soon([&] { return !log_.empty() && blocking_.Status().value().waits == 1; }));
  const Promise<Value> first = client_.Get("a");
  const Promise<Value> second = client_.Get("b");
  ASSERT_TRUE(Soon([&] { return blocking_.Status().value().waits == 3; }));
  crowded.Resolve();
  ASSERT_TRUE(Soon([&] { return blocking_.Get("run/go").ok(); }));
  loop_.RunFor(absl::Milliseconds(50));
  Fulfil("run/go", "went");
  Fulfil("a");
  Fulfil("b");
  EXPECT_EQ(End(), "went");
}

}  // namespace
}  // namespace promised::test
