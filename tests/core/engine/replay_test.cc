// The judge of changed code, against random programs. The programs, a worker and the journal's few
// other rules are played in memory, so that many thousands of deploys take a second.

#include "core/engine/replay.h"

#include <algorithm>
#include <array>
#include <cstdlib>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <random>
#include <set>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "gmock/gmock.h"
#include "gtest/gtest.h"

namespace promised::engine {
namespace {

constexpr int kCodes = 3;
constexpr unsigned kEveryCode = (1U << kCodes) - 1;

// "+a" begins the step a, "~a" begins a sleep, and "a" hands it over.
Events EventsFrom(const std::string& text) {
  Events events;
  for (const std::string& word :
       std::vector<std::string>(absl::StrSplit(text, ' ', absl::SkipEmpty()))) {
    const OperationType type = word[0] == '+' ? OperationType::kStep : OperationType::kSleep;
    events.push_back(word[0] == '+' || word[0] == '~'
                         ? Event{Event::Kind::kBegin, word.substr(1), type}
                         : Event{Event::Kind::kHandOver, word});
  }
  return events;
}

std::string TextOf(const Events& events) {
  return absl::StrJoin(events, " ", [](std::string* out, const Event& event) {
    constexpr std::array kMarks = {"+", "", "-", "!", "retried", "aside:", "="};
    const bool is_wait = event.kind == Event::Kind::kBegin && event.type != OperationType::kStep;
    absl::StrAppend(out, is_wait ? "~" : kMarks.at(static_cast<int>(event.kind)), event.name);
  });
}

Judgement Judged(const std::string& journal, const std::string& execution, bool ended = false) {
  return Judge({.last_turn = Run::LastTurn::kRecorded}, EventsFrom(journal), EventsFrom(execution),
               ended, "");
}

TEST(ReplayTest, AnAddedStepIsHandedOverBeforeAllThatIsOlder) {
  const Judgement judgement = Judged("~yes ~timer timer +refund refund", "~yes ~timer +new");
  EXPECT_EQ(judgement.comparison.detail, "the code adds \"new\"");
  EXPECT_EQ(TextOf(judgement.journal), "~yes ~timer +new new timer +refund refund");
}

TEST(ReplayTest, AStepThatBeginsWhereOneMayHaveStartedUnrecordedHoldsOlderOutcomesBack) {
  const Judgement judgement = Judge({.last_turn = Run::LastTurn::kOpen}, EventsFrom("~yes +a a"),
                                    EventsFrom("~yes +a a +b"), false, "");
  EXPECT_EQ(judgement.comparison.verdict, Verdict::kSame);
  EXPECT_EQ(TextOf(judgement.journal), "~yes +a a +b b");
}

TEST(ReplayTest, WhatARetryHasSetAsideIsNotTakenForAnAddition) {
  Events journal = EventsFrom("~stop +a a");
  journal.push_back({Event::Kind::kSetAside, "slow", OperationType::kStep});
  const auto judged = [&](const std::string& execution) {
    return Judge({.last_turn = Run::LastTurn::kRecorded}, journal, EventsFrom(execution), false,
                 "");
  };
  const Judgement same = judged("~stop +a a ~limit +slow");
  EXPECT_EQ(same.comparison.verdict, Verdict::kSame);
  EXPECT_EQ(TextOf(same.journal), "aside:slow ~stop +a a ~limit +slow");
  journal = judged("~stop +new").journal;
  EXPECT_EQ(TextOf(journal), "aside:slow ~stop +new new +a a");
  EXPECT_EQ(TextOf(judged("~stop +new new +a a +slow").journal),
            "aside:slow ~stop +new new +a a +slow");
  EXPECT_EQ(TextOf(judged("~stop +new new +a a +b").journal),
            "aside:slow ~stop +new new +a a +b b");
}

TEST(ReplayTest, ADropMattersOnlyIfOthersWereHandedOverMeanwhileAndTheRunThenDiffers) {
  const std::string journal = "~yes ~timer +slow timer yes slow +ship ship ~end";
  EXPECT_EQ(Judged(journal, "~yes ~timer timer +refund").comparison.detail,
            "the code has skipped \"slow\", during which the run was handed \"timer\"; the journal "
            "then has \"ship\", but it begins \"refund\"");
  EXPECT_EQ(Judged(journal, "~yes ~timer timer", true).comparison.verdict, Verdict::kDiverged);
  EXPECT_EQ(TextOf(Judged(journal, "~yes ~timer timer yes +ship ship ~end").journal),
            "~yes ~timer -slow timer yes +ship ship ~end");
  EXPECT_EQ(Judged("~yes +a a +b b", "~yes +c").comparison.verdict, Verdict::kChanged);
}

TEST(ReplayTest, CodeThatDropsTheWinnerOfARaceDoesNotGoOnFromTheLoser) {
  const std::string journal = "~yes ~timer timer +refund refund ~end";
  EXPECT_EQ(Judged(journal, "~yes yes +ship").comparison.detail,
            "the run was handed \"timer\" before \"yes\" and began \"refund\", but the code skips "
            "both, and goes on from \"yes\"");
  EXPECT_EQ(Judged(journal + " yes", "~yes yes +ship").comparison.verdict, Verdict::kDiverged);
  EXPECT_EQ(Judged("~yes ~timer timer ~end", "~yes yes +ship").comparison.verdict,
            Verdict::kChanged);
  EXPECT_EQ(Judged("+a +b b +c c a ~end", "+a a ~end").comparison.verdict, Verdict::kChanged);
}

TEST(ReplayTest, ADroppedRaceCannotBeBroughtBackIntoThePast) {
  const Events dropped = Judged("+a +b b +won won ~end", "~end").journal;
  EXPECT_EQ(Judge({.last_turn = Run::LastTurn::kRecorded}, dropped, EventsFrom("+a +b"), false, "")
                .comparison.verdict,
            Verdict::kDiverged);
}

TEST(ReplayTest, ARunWithNoEventsDivergesIfOutcomesGoPastAStepWhileOneIsUnreached) {
  const auto verdict = [](const std::string& execution, const std::string& unreached) {
    return Judge({.unordered = true}, {}, EventsFrom(execution), false, unreached)
        .comparison.verdict;
  };
  EXPECT_EQ(verdict("~yes ~timer +new timer yes", "refund"), Verdict::kDiverged);
  EXPECT_EQ(verdict("~yes ~timer +unfinished timer yes", ""), Verdict::kSame);
  EXPECT_EQ(verdict("+a a +new", "b"), Verdict::kChanged);
}

// A part of a program. An operation is in the codes whose bits it has.
struct Part {
  enum class Form : std::uint8_t { kOperation, kSequence, kAll, kRace, kBegin, kAwait, kCleanUp };
  Form form = Form::kSequence;
  std::vector<Part> parts;  // For a race, the racers and then what follows each.
  std::string name;
  OperationType type = OperationType::kNone;
  unsigned codes = kEveryCode;
};

std::string TextOf(const Part& part) {
  constexpr std::array kForms = {"", "", "all", "race", "begin", "await ", "clean-up"};
  std::string text = absl::StrCat(kForms.at(static_cast<int>(part.form)),
                                  part.type == OperationType::kSleep ? "~" : "", part.name);
  if (part.codes != kEveryCode) absl::StrAppend(&text, "?", part.codes);
  const auto append = [](std::string* out, const Part& each) { *out += TextOf(each); };
  return part.parts.empty() ? text
                            : absl::StrCat(text, "(", absl::StrJoin(part.parts, " ", append), ")");
}

class Dice {
 public:
  explicit Dice(unsigned seed) : engine_(seed) {}
  std::size_t Below(std::size_t count) { return engine_() % count; }
  bool OneIn(std::size_t count) { return Below(count) == 0; }

 private:
  std::mt19937 engine_;
};

// No two racers can end in one turn, since each has an operation that every code keeps.
class RandomProgram {
 public:
  RandomProgram(Dice& dice, bool concurrent) : dice_(dice), concurrent_(concurrent) {
    for (std::size_t n = dice.Below(3); n < 3; ++n) whole.parts.push_back(Block(1));
    whole.parts.push_back(Operation(OperationType::kSleep));
  }

  Part whole;
  // For each race, the steps on each of its sides.
  std::vector<std::vector<std::set<std::string>>> decisions;

 private:
  using Form = Part::Form;

  Part Operation(OperationType type) {
    names_.push_back(absl::StrCat("n", names_.size()));
    return {Form::kOperation, {}, names_.back(), type};
  }
  Part AnyOperation() {
    return Operation(dice_.OneIn(2) ? OperationType::kStep : OperationType::kSleep);
  }
  Part Optional() {
    if (dice_.OneIn(2)) return {};
    Part part = Operation(dice_.OneIn(8) ? OperationType::kSleep : OperationType::kStep);
    part.codes = 1 + dice_.Below(kEveryCode - 1);
    return part;
  }
  Part Inner(int depth) { return depth > 0 && dice_.OneIn(3) ? Block(depth - 1) : Part(); }
  Part Branch(int depth) {
    return {Form::kSequence, {Optional(), AnyOperation(), Inner(depth), Optional(), Optional()}};
  }

  Part Race(std::vector<Part> parts, int depth) {
    std::vector<std::set<std::string>> sides;
    for (std::size_t racers = parts.size(); sides.size() < racers;) {
      const std::size_t first = names_.size();
      parts.push_back(
          {Form::kSequence, {Optional(), Operation(OperationType::kStep), Inner(depth)}});
      sides.emplace_back(names_.begin() + first, names_.end());
    }
    decisions.push_back(std::move(sides));
    return {Form::kRace, std::move(parts)};
  }

  Part Block(int depth) {
    switch (dice_.Below(concurrent_ ? 6 : 2)) {
      case 0:
        return {Form::kSequence, {Branch(depth), Branch(depth)}};
      case 1:
        return {Form::kCleanUp, {Branch(depth), Operation(OperationType::kStep)}};
      case 2:
        return {Form::kAll, {Branch(depth), Branch(depth)}};
      case 3:
        return Race({Branch(depth), Branch(depth)}, depth);
      default:
        break;
    }
    const Part first = AnyOperation();
    const Part second = AnyOperation();
    return {Form::kSequence,
            {{Form::kBegin, {first}},
             {Form::kBegin, {second}},
             Optional(),
             Optional(),
             Race({{Form::kAwait, {}, first.name}, {Form::kAwait, {}, second.name}}, depth)}};
  }

  Dice& dice_;
  const bool concurrent_;

  std::vector<std::string> names_;
};

// Runs a program under one code. A continuation is given the name of what failed, or nothing.
class ProgramPlayer {
 public:
  using Then = std::function<void(const std::string& failure)>;

  ProgramPlayer(unsigned code, std::function<void(const Part&)> on_begin)
      : code_(code), on_begin_(std::move(on_begin)) {}

  void HandOver(const std::string& name, bool failed) {
    outcomes_[name] = failed ? name : "";
    for (const Then& then : std::exchange(waiting_[name], {})) then(outcomes_[name]);
  }

  void Play(const Part& part, const Then& then, std::size_t from = 0) {
    using Form = Part::Form;
    const auto left = std::make_shared<std::size_t>(part.parts.size());
    switch (part.form) {
      case Form::kOperation:
        if ((part.codes >> code_ & 1U) == 0) return then("");
        on_begin_(part);
        [[fallthrough]];
      case Form::kAwait:
        return outcomes_.contains(part.name) ? then(outcomes_[part.name])
                                             : waiting_[part.name].push_back(then);
      case Form::kBegin:
        Play(part.parts[0], [](const std::string&) {});
        return then("");
      case Form::kSequence:
        if (from == part.parts.size()) return then("");
        return Play(part.parts[from], [=, this, &part](const std::string& failure) {
          failure.empty() ? Play(part, then, from + 1) : then(failure);
        });
      case Form::kCleanUp:
        return Play(part.parts[0], [=, this, &part](const std::string& failure) {
          failure.empty() ? then("")
                          : Play(part.parts[1], [=](const std::string&) { then(failure); });
        });
      case Form::kAll:
      case Form::kRace:
        break;
    }
    const std::size_t racers = part.form == Form::kRace ? part.parts.size() / 2 : part.parts.size();
    for (std::size_t i = 0; i < racers; ++i) {
      Play(part.parts[i], [=, this, &part](const std::string& failure) {
        if (*left == 0) return;
        *left = part.form == Form::kAll && failure.empty() ? *left - 1 : 0;
        if (*left > 0) return;
        part.form == Form::kRace&& failure.empty() ? Play(part.parts[racers + i], then)
                                                   : then(failure);
      });
    }
  }

 private:
  const unsigned code_;
  const std::function<void(const Part&)> on_begin_;
  std::map<std::string, std::string> outcomes_;
  std::map<std::string, std::vector<Then>> waiting_;
};

// What outlasts a worker: the journal, the operations, and the effects of bodies.
struct PlayedRun {
  struct Stored {
    OperationType type;
    int order = 0;
    bool failed = false;
  };

  // A worker has died between the start of a body and its record.
  bool has_lost_start = false;
  Run run;
  Events journal;
  std::map<std::string, Stored> operations;
  int revision = 0;
  std::set<std::string> effects;
  bool ended = false;
  int divergences = 0;
  int amendments = 0;
  // The judge has put an operation before outcomes that may have settled earlier.
  bool has_held_back = false;
  bool has_changed_on_repeat = false;
  std::string log;
};

// One lease, by the rules in docs/api.md. It ends at any moment, as by a crash.
class PlayedWorker {
 public:
  PlayedWorker(PlayedRun& played, Dice& dice, unsigned code)
      : played_(played), dice_(dice), player_(code, [this](const Part& part) { OnBegin(part); }) {
    Follow();
    in_open_turn_ = played_.journal.empty() && !last_turn_ran_;
  }

  void Work(const Part& program) {
    player_.Play(program, [this](const std::string& failure) { end_ = failure; });
    while (!end_ && !dice_.OneIn(25)) {
      const std::string next = Next();
      if (!next.empty() && played_.operations[next].order != 0 && !needs_verdict_ &&
          !has_unplaced_) {
        outstanding_.erase(next);
        Note({Event::Kind::kHandOver, next});
        player_.HandOver(next, played_.operations[next].failed);
        continue;
      }
      const bool is_plain =
          std::all_of(trace_.begin() + std::min(recorded_, trace_.size()), trace_.end(),
                      [](const Event& event) { return event.type == OperationType::kStep; });
      if (in_open_turn_ && is_plain && !departed_) {
        StartBodies();
        played_.has_lost_start = recorded_ < trace_.size();
      }
      if (dice_.OneIn(25)) break;
      const bool was_departed = departed_;
      if (!Record()) return;
      StartBodies();
      if (!was_departed) SettleSome();
    }
    if (!end_ && played_.journal.empty()) played_.run.last_turn = Run::LastTurn::kOpen;
    if (end_) Finish();
  }

 private:
  void Follow() {
    script_.clear();
    std::ranges::copy_if(played_.journal, std::back_inserter(script_), &Event::is_shown);
    recorded_ = trace_.size();
    departed_ = needs_verdict_ = false;
    last_turn_ran_ = played_.run.last_turn != Run::LastTurn::kNotRun;
  }

  [[nodiscard]] std::size_t PlaceOf(Event::Kind kind, const std::string& name) const {
    return std::ranges::find_if(
               script_,
               [&](const Event& event) { return event.kind == kind && event.name == name; }) -
           script_.begin();
  }

  void Note(const Event& event) {
    trace_.push_back(event);
    const bool is_expected = recorded_ < script_.size();
    if (!departed_ && is_expected && PlaceOf(event.kind, event.name) == recorded_)
      return void(++recorded_);
    departed_ |= is_expected || (event.kind == Event::Kind::kBegin && last_turn_ran_);
    needs_verdict_ |= departed_ && PlaceOf(event.kind, event.name) == script_.size();
    if (event.kind == Event::Kind::kHandOver) last_turn_ran_ = in_open_turn_ = false;
  }

  void OnBegin(const Part& part) {
    Note({Event::Kind::kBegin, part.name, part.type});
    outstanding_.emplace(part.name, part.type);
    has_unplaced_ |= part.type != OperationType::kStep &&
                     played_.operations[part.name].type == OperationType::kNone;
  }

  [[nodiscard]] std::string Next() const {
    std::pair<std::size_t, std::string> best = {SIZE_MAX, ""};
    for (const auto& [name, type] : outstanding_) {
      const std::size_t place = PlaceOf(Event::Kind::kHandOver, name);
      const int order = played_.operations[name].order;
      if (place < script_.size()) best = std::min(best, {place, name});
      if (order != 0) best = std::min(best, {script_.size() + order, name});
    }
    return best.second;
  }

  // Returns false if the run has diverged.
  bool Record() {
    in_open_turn_ = has_unplaced_ = false;
    if (departed_) {
      Judgement judgement = Judge(played_.run, played_.journal, trace_, end_.has_value(), "");
      absl::StrAppend(&played_.log, "  was ", TextOf(played_.journal), "\n  now ", TextOf(trace_),
                      "\n  ", judgement.comparison.detail, "\n");
      if (judgement.comparison.verdict == Verdict::kDiverged) return ++played_.divergences, false;
      ++played_.amendments;
      // A worker sends its replay again if the answer is lost.
      const Judgement again = Judge({.last_turn = judgement.last_turn, .amended = true},
                                    judgement.journal, trace_, end_.has_value(), "");
      if (again.journal != judgement.journal || again.last_turn != judgement.last_turn) {
        played_.has_changed_on_repeat = true;
        absl::StrAppend(&played_.log, "  gave ", TextOf(judgement.journal), "\n  then ",
                        TextOf(again.journal), "\n  ", again.comparison.detail, "\n");
      }
      played_.has_held_back |= std::ranges::any_of(judgement.journal, [](const Event& event) {
        return event.kind == Event::Kind::kHandOver && event.added;
      });
      played_.journal = std::move(judgement.journal);
      played_.run.last_turn = judgement.last_turn;
      played_.run.amended = true;
      Follow();
    } else if (recorded_ < trace_.size()) {
      played_.journal.insert(played_.journal.end(), trace_.begin() + recorded_, trace_.end());
      played_.run = {.last_turn = Run::LastTurn::kRecorded};
      Follow();
      last_turn_ran_ = false;
    }
    played_.has_lost_start = false;
    for (const auto& [name, type] : outstanding_) played_.operations[name].type = type;
    return true;
  }

  void StartBodies() {
    for (const auto& [name, type] : outstanding_) {
      if (type == OperationType::kStep && played_.operations[name].order == 0 &&
          played_.effects.insert(name).second) {
        absl::StrAppend(&played_.log, "  runs ", name, "\n");
      }
    }
  }

  // Any wait that has been made may settle, and any step that this execution runs.
  void SettleSome() {
    for (int settled = 0; settled == 0 || dice_.OneIn(3); ++settled) {
      std::vector<std::string> pending;
      for (const auto& [name, stored] : played_.operations) {
        const bool may = stored.type == OperationType::kSleep ||
                         (stored.type == OperationType::kStep && outstanding_.contains(name));
        if (may && stored.order == 0) pending.push_back(name);
      }
      if (pending.empty()) return;
      const std::string name = pending[dice_.Below(pending.size())];
      const bool is_alone = outstanding_.size() == 1 && Next().empty();
      PlayedRun::Stored& stored = played_.operations[name];
      stored.order = ++played_.revision;
      stored.failed = stored.type == OperationType::kStep && dice_.OneIn(20);
      if (stored.type != OperationType::kStep || !is_alone || recorded_ < script_.size()) continue;
      played_.journal.push_back({Event::Kind::kHandOver, name});
      played_.run = {.last_turn = Run::LastTurn::kOpen};
      Follow();
      last_turn_ran_ = false;
      in_open_turn_ = true;
    }
  }

  // A run that throws is held, and is retried at once.
  void Finish() {
    departed_ |= recorded_ < script_.size();
    if (!Record()) return;
    played_.ended = end_->empty();
    if (played_.ended) return;
    absl::StrAppend(&played_.log, "  throws ", *end_, "\n");
    played_.journal.push_back({Event::Kind::kFailed, *end_});
    played_.journal.push_back({Event::Kind::kRetried});
    played_.operations[*end_].order = 0;
    if (!played_.run.amended) played_.run.last_turn = Run::LastTurn::kNotRun;
  }

  PlayedRun& played_;
  Dice& dice_;
  ProgramPlayer player_;
  std::map<std::string, OperationType> outstanding_;
  Events script_;
  Events trace_;
  std::size_t recorded_ = 0;
  bool departed_ = false;
  bool needs_verdict_ = false;
  bool has_unplaced_ = false;
  bool last_turn_ran_ = false;
  bool in_open_turn_ = false;
  std::optional<std::string> end_;
};

TEST(ReplayTest, NoDeployTurnsADecisionAndCodeWithNothingConcurrentNeverDiverges) {
  const char* count = std::getenv("PROMISED_PROGRAMS");
  const unsigned programs = count != nullptr ? std::stoul(count) : 3'000;
  std::vector<std::string> faults;
  unsigned ended = 0;
  unsigned diverged = 0;
  unsigned amended = 0;
  for (unsigned seed = 1; seed <= programs; ++seed) {
    Dice dice(seed);
    const bool concurrent = seed % 4 != 0;
    const RandomProgram program(dice, concurrent);
    PlayedRun played;
    unsigned code = 0;
    // One program in eight never has its code changed.
    for (int lease = 0; lease < 60 && !played.ended; ++lease) {
      // Nor does one whose last effect is not on record, since the judge cannot then see every
      // edit.
      if (seed % 8 != 1 && !played.has_lost_start) code = dice.Below(kCodes);
      absl::StrAppend(&played.log, "code ", 1U << code, "\n");
      PlayedWorker(played, dice, code).Work(program.whole);
    }
    const auto story = [&] {
      return absl::StrCat("seed ", seed, ": ", TextOf(program.whole), "\n", played.log);
    };
    for (const auto& sides : program.decisions) {
      const auto has_effect = [&](const std::set<std::string>& side) {
        return std::ranges::any_of(
            side, [&](const std::string& name) { return played.effects.contains(name); });
      };
      if (std::ranges::count_if(sides, has_effect) > 1) faults.push_back("both sides, " + story());
    }
    if ((!concurrent || seed % 8 == 1) && played.divergences > 0)
      faults.push_back("diverged, " + story());
    if (seed % 8 == 1 && played.has_held_back) faults.push_back("out of order, " + story());
    if (played.has_changed_on_repeat) faults.push_back("changed on a repeat, " + story());
    ended += played.ended ? 1 : 0;
    diverged += played.divergences > 0 ? 1 : 0;
    amended += played.amendments > 0 ? 1 : 0;
  }
  std::ranges::sort(faults, {}, &std::string::size);
  EXPECT_EQ(faults.size(), 0U) << "The shortest:\n"
                               << absl::StrJoin(faults.begin(),
                                                faults.begin() +
                                                    std::min<std::ptrdiff_t>(std::ssize(faults), 4),
                                                "\n");
  EXPECT_GT(ended, programs * 7 / 10);
  EXPECT_GT(diverged, programs / 20);
  EXPECT_GT(amended, programs / 2);
}

}  // namespace
}  // namespace promised::engine
