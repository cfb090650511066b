// What is particular to C++ in the messages, items and restarts of runs, and in a handler's items.

#include <optional>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

#include "promised/durable.h"
#include "tests/client/durable_fixture.h"

namespace promised::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

class DurableTopicsTest : public DurableTest {
 protected:
  // The values in a topic of "run", which has ended, with "reset" for a reset.
  Ids Items(const std::string& topic) {
    Ids values;
    TopicReader reader = client_.Read("run", topic);
    try {
      while (const std::optional<Item> item = loop_.Wait(reader.Next())) {
        values.emplace_back(item->reset() ? "reset" : item->value().data());
      }
    } catch (const RemoteError&) {
      values.emplace_back("rejected");
    }
    return values;
  }
};

Promise<std::string> EndsRound(RunContext run, std::string state) {
  try {
    co_return run.Restart<std::string>(state);
  } catch (const std::exception&) {
    co_return "caught";
  }
}

Promise<std::string> Accumulates(RunContext run, std::string state) {
  run.Send("rounds", std::to_string(run.round()) + " " + run.IdOf("go"));
  const auto message = co_await run.Inbox<std::string>("words").Take(absl::Minutes(1));
  if (message->value() == "end") co_return state;
  const auto key = [](const StepInfo& step) { return step.key(); };
  message->Reply(co_await run.Step("key", key));
  try {
    co_return co_await EndsRound(run, state + message->value());
  } catch (const std::exception&) {
    co_return "caught";
  }
}

TEST_F(DurableTopicsTest, ARestartsMarkerPassesThroughNestedCoroutinesAndTheirCatchBlocks) {
  ServeAs(&Accumulates);
  Start();
  const Promise<std::string> first = client_.Ask<std::string>("run", "words", "a");
  const Promise<std::string> second = client_.Ask<std::string>("run", "words", "b");
  client_.Send("run", "words", "end");
  EXPECT_EQ(End(), "inab");
  EXPECT_EQ(loop_.Wait(first), "run/key");
  EXPECT_EQ(loop_.Wait(second), "run/#2/key");
  EXPECT_THAT(Items("rounds"), ElementsAre("1 run/go", "2 run/#2/go", "3 run/#3/go"));
}

TEST_F(DurableTopicsTest, AFunctionThatDropsTheMarkerOfARestartFails) {
  ServeAs([](RunContext run, Value) { return run.Restart("again").Catch([] {}); });
  Start();
  EXPECT_THAT(End(), HasSubstr("called Restart but did not end with its marker"));
  EXPECT_EQ(blocking_.Get("run").value().state(), PromiseState::kRejected);
}

TEST_F(DurableTopicsTest, UnawaitedSendsThatFillSeveralRequestsAreAllMadeBeforeAThrow) {
  ServeAs([](RunContext run, Value) -> Promise<void> {
    for (int i = 0; i < 3; ++i) run.Send("large", std::string(6 << 20, 'x'));
    for (int i = 0; i < 600; ++i) run.Send("small", std::to_string(i));
    throw std::runtime_error("at once");
  });
  Start();
  EXPECT_EQ(End(), "at once");
  Ids expected = Numbered("", 600);
  expected.emplace_back("rejected");
  EXPECT_EQ(Items("small"), expected);
  EXPECT_EQ(blocking_.Get("run").value().topics().at(0).count, 3);
}

Promise<void> Misuses(RunContext run, Ids* errors) {
  const auto note = [errors](const auto& misuse) {
    try {
      misuse();
    } catch (const StatusError& error) {
      errors->emplace_back(error.status().message());
    }
  };
  const Inbox<> inbox = run.Inbox("in");
  const Inbox<>::Message message = co_await inbox.Take();
  message.Reply("first");
  note([&] { message.Reject("second"); });
  note([&] { (void)run.Inbox("a#b"); });
  note([&] { (void)inbox.Take(absl::Seconds(-1)); });
  note([&] { run.Send("out", std::string(9 << 20, 'x')); });
  run.Send("out", "fits");
}

TEST_F(DurableTopicsTest, MisuseThrowsAtTheCallAndBeginsNothing) {
  ServeAs([this](RunContext run, Value) { return Misuses(run, &log_); });
  Start();
  EXPECT_EQ(loop_.Wait(client_.Ask<std::string>("run", "in", "x")), "first");
  EXPECT_EQ(End(), "");
  EXPECT_THAT(log_, ElementsAre(HasSubstr("has been answered"), HasSubstr("topic"),
                                HasSubstr("timeout"), HasSubstr("8 MiB")));
  EXPECT_THAT(Items("out"), ElementsAre("fits"));
  EXPECT_EQ(blocking_.Get("run/send#out#0").value().state(), PromiseState::kFulfilled);
}

TEST_F(DurableTopicsTest, ATakeThatPassesOverAMessageStillEndsAtItsFirstLimit) {
  const auto function = [](RunContext run, Value) {
    return run.Inbox<std::vector<Value>>("in").Take(absl::Hours(1)).Then([] {});
  };
  ServeAs(function, {.on_error = [this](const std::string& run, const Reason& error) {
            log_.push_back(run + " " + std::string(error.status().message()));
          }});
  Start();
  ASSERT_TRUE(Soon([&] { return blocking_.Get("run/take#in#0").ok(); }));
  EXPECT_THROW(loop_.Wait(client_.Ask("run", "in", "no list")), RemoteError);
  EXPECT_THAT(log_, ElementsAre(testing::AllOf(
                        testing::StartsWith("run message 0 of topic \"in\" cannot be decoded"),
                        HasSubstr("a list"))));
  EXPECT_EQ(blocking_.Get("run/take#in#1").value().fire_time(),
            blocking_.Get("run/take#in#0").value().fire_time());
}

TEST_F(DurableTopicsTest, CodeThatCannotDecodeAMessageThatTheRunHasTakenDoesNotPassOverIt) {
  const auto taking = []<typename T>(T /*type*/) {
    return [](RunContext run, Value) {
      return run.Inbox<T>("in").Take().Then([run] { return run.Signal("go"); });
    };
  };
  ServeAs(taking(std::string()));
  Start();
  client_.Send("run", "in", "no list");
  ASSERT_TRUE(Soon([&] { return blocking_.Get("run/go").ok(); }));
  ASSERT_TRUE(Reaches(StepStage::kSuspended));
  worker_->Stop();
  loop_.Wait(worker_->done());

  const auto changed = taking(std::vector<Value>());
  EXPECT_EQ(loop_.Wait(Check(client_, {Durable("f", changed)})).at(0).verdict, Verdict::kDiverged);
  ServeAs(changed);
  Fulfil("run/go");
  ASSERT_TRUE(Reaches(StepStage::kHeld));
  EXPECT_THAT(blocking_.Get("run").value().step()->last_failure, HasSubstr("taken it before"));
}

TEST_F(DurableTopicsTest, AStoredResultThatNewCodeCannotDecodeHoldsTheRunAndIsNoFailure) {
  const auto giving = []<typename T>(T value) {
    return [value](RunContext run, Value) {
      return run.Step("s", [value] { return value; })
          .Then([run] { return run.Signal("go"); }, [] { return Resolve(Value("caught")); });
    };
  };
  ServeAs(giving(Value()));
  Start();
  ASSERT_TRUE(Reaches(StepStage::kSuspended));
  worker_->Stop();
  loop_.Wait(worker_->done());

  const auto changed = giving(std::string("text"));
  EXPECT_EQ(loop_.Wait(Check(client_, {Durable("f", changed)})).at(0).verdict, Verdict::kDiverged);
  ServeAs(changed);
  Fulfil("run/go");
  ASSERT_TRUE(Reaches(StepStage::kHeld));
  EXPECT_THAT(blocking_.Get("run").value().step()->last_failure,
              HasSubstr("diverged: the value of \"s\" does not fit"));
}

TEST_F(DurableTopicsTest, AnInputThatNoLongerFitsFailsTheCheckAndHoldsARunThatHasRestarted) {
  ServeAs([this](RunContext run, std::string) {
    const auto pause = [this] {
      return client_.ConfigureQueue("f", QueueSettings().Paused()).Then([] {});
    };
    return run.Step("pause", pause).Then([run] { return run.Restart("next"); });
  });
  Start();
  ASSERT_TRUE(Soon([&] { return blocking_.ReadJournal("run").value().restarts == 1; }));
  worker_->Stop();
  loop_.Wait(worker_->done());
  Start(StepOptions(), "new");

  const auto changed = [](RunContext, std::vector<Value>) { return Resolve(); };
  const auto is_diverged = testing::Field(&CheckResult::verdict, Verdict::kDiverged);
  EXPECT_THAT(loop_.Wait(Check(client_, {Durable("f", changed)})),
              ElementsAre(is_diverged, is_diverged));
  ServeAs(changed);
  ApplyAll({Operation::ConfigureQueue("f", QueueSettings().Paused(false))});
  ASSERT_TRUE(Reaches(StepStage::kHeld));
  EXPECT_THAT(blocking_.Get("run").value().step()->last_failure,
              HasSubstr("diverged: the input does not fit"));
  End("new");
  EXPECT_EQ(blocking_.Get("new").value().cause(), Cause::kRejected);
}

TEST_F(DurableTopicsTest, ARefusedSendThatIsNotAwaitedFailsItsStepWhichIsThenUndone) {
  std::optional<StepInfo> kept;
  ServeAs([&](RunContext run, Value) {
    const auto body = [&kept](const StepInfo& step) {
      kept = step;
      step.Send("log", "before");
      step.Send("no topic", "refused");
      step.Send("log", "after");
    };
    return run.Step("talk", body, [this] { log_.emplace_back("undone"); });
  });
  Start();
  EXPECT_THAT(End(), HasSubstr("no topic"));
  EXPECT_THAT(log_, ElementsAre("undone"));
  EXPECT_THAT(Items("log"), ElementsAre("before", "reset", "rejected"));
  EXPECT_THROW(kept->Send("log", "late"), StatusError);
}

TEST_F(DurableTopicsTest, ABodyWhoseSendIsTheFirstToMeetACancelIsUndone) {
  ServeAs([this](RunContext run, Value) {
    const auto body = [this](const StepInfo& step) {
      // The loop stands still meanwhile, so it hears nothing of the cancel.
      std::thread([this] { ApplyAll({Operation::Cancel("run")}); }).join();
      return step.Send("log", "late").Then([] {}, [] { throw std::runtime_error("wrapped"); });
    };
    return run.Step("talk", body, [this] { log_.emplace_back("undone"); });
  });
  Start();
  End();
  End("run/#undo");
  EXPECT_THAT(log_, ElementsAre("undone"));
}

TEST_F(DurableTopicsTest, AHandlersAnswerWaitsForItsSendsAndARefusedOneFailsTheAttempt) {
  std::optional<Task> kept;
  const Worker worker(client_, "f", [&](const Task& task) {
    kept = task;
    task.Send("log", "try " + std::to_string(task.attempt()));
    // Only the server knows that these are too many.
    for (int i = 0; task.attempt() == 1 && i < 100; ++i) task.Send("t" + std::to_string(i));
    return std::string("done");
  });
  Start(StepOptions().Backoff(absl::ZeroDuration()));
  EXPECT_EQ(End(), "done");
  EXPECT_THAT(Items("log"), ElementsAre("try 1", "reset", "try 2"));
  EXPECT_THAT(blocking_.Get("run").value().step()->last_failure,
              testing::AllOf(HasSubstr("a send was refused"), HasSubstr("100 topics")));
  EXPECT_THROW(kept->Send("log", "late"), StatusError);
}

TEST_F(DurableTopicsTest, AnUnawaitedSendIsMadeEvenIfTheRunsResultIsRefused) {
  ServeAs([](RunContext run, Value) {
    run.Send("status", "kept");
    return Resolve(std::string(9 << 20, 'x'));
  });
  Start();
  EXPECT_THAT(End(), HasSubstr("the handler's answer was refused"));
  EXPECT_THAT(Items("status"), ElementsAre("kept", "rejected"));
}

}  // namespace
}  // namespace promised::test
