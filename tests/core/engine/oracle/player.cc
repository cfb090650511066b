// Plays the scripts of generator.js, read from standard input, on the engine. For each it prints
// one line: every settlement, in revision order.

#include <iostream>
#include <iterator>
#include <map>
#include <sstream>
#include <string>
#include <vector>

#include "core/engine/invariant.h"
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
  void Commit() {
    while (rig_.Commit(batch_).overdue) continue;
    batch_.clear();
  }

  void Print() const {
    const Ledger& ledger = rig_.ledger;
    for (const Record& record : ledger.settled) {
      std::cout << record.id << '=' << ledger.Outcome(record) << ' ';
    }
    std::cout << (ledger.holds == ledger.NeededHolds() ? "" : "(with wrong holds)") << '\n';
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
