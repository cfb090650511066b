// What a handler learns of its task, and the ways for a task to come back.

#include <unistd.h>

#include <optional>
#include <stdexcept>

#include "promised/worker.h"
#include "tests/client/client_fixture.h"

namespace promised::test {
namespace {

class TaskTest : public ClientFixture {
 protected:
  // Serves "q" with a handler that keeps each task, and answers when it is withdrawn.
  Worker Keep(const WorkerOptions& options = {}) {
    const auto keep = [this](const Task& task) {
      tasks_.push_back(task);
      const Deferred<void> withdrawn;
      task.OnWithdrawn([withdrawn] { withdrawn.Resolve(); });
      return withdrawn.promise();
    };
    return {client_, "q", keep, options};
  }

  void Submit(StepOptions options = StepOptions()) const {
    ApplyAll({Operation::Submit("q", "in", options.Id("s"))});
  }

  StepDetail Step() const { return blocking_.Get("s").value().step().value(); }

  // Runs the loop meanwhile.
  bool Soon(const std::function<bool()>& condition) {
    return Eventually([&] {
      loop_.Poll();
      return condition();
    });
  }

  bool Reaches(StepStage stage) {
    return Soon([&] { return Step().stage == stage; });
  }
  bool HasKept(std::size_t count) {
    return Soon([&] { return tasks_.size() == count; });
  }

  Loop loop_;
  const Client client_{Options()};
  std::vector<Task> tasks_;
};

TEST_F(TaskTest, ATaskCarriesItsContextAndItsWorkerIsNamedInTheHistory) {
  Fulfil("winner");
  ApplyAll({Operation::Join(Kind::kRace, {"winner"}, JoinOptions().Id("race")),
            Operation::Step(Kind::kThen, "race", "q",
                            StepOptions().Id("s").Parent("p").CreateMissing().Tag("k", "v"))});
  const Worker worker = Keep();
  ASSERT_TRUE(HasKept(1));
  EXPECT_EQ(tasks_[0].parent(), "p");
  EXPECT_EQ(tasks_[0].tags(), (Tags{{"k", "v"}}));
  EXPECT_EQ(tasks_[0].decided_by(), "winner");
  EXPECT_EQ(tasks_[0].time_left(), absl::InfiniteDuration());
  EXPECT_THAT(Step().history.at(0).worker, testing::EndsWith(":" + std::to_string(getpid())));
  EXPECT_FALSE(Step().history.at(0).end_time.has_value());
}

TEST_F(TaskTest, AHeldStepShowsItsFailureAndOneRetryOperationCountsOnce) {
  const Worker worker(client_, "q", [](const Task&) { throw std::runtime_error("bug"); },
                      {.name = "ann"});
  Submit(StepOptions().Hold());
  ASSERT_TRUE(Reaches(StepStage::kHeld));
  EXPECT_TRUE(Step().hold);
  EXPECT_EQ(Step().input.data(), "in");
  EXPECT_EQ(Step().history.at(0).worker, "ann");
  EXPECT_THAT(Step().history.at(0).failure, testing::HasSubstr("bug"));

  const Operation retry = Operation::Retry("s");
  EXPECT_EQ(blocking_.Apply(retry)->result, WriteResult::kApplied);
  ASSERT_TRUE(Reaches(StepStage::kHeld));
  EXPECT_EQ(blocking_.Apply(retry)->result, WriteResult::kDuplicate);
  EXPECT_EQ(blocking_.Retry("s")->result, WriteResult::kApplied);
  ApplyAll({Operation::Cancel("s")});
  EXPECT_THROW(loop_.Wait(client_.Retry("s")), ConflictError);
}

TEST_F(TaskTest, ARetryOfAQueueEndsALongBackOff) {
  const Worker worker(client_, "q", [](const Task& task) {
    return task.attempt() == 1 ? Completion::Retry("busy") : Completion("done");
  });
  Submit(StepOptions().Backoff(absl::Hours(1)).MaxBackoff(absl::Hours(2)));
  ASSERT_TRUE(Reaches(StepStage::kBackingOff));
  EXPECT_EQ(Step().backoff, absl::Hours(1));
  EXPECT_EQ(Step().max_backoff, absl::Hours(2));
  EXPECT_EQ(blocking_.RetryMany(Selection().Queue("q"))->count, 1U);
  EXPECT_EQ(loop_.Wait(client_.Get<std::string>("s")), "done");
}

TEST_F(TaskTest, PostponingAndSuspendingUseNoAttempt) {
  std::vector<Completion> answers = {Completion::Postpone(absl::Hours(1)),
                                     Completion::Suspend({"a", "b"}, /*create_missing=*/true),
                                     Completion::Postpone()};
  const Worker worker(client_, "q", [&](const Task& task) {
    EXPECT_EQ(task.attempt(), 1U);
    Completion next = answers.back();
    answers.pop_back();
    return next;
  });
  Submit(StepOptions().MaxAttempts(1));
  ASSERT_TRUE(Reaches(StepStage::kSuspended));
  EXPECT_EQ(Step().awaited_count, 2U);
  Fulfil("b");
  ASSERT_TRUE(Soon([&] { return answers.empty() && Step().stage == StepStage::kDelayed; }));
  EXPECT_EQ(Step().attempts, 0U);
}

TEST_F(TaskTest, AnAttemptTimeoutWithdrawsTheTaskEvenWithNoServer) {
  const Worker worker = Keep();
  Submit(
      StepOptions().Lease(absl::Hours(1)).AttemptTimeout(absl::Milliseconds(500)).MaxAttempts(1));
  ASSERT_TRUE(HasKept(1));
  EXPECT_LE(tasks_[0].time_left(), absl::Milliseconds(500));
  server_.Freeze();
  EXPECT_TRUE(Soon([&] { return tasks_[0].withdrawn(); }));
  server_.Thaw();
  EXPECT_EQ(blocking_.Wait("s")->cause(), Cause::kAbandoned);
  EXPECT_EQ(tasks_[0].time_left(), absl::ZeroDuration());
}

TEST_F(TaskTest, AStoppedWorkerHandsItsTaskBackAndItsWritesAreFencedOff) {
  Submit(StepOptions().Lease(absl::Hours(1)).MaxAttempts(1));
  Worker first = Keep();
  ASSERT_TRUE(HasKept(1));
  const Fence stale = tasks_[0].fence();
  EXPECT_EQ(blocking_.Create("s/a", CreateOptions().Fenced(stale))->promise.parent(), "s");
  first.Stop();
  loop_.Wait(first.done());
  EXPECT_TRUE(tasks_[0].withdrawn());
  EXPECT_EQ(Step().attempts, 0U);

  const Worker second = Keep();
  ASSERT_TRUE(HasKept(2));
  for (const Operation& write :
       {Operation::Create("s/b", CreateOptions().Fenced(stale)),
        Operation::Resolve("s/a", "x", SettleOptions().Fenced(stale)),
        Operation::Cancel("s/a", {}, "", stale), Operation::Complete(stale, Completion("late"))}) {
    const Answer answer = blocking_.Apply(write).value();
    EXPECT_EQ(answer.result, WriteResult::kConflict);
    EXPECT_EQ(answer.promise.id(), "s");
  }
  EXPECT_EQ(blocking_.Resolve("s/a", "x", SettleOptions().Fenced(tasks_[1].fence()))->result,
            WriteResult::kApplied);
}

TEST_F(TaskTest, AWorkerWithTooLongANameFails) {
  const Worker worker = Keep({.name = std::string(129, 'x')});
  EXPECT_THROW(loop_.Wait(worker.done()), StatusError);
}

}  // namespace
}  // namespace promised::test
