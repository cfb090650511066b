// Runs the scenarios' commands on the C++ client. remote.py describes the protocol.

#include <boost/json.hpp>
#include <functional>
#include <iostream>
#include <map>
#include <optional>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "absl/strings/str_replace.h"
#include "promised/blocking_client.h"
#include "promised/client.h"
#include "promised/worker.h"

namespace promised::scenarios {
namespace {

namespace json = boost::json;

std::string TextOf(const json::object& command, const char* key) {
  return command.contains(key) ? std::string(command.at(key).as_string()) : "";
}

std::vector<std::string> IdsOf(const json::object& command, const char* key) {
  if (!command.contains(key)) return {};
  return json::value_to<std::vector<std::string>>(command.at(key));
}

Value Native(const json::value& value) {
  if (value.is_string()) return {std::string(value.as_string())};
  const json::object& escape = value.as_object();
  if (escape.contains("$none")) return {};
  if (escape.contains("$json")) return Value::Json(TextOf(escape, "$json"));
  const std::string hex = TextOf(escape, "$bytes");
  std::string data;
  for (std::size_t at = 0; at < hex.size(); at += 2) {
    data += static_cast<char>(std::stoi(hex.substr(at, 2), nullptr, 16));
  }
  return escape.contains("$type") ? Value::Bytes(data, TextOf(escape, "$type"))
                                  : Value::Bytes(data);
}

json::value Escaped(const Value& value) {
  const std::string data(value.data());
  if (value.form() == Value::Form::kText) return json::string(data);
  if (value.content_type().find("json") != std::string::npos) return json::object{{"$json", data}};
  if (value.form() == Value::Form::kBytes) {
    return json::object{{"$bytes", absl::BytesToHexString(data)}};
  }
  if (value.form() == Value::Form::kOutcome) {
    const Outcome<Value> outcome = value.outcome();
    if (outcome.fulfilled()) return Escaped(outcome.value());
    const RemoteError& error = *outcome.reason().As<RemoteError>();
    return json::object{
        {"$rejected", json::array{Escaped(error.reason()), Name(error.cause()), error.origin()}}};
  }
  if (value.form() != Value::Form::kList) return nullptr;
  json::array items;
  for (const Value& item : value.items()) items.push_back(Escaped(item));
  return items;
}

json::value Shown(const Snapshot& promise) {
  return json::array{promise.id(), Name(promise.state()), Escaped(promise.value())};
}

json::value ErrorOf(const Reason& reason) {
  const std::string code = absl::AsciiStrToLower(absl::StatusCodeToString(reason.status().code()));
  json::object error{{"code", absl::StrReplaceAll(code, {{"_", "-"}})},
                     {"message", std::string(reason.status().message())}};
  if (const auto* rejection = reason.As<RemoteError>()) {
    error["code"] = "rejected";
    error["reason"] = Escaped(rejection->reason());
    error["cause"] = Name(rejection->cause());
    error["origin"] = rejection->origin();
  } else if (const auto* conflict = reason.As<ConflictError>()) {
    error["code"] = "conflict";
    error["stored"] = Shown(conflict->stored());
  }
  return error;
}

void Write(std::int64_t number, const char* key, const json::value& content) {
  std::cout << json::serialize(json::object{{"n", number}, {key, content}}) << '\n' << std::flush;
}

// A write has the keys of a line of `promisectl apply`, but for a value that must keep its form.
Operation WriteOf(json::object command) {
  const std::string op = TextOf(command, "op");
  const Value value = Native(command.at("value"));
  SettleOptions options;
  options.Key(TextOf(command, "key")).create_missing = command.contains("create");
  if (op == "resolve") return Operation::Resolve(TextOf(command, "id"), value, options);
  if (op == "reject") return Operation::Reject(TextOf(command, "id"), value, options);
  if (op == "cancel") return Operation::Cancel(TextOf(command, "id"), value);
  if (op == "join") command["op"] = TextOf(command, "kind");
  for (const char* key : {"n", "kind", "value"}) command.erase(key);
  if (value.form() != Value::Form::kNone) command["value"] = json::parse(value.ToJson());
  return Operation::FromJson(json::serialize(command));
}

template <typename T>
T OrThrow(absl::StatusOr<T> result) {
  if (!result.ok()) throw StatusError(result.status());
  return *std::move(result);
}

std::vector<FieldCondition> ConditionsOf(const json::object& command, const char* key) {
  std::vector<FieldCondition> conditions;
  if (!command.contains(key)) return conditions;
  for (const auto& member : command.at(key).as_object()) {
    conditions.push_back({std::string(member.key()), {}});
    for (const json::value& value : member.value().as_array()) {
      conditions.back().values.push_back(value.is_string() ? std::string(value.as_string())
                                                           : json::serialize(value));
    }
  }
  return conditions;
}

CallbackOptions CallbackOptionsOf(const json::object& command) {
  const auto is_set = [&](const char* key) {
    return command.contains(key) && command.at(key) == true;
  };
  CallbackOptions options{ConditionsOf(command, "when"), ConditionsOf(command, "reject_when"),
                          is_set("accept_late"), is_set("envelope")};
  if (command.contains("confirm")) options.Confirm(TextOf(command, "confirm"));
  if (command.contains("topic")) options.Topic(TextOf(command, "topic"));
  return options;
}

SendOptions SendOptionsOf(const json::object& command) {
  SendOptions options;
  options.Key(TextOf(command, "key")).create_missing = command.contains("create");
  if (command.contains("start")) options.Start(TextOf(command, "start"));
  if (command.contains("timeout")) {
    options.Timeout(absl::Milliseconds(command.at("timeout").as_int64()));
  }
  return options;
}

Promise<json::value> ReadItems(TopicReader reader, std::size_t count) {
  json::array items;
  while (items.size() < count) {
    const std::optional<Item> item = co_await reader.Next();
    if (!item) break;
    items.push_back(json::array{item->index(), item->reset() ? "reset" : Escaped(item->value())});
  }
  co_return items;
}

std::int64_t NumberOf(const json::object& command, const char* key) {
  return command.contains(key) ? command.at(key).as_int64() : 0;
}

absl::Time TimeOf(const json::object& command, const char* key) {
  absl::Time time;
  std::string error;
  if (absl::ParseTime(absl::RFC3339_full, TextOf(command, key), &time, &error)) return time;
  throw std::invalid_argument(error);
}

StepOptions GroupOptionsOf(const json::object& command) {
  return StepOptions().Group(TextOf(command, "group")).Priority(NumberOf(command, "priority"));
}

ScheduleOptions ScheduleOptionsOf(const json::object& command) {
  ScheduleOptions options;
  if (command.contains("zone")) options.Zone(TextOf(command, "zone"));
  if (command.contains("cron")) options.Cron(TextOf(command, "cron"));
  if (command.contains("every")) options.Every(absl::Milliseconds(NumberOf(command, "every")));
  for (const Overlap overlap : {Overlap::kWait, Overlap::kAllow, Overlap::kReplace}) {
    if (Name(overlap) == TextOf(command, "overlap")) options.Overlap(overlap);
  }
  for (const CatchUp catch_up : {CatchUp::kAll, CatchUp::kNone}) {
    if (Name(catch_up) == TextOf(command, "catch_up")) options.CatchUp(catch_up);
  }
  return options;
}

json::value ScheduleStateOf(const Snapshot& promise) {
  const ScheduleDetail schedule = promise.schedule().value();
  json::value next;
  if (!schedule.next_times.empty()) next = absl::ToUnixMillis(schedule.next_times.front());
  return json::object{{"paused", schedule.paused},     {"runs", schedule.runs},
                      {"skipped", schedule.skipped},   {"waiting", schedule.waiting},
                      {"last_run", schedule.last_run}, {"next", next}};
}

class Driver {
 public:
  explicit Driver(const ClientOptions& options) : client_(options), blocking_(options) {}

  void Run(const json::object& command) {
    const std::int64_t number = command.at("n").as_int64();
    const Deferred<json::value> result;
    result.Try([&] { return Start(number, command); });
    result.promise()
        .Then([number](const json::value& ok) { Write(number, "ok", ok); })
        .Catch([number](const Reason& reason) { Write(number, "error", ErrorOf(reason)); });
  }

 private:
  Promise<json::value> Start(std::int64_t number, const json::object& command) {
    const std::string op = TextOf(command, "op");
    const std::string id = TextOf(command, "id");
    if (op == "wait") return client_.Get(id).Then(&Escaped);
    if (op == "get") return client_.Inspect(id).Then(&Shown);
    if (op == "list") return OnThread([this, command] { return List(command); });
    if (op == "callback_url") {
      return client_.CallbackUrl(id, CallbackOptionsOf(command)).Then([](const std::string& url) {
        return json::value(url);
      });
    }
    if (op == "watch") return Watch(number, command);
    if (op == "work" || op == "stop" || op == "drain") return Work(number, command);
    if (command.contains("topic")) return UseTopic(command);
    if (const auto started = UseScheduleOrGroup(command)) return *started;
    const bool settles = op == "resolve" || op == "reject" || op == "cancel";
    return client_.Apply(WriteOf(command)).Then([settles](const Answer& answer) -> json::value {
      if (answer.result == WriteResult::kConflict) throw ConflictError(answer.promise);
      const char* result = answer.result == WriteResult::kApplied ? "applied" : "duplicate";
      if (settles) return result;
      return json::array{answer.promise.id(), result};
    });
  }

  // Gives nothing for any other command.
  std::optional<Promise<json::value>> UseScheduleOrGroup(const json::object& command) {
    const std::string op = TextOf(command, "op");
    const std::string id = TextOf(command, "id");
    const std::string queue = TextOf(command, "queue");
    const auto as_json = [](const auto& result) { return json::value_from(result); };
    const auto as_null = [] { return json::value(); };
    if (op == "schedule") {
      return client_
          .Schedule(id, queue, ScheduleOptionsOf(command), Native(command.at("value")),
                    GroupOptionsOf(command))
          .Then(as_null);
    }
    if (op == "pause") return client_.PauseSchedule(id).Then(as_null);
    if (op == "resume") return client_.ResumeSchedule(id).Then(as_null);
    if (op == "clear") return client_.ClearSchedule(id).Then(as_null);
    if (op == "run_now") return client_.RunSchedule(id).Then(as_json);
    if (op == "backfill") {
      return client_.Backfill(id, TimeOf(command, "from"), TimeOf(command, "until")).Then(as_json);
    }
    if (op == "schedule_state") return client_.Inspect(id).Then(&ScheduleStateOf);
    if (op == "runs_of") return OnThread([this, id] { return RunsOf(id); });
    if (op == "groups") return OnThread([this, queue] { return GroupsOf(queue); });
    if (op == "submit_grouped") {
      return client_
          .Apply(
              Operation::Submit(queue, Native(command.at("value")), GroupOptionsOf(command).Id(id)))
          .Then(as_null);
    }
    if (op == "group_limits") {
      QueueSettings settings;
      if (command.contains("concurrency"))
        settings.GroupConcurrency(NumberOf(command, "concurrency"));
      if (command.contains("runs")) settings.GroupRuns(NumberOf(command, "runs"));
      return client_.ConfigureQueue(queue, settings).Then(as_null);
    }
    if (op != "advance") return std::nullopt;
    return client_.Advance(absl::Milliseconds(NumberOf(command, "by"))).Then([](absl::Time time) {
      return json::value(absl::ToUnixMillis(time));
    });
  }

  Promise<json::value> UseTopic(const json::object& command) {
    const std::string op = TextOf(command, "op");
    const std::string id = TextOf(command, "id");
    const std::string topic = TextOf(command, "topic");
    const auto as_json = [](const auto& result) { return json::value_from(result); };
    if (op == "last") {
      return client_.Last(id, topic).Then(
          [](const std::optional<Value>& last) { return Escaped(last.value_or(Value())); });
    }
    if (op == "read") {
      ReadOptions options;
      if (command.contains("after")) options.After(command.at("after").as_int64());
      return ReadItems(client_.Read(id, topic, options),
                       command.contains("count") ? command.at("count").as_int64() : SIZE_MAX);
    }
    if (op == "send_many") {
      std::vector<Promise<std::uint64_t>> sends;
      for (const json::value& value : command.at("values").as_array()) {
        sends.push_back(client_.Send(id, topic, Native(value)));
      }
      return All(std::move(sends)).Then(as_json);
    }
    const Value value = Native(command.at("value"));
    if (op == "ask") return client_.Ask(id, topic, value, SendOptionsOf(command)).Then(&Escaped);
    return client_.Send(id, topic, value, SendOptionsOf(command)).Then(as_json);
  }

  // A BlockingClient may not be called on a loop.
  Promise<json::value> OnThread(std::function<json::value()> call) {
    const Deferred<json::value> result;
    threads_.emplace_back([result, call = std::move(call)] {
      try {
        result.Resolve(call());
      } catch (const StatusError& error) {
        result.Reject(error.status());
      }
    });
    return result.promise();
  }

  json::value List(const json::object& command) {
    ListOptions options{.prefix = TextOf(command, "prefix")};
    if (command.contains("tags")) options.tags = json::value_to<Tags>(command.at("tags"));
    json::array found;
    OrThrow(blocking_.List(options, [&](const Snapshot& promise) {
      found.push_back(Shown(promise));
      return true;
    }));
    return found;
  }

  json::value RunsOf(const std::string& schedule) {
    json::array ids;
    OrThrow(blocking_.List({.schedule = schedule}, [&](const Snapshot& run) {
      ids.emplace_back(run.id());
      return true;
    }));
    return ids;
  }

  json::value GroupsOf(const std::string& name) {
    json::array groups;
    const absl::Status listed = blocking_.ListQueues([&](const QueueStatus& queue) {
      if (queue.name != name) return true;
      for (const QueueGroup& group : queue.groups)
        groups.push_back(json::array{group.name, group.tasks});
      return false;
    });
    if (!listed.ok()) throw StatusError(listed);
    return groups;
  }

  Promise<json::value> Watch(std::int64_t number, const json::object& command) {
    const Subscription& watch = watches_.emplace_back(client_.Watch(
        {.ids = IdsOf(command, "ids"), .prefix = TextOf(command, "prefix")},
        [number](const Snapshot& promise) { Write(number, "event", Shown(promise)); }));
    watch.started().Then([number] { Write(number, "event", "started"); }, [](const Reason&) {});
    return watch.done().Then([] { return json::value("ended"); });
  }

  Promise<json::value> Work(std::int64_t number, const json::object& command) {
    if (const std::string queue = TextOf(command, "queue"); !queue.empty()) {
      WorkerOptions options;
      if (command.contains("concurrency"))
        options.concurrency = command.at("concurrency").as_int64();
      workers_.try_emplace(number, client_, queue,
                           std::bind_front(&Driver::Handle, this, number, queue), options);
    } else {
      Worker& worker = workers_.at(number = command.at("worker").as_int64());
      TextOf(command, "op") == "stop" ? worker.Stop() : worker.Drain();
    }
    return workers_.at(number).done().Then([] { return json::value(); });
  }

  Promise<Completion> Handle(std::int64_t number, const std::string& queue, const Task& task) {
    if (queue == "child") {
      return client_.Create(task.id() + "/child", CreateOptions().Fenced(task.fence()))
          .Then([](const Snapshot&) { return Completion(); });
    }
    const Deferred<Completion> answer;
    if (queue == "hang") {
      Write(number, "event", json::array{"started", task.id()});
      task.OnWithdrawn([number, answer, id = task.id()] {
        Write(number, "event", json::array{"withdrawn", id});
        answer.Resolve(Completion());
      });
    } else {
      answer.Resolve(AnswerTo(queue, task));
    }
    return answer.promise();
  }

  static Completion AnswerTo(const std::string& queue, const Task& task) {
    if (queue == "fail") throw std::runtime_error("broken");
    if (queue == "mend") return task.outcome().reason().As<RemoteError>()->reason();
    if (queue == "huge") return Value(std::string(1'500'000, 'v'));
    if (queue == "flaky" && task.attempt() == 1) return Completion::Retry("not yet");
    if (queue == "flaky") return Value::Json(std::to_string(task.attempt()));
    if (queue == "slow") absl::SleepFor(absl::Milliseconds(2'500));
    return task.input();
  }

  Client client_;
  BlockingClient blocking_;
  std::vector<Subscription> watches_;
  std::map<std::int64_t, Worker> workers_;
  std::vector<std::jthread> threads_;
};

void Serve(const ClientOptions& options) {
  Loop loop;
  Driver driver(options);
  const Deferred<void> ended;
  const std::jthread reader([&, handle = loop.handle()] {
    for (std::string line; std::getline(std::cin, line);) {
      handle.Post([&driver, commands = json::parse(line)] {
        for (const json::value& command : commands.as_array()) driver.Run(command.as_object());
      });
    }
    ended.Resolve();
  });
  loop.Wait(ended.promise());
}

}  // namespace
}  // namespace promised::scenarios

// NOLINTNEXTLINE(bugprone-exception-escape)
int main(int, char** argv) {
  std::cin.tie(nullptr);
  promised::ClientOptions options = promised::ClientOptions::FromEnvironment();
  options.retry_for = absl::Milliseconds(std::stoll(argv[1]));
  options.max_result_bytes = std::stoull(argv[2]);
  promised::scenarios::Serve(options);
}
