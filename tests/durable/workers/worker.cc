// Serves the interpreter of programs that fleet.py describes, in the C++ client.

#include <unistd.h>

#include <boost/json.hpp>
#include <chrono>
#include <csignal>
#include <iostream>
#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

#include "promised/durable.h"
#include "promised/join.h"
#include "promised/loop.h"
#include "promised/timer.h"

namespace promised::durable_test {
namespace {

namespace json = boost::json;

struct WorkerState {
  int version = 0;
  int dies_after = 0;
  int lines = 0;
  int executions = 0;
};

// It is copied into each handler, since those may outlive the function.
class Interpreter {
 public:
  Interpreter(RunContext run, WorkerState& worker)
      : run_(std::move(run)),
        worker_(&worker),
        execution_(std::to_string(getpid()) + "." + std::to_string(++worker.executions)) {}

  void Tell(const char* event, const std::string& text) const {
    std::cout << json::serialize(json::array{event, run_.id(), execution_, text}) << '\n'
              << std::flush;
    if (++worker_->lines == worker_->dies_after) kill(getpid(), SIGKILL);
  }

  static Promise<void> Run(Interpreter self, json::value whole) {
    const json::array& program = whole.as_array();
    const std::string form(program[0].as_string());
    if (form == "seq") {
      for (std::size_t i = 1; i < program.size(); ++i) co_await Run(self, program[i]);
    } else if (form == "race") {
      const std::size_t winner = co_await self.RaceOf(program[1].as_array());
      self.Tell("trace", "won " + std::to_string(winner));
      co_await Run(self, program[2].at(winner));
    } else {
      co_await self.Compose(form, program);
    }
  }

 private:
  [[nodiscard]] Promise<std::size_t> RaceOf(const json::array& programs) const {
    std::vector<Promise<std::size_t>> racers;
    for (const json::value& racer : programs) {
      racers.push_back(Run(*this, racer).Then([at = racers.size()] { return at; }));
    }
    return Race(racers);
  }

  [[nodiscard]] Promise<void> Compose(const std::string& form, const json::array& program) const {
    const auto second = [self = *this, program] { return Run(self, program[2]); };
    if (form == "throw") throw std::runtime_error("its own");
    if (form == "try") return Run(*this, program[1]).Catch(second);
    if (form == "finally") return Run(*this, program[1]).Finally(second);
    if (form == "version") return Run(*this, program[worker_->version]);
    std::vector<Promise<void>> parts;
    if (form == "all") {
      for (std::size_t i = 1; i < program.size(); ++i) parts.push_back(Run(*this, program[i]));
    } else if (form == "many") {
      while (std::ssize(parts) < program[1].as_int64()) {
        parts.push_back(run_.Step(std::to_string(parts.size()), [] {}));
      }
    } else if (form == "late") {
      Delay(absl::Milliseconds(1))
          .Then([run = run_] { return run.Sleep("late", absl::ZeroDuration()); })
          .Catch([self = *this](const Reason& why) { self.Tell("late", why.status().ToString()); });
    } else if (form == "die") {
      kill(getpid(), SIGKILL);
    } else {
      const std::string name(program[1].as_string());
      return Operate(form, name, program).Finally([self = *this, name] {
        self.Tell("trace", name);
      });
    }
    return All(parts);
  }

  [[nodiscard]] Promise<void> Operate(const std::string& form, const std::string& name,
                                      const json::array& program) const {
    if (form == "signal") return run_.Signal<void>(name);
    if (form == "wait") return run_.Wait<void>(name);
    if (form == "call") {
      return run_.Call<void>(
          name, std::string(program[2].as_string()), Json(json::serialize(program[3])),
          StepOptions().Lease(absl::Seconds(1)).Backoff(absl::ZeroDuration()).MaxAttempts(1'000));
    }
    const absl::Duration length = absl::Milliseconds(program[2].as_int64());
    if (form == "sleep") return run_.Sleep(name, length);
    const std::string how(program[3].as_string());
    const auto tries = std::make_shared<int>();
    const auto body = [self = *this, name, length, how, tries] {
      return Body(self, name, length, how == "flaky" && ++*tries == 1 ? "fail" : how);
    };
    const auto options =
        BodyOptions().Attempts(how == "flaky" ? 2 : 1).Backoff(absl::Milliseconds(1));
    return run_.Step(name, body, options).Then([] {});
  }

  static Promise<std::string> Body(Interpreter self, std::string name, absl::Duration length,
                                   std::string how) {
    self.Tell("body", name);
    co_await Delay(length);
    if (how == "nested") co_await self.run_.Sleep("inner", length);
    if (how == "fail") throw std::runtime_error(self.execution_);
    if (how == "hang") {
      const Deferred<void> withdrawn;
      self.run_.OnWithdrawn([withdrawn] { withdrawn.Resolve(); });
      co_await withdrawn.promise();
      self.Tell("withdrawn", name);
    }
    if (how == "huge") co_return std::string(3'000'000, 'v');
    co_return self.execution_;
  }

  RunContext run_;
  WorkerState* worker_;
  std::string execution_;
};

void ServeInterpreter(WorkerState state, absl::Duration linger) {
  Loop loop({.on_unhandled_rejection = [](const Reason&) {}});
  ClientOptions options = ClientOptions::FromEnvironment();
  options.retry_for = absl::Minutes(1);
  const auto interpret = [&state](RunContext run, Json program) {
    const Interpreter interpreter(std::move(run), state);
    const std::chrono::duration<double> now = std::chrono::steady_clock::now().time_since_epoch();
    interpreter.Tell("start", std::to_string(now.count()));
    return Interpreter::Run(interpreter, json::parse(program.text)).Then([] {
      return std::string("done");
    });
  };
  const Worker worker = Serve(Client(options), "cpp", interpret, {.linger = linger});
  loop.Wait(worker.done());
}

}  // namespace
}  // namespace promised::durable_test

// NOLINTNEXTLINE(bugprone-exception-escape)
int main(int, char** argv) {
  promised::durable_test::ServeInterpreter(
      {.version = std::stoi(argv[1]), .dies_after = std::stoi(argv[3])},
      absl::Milliseconds(std::stoi(argv[2])));
}
