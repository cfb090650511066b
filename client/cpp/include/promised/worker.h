#pragma once

// Runs the handler of the steps that name a queue:
//
//   Worker worker(client, "greet", [](const Task& task) {
//     return "hello " + task.input<std::string>();
//   });
//   loop.Wait(worker.done());
//
// A handler runs at least once for each step, and the step settles exactly once. So a handler must
// be safe to repeat.
//
// Answers. A handler takes a `const Task&`. It returns nothing, a value that can be encoded, a
// Completion, or a Promise of any of these. A throw or a rejection rejects the step: a RemoteError
// passes on its reason, and any other error its message. So does an answer that the server cannot
// take, such as a value of more than 8 MiB. If the client's codec throws for the input or for the
// answer, the attempt fails instead.
//
// Threads. Make, use and destroy a worker on a thread with a Loop, where its handlers run. Leases
// are renewed from the connection's thread, so a handler that keeps the loop busy keeps its task.
//
// Attempt timeouts. Once Task::time_left has run out the task is withdrawn, server or no server.
//
// Outages. Once the client has reached a server, leases and answers outlast any outage.

#include <concepts>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include "promised/client.h"
#include "promised/completion.h"
#include "promised/promise.h"
#include "promised/task.h"

namespace promised {

namespace remote {
struct DurableWork;
}

struct WorkerOptions {
  // The most tasks whose handlers have not answered; at least 1. No more than that are leased.
  std::uint32_t concurrency = 1;

  // What a step's history calls this worker, in at most 128 bytes. Empty means HOST:PID.
  std::string name = {};

  // It drains by itself once it has leased this many tasks. Zero means never.
  std::uint64_t task_count = 0;
};

class Worker {
 public:
  // Starts at once, and keeps Loop::Run from returning until it is done.
  template <std::invocable<const Task&> F>
  Worker(const Client& client, std::string queue, F handler, const WorkerOptions& options = {}) {
    Start(client, std::move(queue), options,
          [shared = std::make_shared<F>(std::move(handler))](const Task& task) {
            return Call(shared, task);
          });
  }

  Worker(Worker&&) = default;
  Worker& operator=(Worker&&) = delete;

  // Stops, but does not wait. If the client goes too, the leases may lapse instead.
  ~Worker();

  // Takes no more tasks, and finishes those that it has been given.
  void Drain();

  // Takes no more tasks, withdraws those that it has from their handlers, and hands them back for
  // other workers. That uses none of their attempts. A worker of durable functions first gives the
  // bodies that are running their ServeOptions::grace.
  void Stop();

  // Fulfils once the worker has drained or stopped and its answers are on stable storage, or it is
  // destroyed. If it cannot lease, it drains by itself and this rejects with a StatusError.
  [[nodiscard]] Promise<void> done() const;

 private:
  friend struct remote::DurableWork;

  class Runner;
  using Handler = std::function<Promise<Completion>(const Task&)>;

  Worker(const Client& client, std::vector<remote::DurableWork> works,
         const WorkerOptions& options);

  // The link holds the handler and the task until the result settles, for a coroutine that refers
  // to its captures or its argument.
  template <typename F>
  static Promise<Completion> Call(const std::shared_ptr<F>& handler, const Task& task) {
    using T = Awaited<std::invoke_result_t<F&, const Task&>>;
    const auto kept = std::make_shared<const Task>(task);
    const Deferred<T> result;
    result.Try([&] { return (*handler)(*kept); });
    if constexpr (std::is_void_v<T>) {
      return result.promise().Then([handler, kept] { return Completion(); });
    } else if constexpr (std::same_as<T, Completion>) {
      return result.promise().Then([handler, kept](const T& completion) { return completion; });
    } else {
      return result.promise().Then(
          [handler, kept](const T& typed) { return Completion(Encode(typed)); });
    }
  }

  void Start(const Client& client, std::string queue, const WorkerOptions& options,
             Handler handler);

  std::vector<std::shared_ptr<Runner>> runners_;  // One, or one for each durable function.
};

}  // namespace promised
