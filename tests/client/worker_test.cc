#include "promised/worker.h"

#include <algorithm>
#include <atomic>
#include <future>
#include <map>
#include <optional>
#include <stdexcept>

#include "absl/time/clock.h"
#include "promised/heartbeat.h"
#include "promised/timer.h"
#include "tests/client/client_fixture.h"

namespace promised::test {
namespace {

using testing::HasSubstr;

class WorkerTest : public ClientFixture {
 protected:
  template <typename F>
  void Serve(const std::string& queue, F handler, std::uint32_t concurrency = 1) {
    workers_.emplace_back(client_, queue, std::move(handler), WorkerOptions{concurrency});
  }

  // Serves `queue` with a handler that puts its name around its input.
  void ServeName(const std::string& queue) {
    Serve(queue, [this, queue](const Task& task) {
      ran_.push_back(queue);
      const Outcome<Value>& source = task.outcome();
      const Value input =
          source.fulfilled() ? source.value() : source.reason().As<RemoteError>()->reason();
      return queue + "(" + std::string(input.data()) + ")";
    });
  }

  void Link(Kind kind, const std::string& source, const std::string& queue, const std::string& id,
            StepOptions options = StepOptions()) {
    ApplyAll({Operation::Step(kind, source, queue, options.Id(id).CreateMissing())});
  }

  void Submit(const std::string& queue, const std::string& id,
              StepOptions options = StepOptions()) {
    ApplyAll({Operation::Submit(queue, id, options.Id(id))});
  }

  void Fail(const std::string& id, const Value& reason) {
    ApplyAll({Operation::Reject(id, reason, SettleOptions().CreateMissing())});
  }

  // Runs the loop meanwhile.
  bool Soon(const std::function<bool()>& condition) {
    return Eventually([&] {
      loop_.Poll();
      return condition();
    });
  }

  // The value, or "CAUSE at ORIGIN: REASON".
  std::string Settled(const std::string& id) {
    return loop_.Wait(
        client_.Get(id).Then([](const Value& value) { return std::string(value.data()); },
                             [](const Reason& reason) {
                               const RemoteError* error = reason.As<RemoteError>();
                               if (error == nullptr) reason.Throw();
                               return std::string(Name(error->cause())) + " at " + error->origin() +
                                      ": " + std::string(error->reason().data());
                             }));
  }

  StepDetail StepOf(const std::string& id) { return blocking_.Get(id).value().step().value(); }

  Loop loop_;
  const Client client_{Options()};
  Ids ran_;
  std::vector<Worker> workers_;
};

TEST_F(WorkerTest, AThenIsPendingUntilItsHandlerHasRunAndACatchIsSkippedOnSuccess) {
  Fulfil("a", "1");
  Link(Kind::kThen, "a", "f", "b");
  Link(Kind::kCatch, "b", "mend", "c");
  EXPECT_EQ(StepOf("b").stage, StepStage::kQueued);
  EXPECT_EQ(StepOf("c").stage, StepStage::kAwaitingSource);
  ServeName("f");
  ServeName("mend");
  EXPECT_EQ(Settled("c"), "f(1)");
  EXPECT_EQ(ran_, Ids{"f"});
}

TEST_F(WorkerTest, AMissingHandlerPassesOnTheOutcomeOfAPendingOrSettledSource) {
  const auto link = [&](const std::string& when) {
    Link(Kind::kThen, "good", "", "good/" + when, StepOptions().CatchQueue("unserved"));
    Link(Kind::kThen, "bad", "unserved", "bad/" + when);
  };
  link("before");
  Fulfil("good", "1");
  Fail("bad", "no");
  link("after");
  for (const std::string when : {"before", "after"}) {
    EXPECT_EQ(Settled("good/" + when), "1");
    EXPECT_EQ(Settled("bad/" + when), "rejected at bad: no");
  }
}

TEST_F(WorkerTest, ARejectionHandlerThatReturnsAValueRecovers) {
  ServeName("mend");
  Fail("a", "no");
  EXPECT_EQ(loop_.Wait(client_.Catch<std::string>("a", "mend")), "mend(no)");
  EXPECT_EQ(loop_.Wait(client_.Then<std::string>("a", "f", StepOptions().CatchQueue("mend"))),
            "mend(no)");
}

TEST_F(WorkerTest, ReturningAnErrorFulfilsWhileThrowingItOrReturningARejectedPromiseRejects) {
  Serve("returns", [](const Task&) { return Json{R"({"error":"no"})"}; });
  Serve("throws", [](const Task&) { throw std::runtime_error("no"); });
  Serve("local", [](const Task&) { return Reject<std::string>(absl::AbortedError("no")); });
  Serve("remote", [](const Task&) { return Completion::Adopt("bad"); });
  Serve("typed", [](const Task&) { return Completion::Reject(Value::Json("[1]")); });
  Fail("bad", "no");
  for (const char* name : {"returns", "throws", "local", "remote", "typed"}) Submit(name, name);
  EXPECT_EQ(Settled("returns"), R"({"error":"no"})");
  EXPECT_EQ(Settled("throws"), "rejected at throws: no");
  EXPECT_EQ(Settled("local"), "rejected at local: no");
  EXPECT_EQ(Settled("remote"), "rejected at bad: no");
  EXPECT_EQ(Settled("typed"), "rejected at typed: [1]");
}

TEST_F(WorkerTest, AThrowSkipsTheRejectionHandlerBesideItAndReachesTheNextLink) {
  Serve("throws", [](const Task&) { throw std::runtime_error("no"); });
  ServeName("beside");
  ServeName("next");
  Link(Kind::kThen, "a", "throws", "b", StepOptions().CatchQueue("beside"));
  Link(Kind::kCatch, "b", "next", "c");
  Fulfil("a");
  EXPECT_EQ(Settled("c"), "next(no)");
  EXPECT_EQ(ran_, Ids{"next"});
}

TEST_F(WorkerTest, AHandlerThatAnswersWithItsOwnStepRejectsItAsACycle) {
  Serve("q", [](const Task& task) { return Completion::Adopt(task.id()); });
  Submit("q", "s");
  EXPECT_EQ(Settled("s"), "cycle at s: ");
}

TEST_F(WorkerTest, FourWaysToRunBAfterAAndThenF) {
  const auto start_b = [this](const Task& task) {
    const std::string id = task.id() + "/b";
    client_.Apply(Operation::Submit("B", id, StepOptions().Id(id)));
  };
  Serve("returns", [=](const Task& task) {
    start_b(task);
    return Completion::Adopt(task.id() + "/b");
  });
  Serve("drops", start_b);
  ServeName("F");
  Submit("B", "beside/b");
  for (const auto& [way, queue] : std::map<std::string, std::string>{
           {"returns", "returns"}, {"drops", "drops"}, {"beside", ""}, {"handler", "B"}}) {
    Link(Kind::kThen, "a", queue, way);
    Link(Kind::kThen, way, "F", way + "/f");
  }
  Fulfil("a", "A");

  // Nothing serves B yet, so it has finished in none of the four.
  EXPECT_EQ(Settled("drops/f"), "F()");
  EXPECT_EQ(Settled("beside/f"), "F(A)");
  ASSERT_TRUE(Soon([&] { return StepOf("returns").stage == StepStage::kAdopting; }));
  EXPECT_EQ(StepOf("returns/f").stage, StepStage::kAwaitingSource);
  EXPECT_EQ(StepOf("handler/f").stage, StepStage::kAwaitingSource);
  ServeName("B");
  EXPECT_EQ(Settled("returns/f"), "F(B(returns/b))");
  EXPECT_EQ(Settled("handler/f"), "F(B(A))");
}

TEST_F(WorkerTest, AFinallyPassesTheOutcomeOnUnlessItFails) {
  ServeName("tidy");
  Serve("throws", [](const Task&) { throw std::runtime_error("worse"); });
  Fulfil("good", "1");
  Fail("bad", "no");
  Link(Kind::kFinally, "bad", "tidy", "kept");
  Link(Kind::kFinally, "bad", "throws", "replaced");
  EXPECT_EQ(loop_.Wait(client_.Finally<std::string>("good", "tidy")), "1");
  EXPECT_EQ(Settled("kept"), "rejected at bad: no");
  EXPECT_EQ(Settled("replaced"), "rejected at replaced: worse");
  EXPECT_EQ(ran_, (Ids{"tidy", "tidy"}));
}

TEST_F(WorkerTest, ACoroutineKeepsItsTaskAndCaptures) {
  Serve("q", [suffix = std::string(40, '!')](const Task& task) -> Promise<std::string> {
    co_await Delay(absl::Milliseconds(1));
    co_return task.input<std::string>() + suffix;
  });
  EXPECT_EQ(loop_.Wait(client_.Submit<std::string>("q", "hi")), "hi" + std::string(40, '!'));
}

TEST_F(WorkerTest, ARetryComesBackUntilTheAttemptsRunOut) {
  Serve("q", [](const Task& task) {
    return task.attempt() == 3 ? Completion("third")
                               : Completion::Retry("busy", absl::ZeroDuration());
  });
  Submit("q", "enough");
  Submit("q", "few", StepOptions().MaxAttempts(2));
  EXPECT_EQ(Settled("enough"), "third");
  EXPECT_EQ(StepOf("enough").last_failure, "busy");
  EXPECT_EQ(Settled("few"), "abandoned at few: attempt 2 of 2: busy");
}

TEST_F(WorkerTest, AnAnswerThatTheServerCannotTakeRejectsTheStep) {
  Serve("large", [](const Task&) { return std::string(9 << 20, 'x'); });
  Serve("unknown", [](const Task&) { return Completion::Adopt("nobody"); });
  Submit("large", "a");
  Submit("unknown", "b");
  EXPECT_THAT(Settled("a"), HasSubstr("rejected at a: the handler's answer was refused"));
  EXPECT_THAT(Settled("b"), HasSubstr("\"nobody\""));
}

TEST_F(WorkerTest, AnInputGivenByReferenceIsExpanded) {
  const std::string large(2 << 20, 'x');
  Fulfil("a", large);
  ApplyAll({Operation::Join(Kind::kAll, {"a", "a", "a"}, JoinOptions().Id("j"))});
  Serve("q", [&](const Task& task) {
    return std::to_string(std::ranges::count(task.input<Ids>(), large));
  });
  EXPECT_EQ(loop_.Wait(client_.Then<std::string>("j", "q")), "3");
}

TEST_F(WorkerTest, LeasesNoMoreThanItCanStartAndDrainsWhatItHas) {
  std::vector<Deferred<void>> running;
  for (const std::string& id : Numbered("s", 5)) Submit("q", id);
  Serve("q", [&](const Task&) { return running.emplace_back().promise(); }, 2);
  ASSERT_TRUE(Soon([&] { return running.size() == 2; }));
  EXPECT_EQ(blocking_.Status()->queues.at(0).queued, 3U);
  workers_[0].Drain();
  for (const Deferred<void>& task : running) task.Resolve();
  loop_.Wait(workers_[0].done());
  EXPECT_EQ(blocking_.Status()->revision, 2U);
  EXPECT_TRUE(blocking_.Status()->queues.at(0).lacks_worker());
}

TEST_F(WorkerTest, AnIdleWorkerDrainsAndAnInvalidOneFails) {
  ServeName("q");
  ASSERT_TRUE(ServerHoldsWaits(1));
  workers_[0].Drain();
  loop_.Wait(workers_[0].done());
  EXPECT_TRUE(ServerHoldsWaits(0));
  ServeName("not a name");
  EXPECT_THROW(loop_.Wait(workers_[1].done()), StatusError);
}

TEST_F(WorkerTest, ABusyHandlerRenewsItsLeaseAndSeesItsWithdrawal) {
  Submit("q", "s", StepOptions().Lease(absl::Milliseconds(300)));
  Serve("q", [&](const Task& task) {
    const absl::Time late = absl::Now() + absl::Seconds(1);
    EXPECT_TRUE(Eventually([&] {
      const StepDetail step = std::async(std::launch::async, [&] { return StepOf("s"); }).get();
      return step.stage == StepStage::kLeased && step.stage_end_time > late;
    }));
    EXPECT_FALSE(task.withdrawn());
    client_.Cancel("s");
    EXPECT_TRUE(Eventually([&] { return task.withdrawn(); }));
  });
  EXPECT_EQ(Settled("s"), "cancelled at s: ");
  EXPECT_EQ(StepOf("s").attempts, 1U);
}

TEST_F(WorkerTest, AHandlerIsToldOfAWithdrawalLongBeforeItsNextHeartbeat) {
  Submit("q", "s", StepOptions().Lease(absl::Hours(1)));
  Serve("q", [&](const Task& task) {
    const Deferred<void> stopped;
    task.OnWithdrawn([this, stopped] {
      ran_.emplace_back("notice");
      stopped.Resolve();
    });
    client_.Cancel("s");
    return stopped.promise();
  });
  EXPECT_TRUE(Soon([&] { return ran_ == Ids{"notice"}; }));
}

TEST_F(WorkerTest, TheTasksOfADestroyedWorkerGoToAnother) {
  const Deferred<void> never;
  std::optional<Task> held;
  Submit("q", "s", StepOptions().Lease(absl::Milliseconds(200)));
  Serve("q", [&](const Task& task) {
    held = task;
    return never.promise();
  });
  ASSERT_TRUE(Soon([&] { return held.has_value(); }));
  workers_.clear();
  EXPECT_TRUE(held->withdrawn());
  ServeName("q");
  EXPECT_EQ(Settled("s"), "q(s)");
}

TEST_F(WorkerTest, ManyShortTasksEachRunOnce) {
  constexpr int kCount = 20'000;
  const Ids ids = Numbered("s", kCount);
  std::vector<Operation> operations;
  for (const std::string& id : ids)
    operations.push_back(Operation::Submit("q", id, StepOptions().Id(id)));
  ApplyAll(operations);
  const absl::Time start = absl::Now();
  Serve("q", [&](const Task& task) { ran_.push_back(task.input<std::string>()); }, 256);
  Settled(ids.back());
  RecordProperty("tasks_a_second",
                 static_cast<int>(kCount / absl::ToDoubleSeconds(absl::Now() - start)));
  EXPECT_EQ(ran_, ids);
}

using HeartbeatTest = ClientFixture;

TEST_F(HeartbeatTest, KeepsADeferredAliveUntilItIsDestroyed) {
  ApplyAll({Operation::Create("a")});
  {
    const Heartbeat alive(blocking_, "a", absl::Seconds(2));
    ASSERT_TRUE(Eventually([&] { return blocking_.Get("a")->heartbeat() == absl::Seconds(2); }));
    ApplyAll({Operation::Create("silent", CreateOptions().Heartbeat(absl::Milliseconds(2100)))});
    EXPECT_EQ(blocking_.Wait("silent")->cause(), Cause::kAbandoned);
    EXPECT_EQ(blocking_.Get("a")->state(), PromiseState::kPending);
    EXPECT_FALSE(alive.lost());
  }
  EXPECT_EQ(blocking_.Wait("a")->cause(), Cause::kAbandoned);
}

TEST_F(HeartbeatTest, TellsOfACancellationOrAnUnknownIdAndRefusesABadInterval) {
  ApplyAll({Operation::Create("a")});
  std::atomic<int> losses = 0;
  const Heartbeat cancelled(blocking_, "a", absl::Hours(1), [&] { ++losses; });
  const Heartbeat unknown(Client(Options()), "b", absl::Hours(1), [&] { ++losses; });
  ApplyAll({Operation::Cancel("a")});
  EXPECT_TRUE(Eventually([&] { return losses == 2; }));
  EXPECT_TRUE(cancelled.lost());
  EXPECT_THROW(Heartbeat(blocking_, "a", absl::Milliseconds(1)), StatusError);
}

}  // namespace
}  // namespace promised::test
