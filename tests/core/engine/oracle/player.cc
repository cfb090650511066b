// Plays the scripts of generator.js, read from standard input, on the engine. For each it prints
// one line: every settlement, in revision order.

#include <iostream>
#include <iterator>
#include <map>
#include <sstream>
#include <string>
#include <utility>
#include <vector>

#include "core/checks/invariant.h"
#include "tests/core/engine/commands.h"
#include "tests/core/engine/rig.h"

namespace promised::engine {
namespace {

// One line of a script. Every line has every field, in this order.
struct Line {
  std::string op;
  std::string id;
  int number = 0;
  Extras extras;
  std::vector<std::string> names;
};

Line Parse(const std::string& text) {
  Line line;
  int deadline = 0;
  std::istringstream words(text);
  words >> line.op >> line.id >> line.number >> deadline >> line.extras.cancel_losers >>
      line.extras.create_missing;
  Invariant(!words.fail(), "a line has every field");
  if (deadline >= 0) line.extras.deadline = Second(deadline);
  line.extras.count = line.number;
  line.names.assign(std::istream_iterator<std::string>(words), {});
  return line;
}

Command ToCommand(const Line& line) {
  static const std::map<std::string, Kind> kJoins = {{"all", Kind::kAll},
                                                     {"race", Kind::kRace},
                                                     {"any", Kind::kAny},
                                                     {"allSettled", Kind::kAllSettled},
                                                     {"some", Kind::kSome}};
  const auto& [op, id, number, extras, names] = line;
  if (op == "deferred") return MakeDeferred(id, extras);
  if (op == "timer") return MakeTimer(id, Second(number), extras);
  if (op == "resolve") return Resolve(id, std::to_string(number), extras);
  if (op == "reject") return Reject(id, std::to_string(number), extras);
  if (op == "cancel") return Cancel(id, std::to_string(number), extras);
  if (op == "adopt") return Follow(id, names.at(0), extras);
  // Each step has a queue of its own, named as it is.
  if (op == "then") {
    return MakeStep(id, Kind::kThen, names.at(0), (number & 1) != 0 ? id : "",
                    (number & 2) != 0 ? id : "", extras);
  }
  if (op == "catch") return MakeStep(id, Kind::kCatch, names.at(0), "", id, extras);
  if (op == "finally") return MakeStep(id, Kind::kFinally, names.at(0), id, id, extras);
  return MakeJoin(id, kJoins.at(op), names, extras);
}

class Player {
 public:
  void Play(const Line& line) {
    if (line.op == "commit") {
      rig_.bounds.max_expiries = line.number;
      Commit();
    } else if (line.op == "restart") {
      Commit();
      rig_.Restart();
    } else if (line.op == "swap") {
      Commit();
      rig_.Swap();
    } else if (line.op == "return" || line.op == "throw" || line.op == "returnPromise") {
      Work(line);
    } else if (line.op == "time") {
      // Times that come now fire in whichever commit is next, perhaps after a restart.
      if (!batch_.empty()) Commit();
      rig_.now = Second(line.number);
    } else if (line.op == "end") {
      Commit();
      Print();
      rig_ = {};
    } else {
      batch_.push_back(ToCommand(line));
    }
  }

 private:
  std::vector<Answer> Commit() {
    Effects effects = rig_.Commit(batch_);
    while (effects.overdue) effects = rig_.Commit(batch_);
    batch_.clear();
    return std::move(effects.answers);
  }

  // Answers the step's task, if it has one. A value names the input that the handler saw.
  void Work(const Line& line) {
    batch_.emplace_back(Lease{.queue = line.id, .max_tasks = 1});
    const std::vector<Task> tasks = Commit().back().tasks;
    if (tasks.empty()) return;
    const Sequence token = tasks[0].record.step()->token;
    const std::string text = std::to_string(line.number) + "(" +
                             rig_.ledger.Outcome({.settlement = tasks[0].input}) + ")";
    batch_.push_back(line.op == "return"  ? Return(line.id, token, text)
                     : line.op == "throw" ? Throw(line.id, token, text)
                                          : ReturnPromise(line.id, token, line.names.at(0)));
  }

  void Print() const {
    const Ledger& ledger = rig_.ledger;
    for (const Record& record : ledger.settled) {
      std::cout << record.id << '=' << ledger.Outcome(record) << ' ';
    }
    std::cout << (ledger.references == ledger.NeededReferences() ? "" : "(with wrong holds)")
              << '\n';
    std::cout.flush();  // So that a crash is blamed on the right script.
  }

  Rig rig_;
  std::vector<Command> batch_;
};

}  // namespace
}  // namespace promised::engine

int main() {
  promised::engine::Player player;
  for (std::string text; std::getline(std::cin, text);) player.Play(promised::engine::Parse(text));
}
