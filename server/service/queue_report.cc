#include "server/service/queue_report.h"

#include <vector>

namespace promised::server {
namespace {

constexpr int kMostQueues = 1'000;

}  // namespace

std::set<std::string> QueuesInUse(const TurnResult& turn) {
  const std::vector<std::string> idle = turn.idle_workers.Queues(kMostQueues);
  std::set<std::string> names(idle.begin(), idle.end());
  int count = 0;
  for (const auto& [name, queue] : turn.engine.queues().by_name()) {
    if (++count > kMostQueues) break;
    names.insert(name);
  }
  return names;
}

std::set<std::string> QueuesNamedIn(const engine::Explanation& explanation) {
  std::set<std::string> names;
  for (const engine::Explanation::Entry& entry : explanation.entries) {
    if (!entry.record.step || entry.record.settlement) continue;
    names.insert({entry.record.step->on_fulfilled, entry.record.step->on_rejected});
  }
  names.erase("");
  return names;
}

void ReportQueues(const std::set<std::string>& names, const Grant& grant, const TurnResult& turn,
                  google::protobuf::RepeatedPtrField<v1::Queue>& out) {
  for (const std::string& name : names) {
    if (out.size() == kMostQueues) break;
    if (!grant.CoversQueue(name)) continue;
    const engine::Queue& queue = turn.engine.queues().Find(name);
    v1::Queue& report = *out.Add();
    report.set_name(name);
    report.set_queued(queue.queued.size());
    report.set_leased(queue.leased);
    report.set_backing_off(queue.backing_off);
    report.set_idle_workers(turn.idle_workers.Count(name));
  }
}

}  // namespace promised::server
