#include "server/service/queue_report.h"

#include <vector>

#include "server/service/render.h"

namespace promised::server {

std::set<std::string> QueuesInUse(const std::string& after, const Grant& grant,
                                  const TurnResult& turn) {
  constexpr std::size_t kWanted = kQueuesInReport + 1;
  const engine::Queues::ByName& queues = turn.engine->queues().by_name();
  std::set<std::string> names;
  if (grant.token().confined()) {
    for (const std::string& name : grant.token().queues) {
      if (name > after && (queues.contains(name) || turn.idle_workers.Count(name) > 0)) {
        names.insert(name);
      }
    }
    return names;
  }
  for (auto at = queues.upper_bound(after); at != queues.end() && names.size() < kWanted; ++at) {
    names.insert(at->first);
  }
  for (std::string& name : turn.idle_workers.Queues(after, kWanted)) names.insert(std::move(name));
  return names;
}

std::set<std::string> QueuesNamedIn(const engine::Explanation& explanation) {
  std::set<std::string> names;
  for (const engine::Explanation::Entry& entry : explanation.entries) {
    if (!entry.record.step() || entry.record.settlement) continue;
    names.insert({entry.record.step()->on_fulfilled, entry.record.step()->on_rejected});
  }
  names.erase("");
  return names;
}

void ReportQueues(const std::set<std::string>& names, const Grant& grant, const TurnResult& turn,
                  google::protobuf::RepeatedPtrField<v1::Queue>& out, std::size_t most_groups) {
  for (const std::string& name : names) {
    if (out.size() == kQueuesInReport) break;
    if (!grant.CoversQueue(name)) continue;
    const engine::Queue& queue = turn.engine->queues().Find(name);
    v1::Queue& report = *out.Add();
    engine::QueueState state = queue.Describe(name, turn.header.clock);
    if (most_groups > 0) state.groups = queue.LargestGroups(most_groups, turn.header.clock);
    SetQueue(state, report);
    if (!report.versions().empty() && report.versions(0).version() == 0 &&
        turn.idle_workers.HasUnversioned(name)) {
      report.mutable_versions(0)->set_has_worker(true);
    }
    report.set_idle_workers(turn.idle_workers.Count(name));
  }
}

}  // namespace promised::server
