#include "client/cpp/durable/replay.h"

#include <utility>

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

Promise<Calls::Read> ReadForReplay(Calls& calls, const std::string& id, const std::string& queue,
                                   std::uint32_t former) {
  v1::ReadJournalRequest request;
  request.set_id(id);
  request.set_queue(queue);
  request.set_former(former);
  return calls.ReadJournal(std::move(request));
}

}  // namespace promised::remote
