#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "google/protobuf/util/time_util.h"
#include "promised/v1/promised.pb.h"

namespace promised::test {

// Since 1970, where it is a time.
using Micros = std::chrono::microseconds;

inline Micros TimeOf(const google::protobuf::Timestamp& time) {
  return Micros(google::protobuf::util::TimeUtil::TimestampToMicroseconds(time));
}

inline google::protobuf::Timestamp ToTimestamp(Micros time) {
  return google::protobuf::util::TimeUtil::MicrosecondsToTimestamp(time.count());
}

// What has truly happened to time, which no server knows. All but the first only grow.
struct ClockFacts {
  // Whether every step is seen by all servers while nothing else goes wrong.
  bool tame = false;
  Micros elapsed{};
  // The sums of the forward steps that servers may have missed, and of all backward steps.
  Micros missable_forward{};
  Micros backward{};
  int server_starts = 0;
};

// What has truly kept one server from hearing. Times are as ClockFacts::elapsed.
struct Deafness {
  struct Stall {
    Micros end;
    Micros length;
  };
  std::vector<Stall> stalls;  // Oldest first.
  // Whether it has loaded the namespace afresh since its last transaction there.
  bool reloaded = false;
};

// One transaction as the store saw it. It gives the model the order of events,
// and the few things that the API leaves a server free to choose. The model
// checks each of those before it goes along.
struct Turn {
  // A step, a schedule, or a deferred with heartbeats.
  struct Task {
    // A settled step keeps the stage that it had.
    v1::Stage stage = v1::STAGE_UNSPECIFIED;
    Micros stage_end{};
    std::uint64_t token = 0;
    std::string lease_key;  // As a server digests it.
  };

  struct Announcement {
    std::uint32_t version = 0;
    std::string worker;
    Micros until{};
    bool operator==(const Announcement&) const = default;
  };

  struct Schedule {
    std::uint64_t sequence = 0;
    std::uint64_t decided = 0;  // How many runs it has made and times it has skipped.
  };

  // A step that a schedule submitted.
  struct Run {
    std::uint64_t sequence = 0;
    std::string schedule;
    Micros time{};
  };

  Micros store_time{};
  ClockFacts facts;
  std::size_t server = 0;
  Deafness deafness;
  Micros clock{};
  // How many transactions its server has just made, with no break in which a call could arrive.
  int earlier = 0;
  bool committed = false;

  // The rest is set only by a commit.
  Micros clock_step{};
  std::map<std::string, Micros> create_times;
  std::size_t pending = 0;
  // With the items, as NameOfItem gives them.
  std::vector<std::string> settled;
  // The id of each new ask, by the revision of its message.
  std::map<std::uint64_t, std::string> asks;
  std::map<std::string, Task> tasks;
  std::map<std::string, Schedule> schedules;
  std::vector<Run> runs;
  std::uint64_t skipped_as_taken = 0;
  // For each queue whose settings it wrote.
  std::map<std::string, std::vector<Announcement>> announced;
  // Retention's commit, which runs no calls.
  bool sweep = false;
  std::uint64_t swept = 0;
  // By retention or by a deletion.
  std::vector<std::string> dropped;
  std::set<std::uint64_t> dropped_items;  // Their revisions.
};

}  // namespace promised::test
