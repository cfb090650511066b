#pragma once

// The state of queues, for ListQueues, Status and Explain. Only on the commit loop.

#include <set>
#include <string>

#include "promised/v1/promised.pb.h"
#include "server/access/grant.h"
#include "server/commit/commit_loop.h"

namespace promised::server {

inline constexpr int kQueuesInReport = 1'000;
inline constexpr std::size_t kGroupsInList = 10;

// The first that the caller may see after a name: a report's worth, and one more if there is one.
std::set<std::string> QueuesInUse(const std::string& after, const Grant& grant,
                                  const TurnResult& turn);
std::set<std::string> QueuesNamedIn(const engine::Explanation& explanation);

// Reports the first of `names` that the caller may see.
void ReportQueues(const std::set<std::string>& names, const Grant& grant, const TurnResult& turn,
                  google::protobuf::RepeatedPtrField<v1::Queue>& out, std::size_t most_groups = 0);

}  // namespace promised::server
