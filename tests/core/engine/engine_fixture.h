#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "tests/core/engine/commands.h"
#include "tests/core/engine/rig.h"

namespace promised::engine {

using Strings = std::vector<std::string>;

// An empty namespace at second 0. A test fails if it leaves a reference count too high or too low.
class EngineFixture : public testing::Test, protected Rig {
 protected:
  static constexpr WriteResult kApplied = WriteResult::kApplied;
  static constexpr WriteResult kDuplicate = WriteResult::kDuplicate;
  static constexpr WriteResult kConflict = WriteResult::kConflict;

  void TearDown() override { EXPECT_TRUE(ledger.references == ledger.NeededReferences()); }

  static Tags Tagged(const std::string& value) { return Tags(TagList{{"team", value}}); }

  // Runs a command in a commit of its own.
  Answer Do(const Command& command) { return Commit({command}).answers.at(0); }

  // Runs each command in a commit of its own, and expects it to be applied.
  void Given(const std::vector<Command>& commands) {
    for (const Command& command : commands) {
      const Answer answer = Do(command);
      EXPECT_EQ(answer.result, kApplied) << answer.status;
    }
  }

  void GivenDeferreds(const Strings& ids) {
    for (const std::string& id : ids) Given({MakeDeferred(id)});
  }

  // Runs a command, and expects it to change nothing.
  Answer Refused(const Command& command) {
    const Header before = engine->header();
    const Effects effects = Commit({command});
    EXPECT_FALSE(effects.changes);
    EXPECT_EQ(engine->header().sequence, before.sequence);
    return effects.answers.at(0);
  }

  // Leases the oldest task of a queue. Zero if it has none.
  Sequence TokenFrom(const std::string& queue) {
    const Answer answer = Do(Lease{.queue = queue, .max_tasks = 1});
    return answer.tasks.empty() ? 0 : answer.tasks[0].record.step()->token;
  }

  void PassTo(int second) {
    now = Second(second);
    Commit({});
  }

  // As stored, in the words of Ledger::Outcome.
  std::string Outcome(const std::string& id) const {
    const Record* record = ledger.Find(id);
    return record == nullptr ? "unknown" : ledger.Outcome(*record);
  }

  const Settlement& SettlementOf(const std::string& id) const {
    return *ledger.settled.at(ledger.revisions.at(id) - 1).settlement;
  }

  // The ids of all settled promises, by revision.
  Strings Order() const {
    Strings ids;
    for (const Record& record : ledger.settled) ids.push_back(record.id.str());
    return ids;
  }
};

}  // namespace promised::engine
