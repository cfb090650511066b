#include "server/runtime/thread_pool.h"

#include <atomic>
#include <future>

#include "gtest/gtest.h"
#include "tests/harness/eventually.h"

namespace promised::test {
namespace {

TEST(ThreadPoolTest, LongTasksLeaveAThreadForTheRest) {
  std::atomic<int> begun = 0;
  std::promise<void> release;
  server::ThreadPool pool(1, /*run_on_poller=*/false);
  const std::shared_future<void> released = release.get_future().share();
  for (int i = 0; i < 3; ++i) {
    pool.Post([&begun, released] {
      const server::ThreadPool::LongTask long_task;
      ++begun;
      released.wait();
    });
  }
  pool.Post([&begun] { ++begun; });
  EXPECT_TRUE(Eventually([&] { return begun == 4; }));
  release.set_value();
}

}  // namespace
}  // namespace promised::test
