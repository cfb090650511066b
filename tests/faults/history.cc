#include "tests/faults/history.h"

#include <algorithm>
#include <map>
#include <set>

namespace promised::test {
namespace {

using Result = RecordedCall::Result;
using StoredById = std::map<std::string, Sighting>;
using Report = std::vector<std::string>;

bool SawPromise(const RecordedCall& call) {
  return call.result != Result::kUnknown && call.result != Result::kNotFound;
}

void CheckStreams(const History& history, Report& report) {
  std::vector<Sighting> settled = history.stored;
  std::erase_if(settled, [](const Sighting& promise) { return promise.revision == 0; });
  std::ranges::sort(settled, {}, &Sighting::revision);
  for (std::size_t i = 0; i < settled.size(); ++i) {
    if (settled[i].revision == i + 1) continue;
    report.push_back("gap or repeat at revision " + std::to_string(i + 1));
    break;
  }
  for (const std::vector<Sighting>& stream : history.streams) {
    if (stream != settled) report.emplace_back("a stream differs from what is stored");
  }
}

void CheckOutcomes(const History& history, const StoredById& stored, Report& report) {
  std::set<std::pair<std::string, std::string>> offers;
  std::set<std::string> created;
  for (const RecordedCall& call : history.calls) {
    const std::string& id = call.saw.id;
    if (!call.offered.empty()) offers.emplace(id, call.offered);
    if (call.result == Result::kCreated && !created.insert(id).second) {
      report.push_back("created twice: " + id);
    }
    if (!SawPromise(call)) continue;
    const auto found = stored.find(id);
    if (found == stored.end() || (call.saw.revision != 0 && call.saw != found->second)) {
      report.push_back("lost or changed: " + id);
    } else if (!call.offered.empty() &&
               (call.result == Result::kWon) != (found->second.value == call.offered)) {
      report.push_back("not one winner: " + id);
    }
  }
  for (const auto& [id, promise] : stored) {
    if (promise.revision != 0 && !offers.contains({id, promise.value})) {
      report.push_back("a value that nobody offered: " + id);
    }
  }
}

// A call must see all that any call had seen by the time it began, and with a
// revision, every revision before it.
void CheckFreshness(const History& history, const StoredById& stored, Report& report) {
  std::vector<RecordedCall> by_start = history.calls;
  std::vector<RecordedCall> by_end = history.calls;
  std::ranges::sort(by_start, {}, &RecordedCall::begun);
  std::ranges::sort(by_end, {}, &RecordedCall::ended);
  std::set<std::string> known;
  std::uint64_t reached = 0;
  auto earlier = by_end.begin();
  for (const RecordedCall& call : by_start) {
    for (; earlier != by_end.end() && earlier->ended < call.begun; ++earlier) {
      if (SawPromise(*earlier)) known.insert(earlier->saw.id);
      reached = std::max(reached, earlier->saw.revision);
    }
    const auto found = stored.find(call.saw.id);
    if (call.result == Result::kUnknown || found == stored.end()) continue;
    const std::uint64_t revision = found->second.revision;
    if ((call.result == Result::kNotFound && known.contains(call.saw.id)) ||
        (call.saw.revision == 0 && revision != 0 && revision <= reached)) {
      report.push_back("stale read: " + call.saw.id);
    }
    if (call.result == Result::kWon && call.saw.revision <= reached) {
      report.push_back("settled before it was asked: " + call.saw.id);
    }
  }
}

}  // namespace

std::vector<std::string> Breaches(const History& history) {
  StoredById stored;
  for (const Sighting& promise : history.stored) stored[promise.id] = promise;
  Report report;
  CheckStreams(history, report);
  CheckOutcomes(history, stored, report);
  CheckFreshness(history, stored, report);
  return report;
}

}  // namespace promised::test
