#include "server/commit/job_queue.h"

#include <algorithm>

#include "gtest/gtest.h"

namespace promised::test {
namespace {

using server::Job;

void AddJobs(int count, bool urgent, server::JobQueue& queue) {
  for (int i = 0; i < count; ++i) queue.Add({.bytes = 1, .urgent = urgent});
}

TEST(JobQueueTest, ATurnWithRoomTakesTheJobsThatCameLate) {
  server::JobQueue queue(1'000'000);
  AddJobs(1'500, false, queue);
  std::vector<Job> jobs = queue.Take();
  AddJobs(1'500, false, queue);
  EXPECT_EQ(queue.Take(std::move(jobs)).size(), 2'000);
  EXPECT_EQ(queue.bytes(), 1'000);
}

TEST(JobQueueTest, UnderOverloadUrgentAndOrdinaryJobsEachGetTheirShareOfEveryTurn) {
  server::JobQueue queue(0);
  AddJobs(20'000, false, queue);
  AddJobs(20'000, true, queue);
  for (int turn = 0; turn < 5; ++turn) {
    const std::vector<Job> jobs = queue.Take(queue.Take());
    EXPECT_EQ(std::ranges::count(jobs, true, &Job::urgent), 2'000);
    EXPECT_EQ(std::ranges::count(jobs, false, &Job::urgent), 2'000);
  }
}

}  // namespace
}  // namespace promised::test
