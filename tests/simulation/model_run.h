#pragma once

// What a promise of the model has besides if it is a run of a durable function, or an operation of
// one.

#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "promised/v1/promised.pb.h"
#include "tests/simulation/model_topic.h"
#include "tests/simulation/turn.h"

namespace promised::test {

struct ModelPromise;

struct ModelAttempt {
  Micros start;
  std::string worker;
  Micros end = Micros::max();
  std::string failure;
};

struct ModelRun {
  struct Event {
    std::string name;
    v1::OperationType begins;
    int epoch;  // The run's, when this was recorded.
  };

  std::vector<Event> events;
  std::uint64_t revision = 0;
  bool last_turn_ran = false;
  bool unordered = false;
  bool diverged = false;
  bool just_replayed = false;  // Its journal has not changed since a replay.
  // How many times it has been retried from an operation.
  int epoch = 0;
  // The names whose failures hold it.
  std::set<std::string> failed;
  // For each name, the number of the last promise that was made before it was set aside.
  std::map<std::string, std::size_t> set_aside;
  std::string error_name;

  ModelPromise* undo = nullptr;
  // Set on that step.
  ModelPromise* undoes = nullptr;
  // The run was rejected while this, its undo, was pending.
  bool keeps_its_run = false;
  bool threw = false;  // It waits for its undos, and is then rejected.
  // If it has an undo: the journal as it was before each retry from an operation.
  struct Former {
    std::vector<Event> events;
    std::set<std::string> failed;
    std::map<std::string, std::size_t> set_aside;
    std::size_t made;  // How many promises had been made.
  };
  std::vector<Former> formers;

  // The attempts that sent items and then fulfilled their steps, in that order, each with its
  // topic.
  std::vector<std::pair<std::string, ModelTopic::Sender>> fulfilled_senders;

  std::uint64_t restarts = 0;
  // How many promises had been made when it last restarted, and the input that it then gave.
  std::size_t made_before_round = 0;
  std::string input;
};

struct ModelOperation {
  std::string name;
  v1::OperationType type = v1::OPERATION_TYPE_UNSPECIFIED;
  std::uint32_t redo = 0;
  std::uint64_t restarts = 0;  // Its run's, when this was made.
  std::string topic;           // Of a take or a ready.

  bool has_undo = false;
  bool may_have_acted = false;  // An attempt was cut short or given up.
  std::uint32_t failures = 0;
  std::uint64_t running_under = 0;  // A lease's token.
  std::optional<Micros> retry_time;
  std::string error_name;
  std::vector<ModelAttempt> history;
};

// These are in model_entries.cc.
v1::RunDetail DetailOf(const ModelPromise& run);
// As the answer to a Record shows it.
v1::Entry BriefEntryOf(const ModelPromise& child);
// `run` is its parent's, or that as it once was.
v1::Entry EntryOf(const ModelPromise& child, const ModelRun& run);
bool IsSetAside(const ModelPromise& child, const ModelRun& run);
std::string RoundPrefixAfter(std::uint64_t restarts);

}  // namespace promised::test
