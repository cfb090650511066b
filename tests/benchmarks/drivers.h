#pragma once

// The workloads that `promisectl bench` does not have: the peers', those over plain gRPC calls, and
// the costs underneath us. A driver that meets an error ends the program.

#include <cstdint>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "client/promisectl/bench/tally.h"

namespace promised::bench {

struct Target {
  std::string address;
  Extent extent;
  std::uint32_t callers = 64;
  // The callers are shared among these, and each connection pipelines its own.
  std::uint32_t connections = 1;
  // How many callers' writes are merged into one command of Redis or statement of SQL.
  std::uint32_t per_command = 1;
  // Lifecycles a second to offer whatever the answers; zero for as many as are answered.
  double offered = 0;
  // How many groups the tasks are spread over; zero for none.
  std::uint32_t groups = 0;
};

Figures RedisCallers(const Target& target);
Figures RedisLatency(const Target& target);
// One producer adds to a stream, with as many items open as the target has callers.
Figures RedisItems(const Target& target);
Figures SqlCallers(const Target& target);
Figures EtcdCallers(const Target& target);
Figures EtcdLatency(const Target& target);
Figures UnaryCallers(const Target& target);
Figures BatchLoad(const Target& target);
// Submits, leases and completes tasks of the queue "steps", with as many pending as the target has
// callers. Each counts as a lifecycle.
Figures StepLoad(const Target& target);

// Serves until the program is ended.
Figures ServeEcho(const Target& target);
// Two calls count as a lifecycle.
Figures EchoCallers(const Target& target);
// The same, but each caller has a connection and a stream of its own.
Figures EchoStreams(const Target& target);
Figures EchoLatency(const Target& target);
// The address is a file to make.
Figures SyncLatency(const Target& target);

void Require(bool holds, const std::string& otherwise);
Figures Checked(Tally& tally);
// Fewer than `count` once the run is over.
std::vector<std::uint64_t> BeginSome(Tally& tally, std::size_t count);

// Times each `resolve` up to the delivery that a subscriber makes to `tally`.
Figures TimeDeliveries(Tally& tally, absl::FunctionRef<void(std::uint64_t)> create,
                       absl::FunctionRef<void(std::uint64_t)> resolve);

}  // namespace promised::bench
