#pragma once

// Replays a run with no lease: no body runs, and nothing is written.

#include <cstdint>
#include <functional>
#include <memory>
#include <string>

#include "client/cpp/durable/calls.h"
#include "client/cpp/durable/execution.h"

namespace promised::remote {

// Gives the operation to hand over once the function has blocked, or null to stop.
using ChooseNext = std::function<RunOperation*(Execution&)>;

// It takes the entries out of `whole`.
Promise<void> Replay(RunFunction function, Execution::Owner execution, Calls::Read whole,
                     std::shared_ptr<Calls> calls, ChooseNext choose);

// What the function is given in a replay of the run `id`, whose task came with its journal.
RunInputs InputsForReplay(std::string id, const v1::Task& task, Outcome<Value> input,
                          const Calls& calls);

// Reads all of a run's journal, or of a former one, with its task.
Promise<Calls::Read> ReadForReplay(Calls& calls, const std::string& id, const std::string& queue,
                                   std::uint32_t former = 0);

// Says why the function cannot be given the input, if it cannot.
absl::Status CheckInput(const Durable& function, const Outcome<Value>& input);

}  // namespace promised::remote
