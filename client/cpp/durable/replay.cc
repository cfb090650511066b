#include "client/cpp/durable/replay.h"

#include <utility>

#include "absl/strings/str_cat.h"
#include "proto/rules/duration.h"

namespace promised::remote {

Promise<void> Replay(RunFunction function, Execution::Owner execution, Calls::Read whole,
                     std::shared_ptr<Calls> calls, ChooseNext choose) {
  execution->journal.Follow(whole->run(), whole->events());
  execution->Learn(*whole);
  execution->on_activity = [] {};
  execution->Start(function);
  for (;;) {
    co_await execution->Blocked();
    RunOperation* next = choose(*execution);
    if (next == nullptr || execution->end) break;
    co_await execution->HandOver(*next, *calls);
  }
  execution->on_activity = nullptr;
}

absl::Status CheckInput(const Durable& function, const Outcome<Value>& input) {
  absl::Status fit = input.fulfilled() ? function.fit(input.value()) : absl::OkStatus();
  if (fit.ok()) return fit;
  return absl::InvalidArgumentError(absl::StrCat("the input does not fit: ", fit.message()));
}

RunInputs InputsForReplay(std::string id, const v1::Task& task, Outcome<Value> input,
                          const Calls& calls) {
  std::optional<absl::Time> scheduled_time;
  if (task.has_scheduled_time()) scheduled_time = api::FromMessage(task.scheduled_time());
  return {.id = std::move(id),
          .tags = {task.tags().begin(), task.tags().end()},
          .group = task.group(),
          .scheduled_time = scheduled_time,
          .input = std::move(input),
          .codec = calls.codec()};
}

Promise<Calls::Read> ReadForReplay(Calls& calls, const std::string& id, const std::string& queue,
                                   std::uint32_t former) {
  v1::ReadJournalRequest request;
  request.set_id(id);
  request.set_queue(queue);
  request.set_former(former);
  return calls.ReadJournal(std::move(request));
}

}  // namespace promised::remote
