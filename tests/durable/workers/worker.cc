// Serves the interpreter of programs that fleet.py describes, in the C++ client.

#include <pthread.h>
#include <unistd.h>

#include <boost/json.hpp>
#include <chrono>
#include <csignal>
#include <cstdint>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <iostream>
#include <map>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "promised/durable.h"
#include "promised/join.h"
#include "promised/loop.h"
#include "promised/timer.h"

namespace promised {

template <>
struct ValueCodec<std::int64_t> {
  static Value Encode(std::int64_t number) { return Value::Json(std::to_string(number)); }

  static absl::StatusOr<std::int64_t> Decode(const Value& value) {
    std::int64_t number = 0;
    if (value.form() == Value::Form::kJson &&
        absl::SimpleAtoi(std::string(value.data()), &number)) {
      return number;
    }
    return WrongValueError("an integer", value);
  }
};

}  // namespace promised

namespace promised::durable_test {
namespace {

namespace json = boost::json;

struct WorkerState {
  void Write(const json::array& line) {
    std::cout << json::serialize(line) << '\n' << std::flush;
    if (++lines == dies_after) kill(getpid(), SIGKILL);
  }

  int dies_after = 0;
  int lines = 0;
  int executions = 0;
};

class CardError : public CodedError {
 public:
  explicit CardError(const std::string& message) : CodedError(message, "declined") {}
};

bool IsFirst(const std::string& key) {
  const std::filesystem::path mark =
      std::filesystem::path(std::getenv("FLEET_FOLDER")) / absl::StrReplaceAll(key, {{"/", "_"}});
  return !std::filesystem::exists(mark) && std::ofstream(mark).good();
}

std::string OrDash(const std::string& text) { return text.empty() ? "-" : text; }

json::object OptionsAt(const json::array& program, std::size_t at) {
  return program.size() > at ? program[at].as_object() : json::object();
}

StepOptions CallOptions() {
  return StepOptions().Lease(absl::Seconds(1)).Backoff(absl::ZeroDuration()).MaxAttempts(1'000);
}

// It is copied into each handler, since those may outlive the function.
class Interpreter {
 public:
  Interpreter(RunContext run, WorkerState& worker, int code)
      : run_(std::move(run)),
        worker_(&worker),
        code_(code),
        execution_(std::to_string(getpid()) + "." + std::to_string(++worker.executions)) {}

  void Tell(const char* event, const std::string& text) const {
    worker_->Write({event, run_.id(), execution_, text});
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
    } else if (form == "pass") {
      const std::string name(program[1].as_string());
      const json::array step = {"step", name, 0, "ok"};
      self.passed_ = co_await self.Step(name, step, /*streams=*/false);
      self.Tell("trace", name);
      co_await Run(self, program[2]);
    } else if (form == "forever") {
      co_await Forever(self, program);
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

  static Promise<void> Forever(Interpreter self, json::array program) {
    const std::string topic(program[1].as_string());
    const Inbox<> inbox = self.run_.Inbox(topic);
    for (std::int64_t i = 0; i < program[2].as_int64(); ++i) {
      const Inbox<>::Message message = co_await inbox.Take();
      self.TellOf(topic, message);
      self.run_.Send("seen", message.value());
      message.Reply(message.value());
      if (message.value().data() == "stop") co_return;
    }
    co_await self.run_.Restart(Json(json::serialize(program)));
  }

  template <typename Message>
  void TellOf(const std::string& topic, const Message& message) const {
    Tell("took", topic + " " + std::to_string(message.index()) + " " +
                     std::string(Encode(message.value()).data()));
  }

  template <typename T>
  [[nodiscard]] Promise<void> Take(const std::string& topic, const json::object& given) const {
    const Inbox<T> inbox = run_.Inbox<T>(topic);
    const auto taken =
        given.contains("until")
            ? inbox.Take(absl::FromUnixMillis(given.at("until").to_number<std::int64_t>()))
            : inbox.Take(given.contains("timeout")
                             ? absl::Milliseconds(given.at("timeout").as_int64())
                             : absl::InfiniteDuration());
    const std::string reply(given.contains("reply") ? given.at("reply").as_string() : "");
    return taken.Then(
        [self = *this, topic, reply](const std::optional<typename Inbox<T>::Message>& message) {
          if (!message) {
            self.Tell("took", topic + " -");
            return Resolve();
          }
          self.TellOf(topic, *message);
          if (reply == "echo") return message->Reply(message->value());
          if (reply == "refuse") return message->Reject("no");
          if (reply == "unawaited") message->Reply(message->value());
          return Resolve();
        });
  }

  // Gives nothing for a form that has no topic.
  [[nodiscard]] std::optional<Promise<void>> UseTopic(const std::string& form,
                                                      const json::array& program) const {
    if (form != "take" && form != "ready" && form != "send") return std::nullopt;
    const std::string topic(program[1].as_string());
    if (form == "ready") {
      return run_.Inbox(topic).Ready().Then(
          [self = *this, topic] { self.Tell("trace", "ready " + topic); });
    }
    if (form == "send") {
      return run_.Send(topic, std::string(program[2].as_string())).Then([self = *this, topic] {
        self.Tell("trace", "sent " + topic);
      });
    }
    const json::object given = OptionsAt(program, 2);
    return given.contains("numbers") ? Take<std::int64_t>(topic, given) : Take<Value>(topic, given);
  }

  [[nodiscard]] Promise<void> Compose(const std::string& form, const json::array& program) const {
    const auto second = [self = *this, program] { return Run(self, program[2]); };
    if (const auto used = UseTopic(form, program)) return *used;
    if (form == "restart") return run_.Restart(Json(json::serialize(program[1])));
    if (form == "start") {
      const std::string id(program.size() > 4 ? program[4].as_string() : "");
      return run_
          .Start(std::string(program[1].as_string()), std::string(program[2].as_string()),
                 Json(json::serialize(program[3])), CallOptions().Id(id))
          .Then([self = *this](const std::string& started) { self.Tell("started", started); });
    }
    if (form == "throw") throw std::runtime_error("its own");
    if (form == "try") {
      return Run(*this, program[1]).Catch([self = *this, second](const Reason& reason) {
        // The marker of a restart is no error.
        if (reason.As<std::exception>() == nullptr) reason.Throw();
        const auto* error = reason.As<RemoteError>();
        self.Tell("caught",
                  error ? OrDash(error->error_name()) + " " + OrDash(error->error_code()) : "- -");
        return second();
      });
    }
    if (form == "await") return begun_->at(std::string(program[1].as_string()));
    if (form == "patched") {
      return Run(*this, program[run_.Patched(std::string(program[1].as_string())) ? 2 : 3]);
    }
    if (form == "finally") return Run(*this, program[1]).Finally(second);
    if (form == "version") return Run(*this, program[code_]);
    std::vector<Promise<void>> parts;
    if (form == "all") {
      for (std::size_t i = 1; i < program.size(); ++i) parts.push_back(Run(*this, program[i]));
    } else if (form == "begin") {
      begun_->insert_or_assign(std::string(program[1].as_string()), second());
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
    if (form == "wait") {
      const bool must_exist = program.size() > 2 && program[2].as_bool();
      return must_exist ? run_.WaitForExisting<void>(name) : run_.Wait<void>(name);
    }
    if (form == "call") {
      return run_.Call<void>(name, std::string(program[2].as_string()),
                             Json(json::serialize(program[3])), CallOptions());
    }
    if (form == "sleep") return run_.Sleep(name, absl::Milliseconds(program[2].as_int64()));
    return Step(name, program, form == "stream").Then([] {});
  }

  [[nodiscard]] Promise<std::string> Step(const std::string& name, const json::array& program,
                                          bool streams) const {
    const std::string how(program[streams ? 4 : 3].as_string());
    const json::object given = OptionsAt(program, streams ? 5 : 4);
    auto options = BodyOptions().Backoff(absl::Milliseconds(1)).UndoAttempts(2);
    if (how == "flaky") options.Attempts(2);
    if (given.contains("attempts")) options.Attempts(given.at("attempts").as_int64());
    if (given.contains("backoff"))
      options.Backoff(absl::Milliseconds(given.at("backoff").as_int64()));
    if (given.contains("timeout"))
      options.Timeout(absl::Milliseconds(given.at("timeout").as_int64()));
    const auto body = [self = *this, program, how](const StepInfo& step) {
      return Body(self, program, how, step);
    };
    if (!given.contains("undo")) return run_.Step(name, body, options);
    const bool has_bug = given.at("undo") == "buggy" && code_ == 1;
    const auto undo = [self = *this, name, has_bug](const std::optional<std::string>& value) {
      self.Tell("undo", name + " " + value.value_or("-"));
      if (self.passed_) self.Tell("saw", name + " " + *self.passed_);
      if (has_bug) throw std::runtime_error("the undo has a bug");
    };
    return run_.Step(name, body, undo, options);
  }

  static Promise<std::string> Body(Interpreter self, json::array program, std::string how,
                                   StepInfo step) {
    const std::string name(program[1].as_string());
    const bool streams = program[0] == "stream";
    const absl::Duration length = absl::Milliseconds(streams ? 0 : program[2].as_int64());
    if (streams) {
      Promise<std::uint64_t> last = Resolve(std::uint64_t{0});
      for (const json::value& text : program[3].as_array()) {
        last = step.Send(std::string(program[2].as_string()), std::string(text.as_string()));
      }
      co_await last;
    }
    self.Tell("body", name);
    self.Tell("key", step.key() + " " + std::to_string(step.attempt()));
    co_await Delay(length);
    if (how == "nested") co_await self.run_.Sleep("inner", length);
    if (how == "hang") {
      const Deferred<void> withdrawn;
      step.OnWithdrawn([withdrawn] { withdrawn.Resolve(); });
      co_await withdrawn.promise();
      self.Tell("withdrawn", name);
      throw std::runtime_error("it was withdrawn");
    }
    self.Tell("end", name);
    co_return self.ResultOf(how, step);
  }

  [[nodiscard]] std::string ResultOf(const std::string& how, const StepInfo& step) const {
    if (how == "fail" || (how == "flaky" && step.attempt() == 1) ||
        (how == "once" && IsFirst(step.key()))) {
      throw std::runtime_error(execution_);
    }
    if (how == "retry" && step.attempt() == 1) throw RetryError(execution_);
    if (how == "coded") {
      try {
        throw std::runtime_error("no funds");
      } catch (const std::runtime_error&) {
        std::throw_with_nested(CardError(execution_));
      }
    }
    return how == "huge" ? std::string().append(9'000'000, 'v') : execution_;
  }

  using Begun = std::map<std::string, Promise<void>>;

  RunContext run_;
  WorkerState* worker_;
  int code_;
  std::string execution_;
  std::optional<std::string> passed_;  // The value of the "pass" around this part.
  std::shared_ptr<Begun> begun_ = std::make_shared<Begun>();
};

Durable Interpreting(WorkerState& state, int code, std::uint32_t version) {
  const auto interpret = [&state, code](RunContext run, std::string program) {
    if (run.error() != nullptr) program = run.error()->reason().data();
    const Interpreter interpreter(std::move(run), state, code);
    const std::chrono::duration<double> now = std::chrono::steady_clock::now().time_since_epoch();
    interpreter.Tell("start", std::to_string(now.count()));
    interpreter.Tell("code", std::to_string(code));
    return Interpreter::Run(interpreter, json::parse(program)).Then([] {
      return std::string("done");
    });
  };
  return {"cpp", interpret, version};
}

// Fulfils at a SIGTERM. Call it before any other thread starts.
Promise<void> Terminated() {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGTERM);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  const Deferred<void> terminated;
  std::thread([signals, terminated] {
    int number = 0;
    if (sigwait(&signals, &number) == 0) terminated.Resolve();
  }).detach();
  return terminated.promise();
}

void RunWorker(WorkerState state, int code, absl::Duration linger, const std::string& mode) {
  Loop loop({.on_unhandled_rejection = [](const Reason&) {}});
  const Promise<void> terminated = Terminated();
  ClientOptions options = ClientOptions::FromEnvironment();
  options.retry_for = absl::Minutes(1);
  const Client client(options);
  if (mode == "check") {
    for (const CheckResult& result : loop.Wait(Check(client, {Interpreting(state, code, 0)}))) {
      state.Write(
          {"verdict", result.id, "", std::string(Name(result.verdict)) + " " + result.detail});
    }
    return;
  }
  std::vector<Durable> functions;
  for (const std::string& each : std::vector<std::string>(absl::StrSplit(mode, ','))) {
    const int version = each == "plain" ? 0 : std::stoi(each);
    functions.push_back(Interpreting(state, version == 0 ? code : version, version));
  }
  Worker worker = Serve(client, functions, {.linger = linger, .grace = absl::Seconds(2)});
  terminated.Then([&worker] { worker.Stop(); });
  loop.Wait(worker.done());
}

}  // namespace
}  // namespace promised::durable_test

// NOLINTNEXTLINE(bugprone-exception-escape)
int main(int, char** argv) {
  promised::durable_test::RunWorker({.dies_after = std::stoi(argv[3])}, std::stoi(argv[1]),
                                    absl::Milliseconds(std::stoi(argv[2])), argv[4]);
}
