#include "tests/simulation/group_reports.h"

#include <algorithm>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

namespace promised::test {
namespace {

std::string DescribeGroup(const std::string& queue, const v1::QueueGroup& group) {
  return absl::StrCat(" ", queue, ":", group.name(), "{tasks=", group.tasks(),
                      " queued=", group.queued(), " leased=", group.leased(),
                      " runs=", group.runs(), "}");
}

std::string ExpectedGroups(const ModelGraph& graph) {
  std::map<std::string, std::map<std::string, v1::QueueGroup>> by_queue;
  for (const ModelPromise* step : graph.tasks) {
    if (step->step.group().empty()) continue;
    v1::QueueGroup& group = by_queue[step->task_queue][step->step.group()];
    group.set_name(step->step.group());
    group.set_tasks(group.tasks() + 1);
    if (step->stage == v1::STAGE_QUEUED) group.set_queued(group.queued() + 1);
    if (step->stage == v1::STAGE_LEASED) group.set_leased(group.leased() + 1);
    if (step->counts_as_run) group.set_runs(group.runs() + 1);
  }
  std::string text;
  for (const auto& [queue, by_name] : by_queue) {
    std::vector<v1::QueueGroup> groups;
    groups.reserve(by_name.size());
    for (const auto& [name, group] : by_name) groups.push_back(group);
    // From the code: groups of one size are listed by name.
    std::ranges::sort(groups, [](const v1::QueueGroup& a, const v1::QueueGroup& b) {
      return a.tasks() != b.tasks() ? a.tasks() > b.tasks() : a.name() < b.name();
    });
    for (const v1::QueueGroup& group : groups) text += DescribeGroup(queue, group);
  }
  return text;
}

}  // namespace

void CheckGroupReports(Journal& journal, Cluster& cluster, const Model& model,
                       const std::string& name) {
  using Response = absl::StatusOr<v1::ListQueuesResponse>;
  const int commits = model.commits();
  for (std::size_t index = 0; index < cluster.size(); ++index) {
    if (cluster.service(index) == nullptr) continue;
    v1::ListQueuesRequest request;
    request.set_namespace_(name);
    const auto slot = std::make_shared<std::optional<Response>>();
    cluster.service(index)->ListQueues(
        server::Grant::Everything(), request,
        [slot](Response response) { slot->emplace(std::move(response)); });
    cluster.WorkUntilIdle();
    if (!*slot || model.commits() != commits) return;
    const Response& response = **slot;
    if (absl::IsUnavailable(response.status()) && Cluster::Explains(response.status())) continue;
    if (!response.ok()) return journal.Require(false, "queues: ", response.status().ToString());
    std::string got;
    for (const v1::Queue& queue : response->queues()) {
      for (const v1::QueueGroup& group : queue.groups()) got += DescribeGroup(queue.name(), group);
    }
    const std::string expected = ExpectedGroups(model.graph());
    journal.Require(got == expected, "server ", index, " lists the groups\n ", got,
                    "\nbut the model says\n ", expected);
    if (!got.empty()) journal.Note("groups listed");
  }
}

}  // namespace promised::test
