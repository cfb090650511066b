#pragma once

// The state of queues, for Status and Explain. Only on the commit loop.

#include <set>
#include <string>

#include "promised/v1/promised.pb.h"
#include "server/access/grant.h"
#include "server/commit/commit_loop.h"

namespace promised::server {

std::set<std::string> QueuesInUse(const TurnResult& turn);
std::set<std::string> QueuesNamedIn(const engine::Explanation& explanation);

// Reports the first thousand of `names`.
void ReportQueues(const std::set<std::string>& names, const Grant& grant, const TurnResult& turn,
                  google::protobuf::RepeatedPtrField<v1::Queue>& out);

}  // namespace promised::server
