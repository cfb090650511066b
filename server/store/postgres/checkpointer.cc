#include "server/store/postgres/checkpointer.h"

#include <algorithm>
#include <memory>
#include <utility>

#include "core/checks/status_macros.h"
#include "server/runtime/log.h"
#include "server/store/codec.h"
#include "server/store/postgres/schema.h"
#include "server/store/postgres/writes.h"

namespace promised::server::postgres {
namespace {

// With more namespaces waiting than this, their own commits would get there first.
constexpr std::size_t kMostRequests = 100;

}  // namespace

Checkpointer::Checkpointer(Pool& pool, const JournalCache& journals)
    : pool_(pool), journals_(journals), thread_([this] { Run(); }) {}

Checkpointer::~Checkpointer() {
  MutexLock lock(mutex_);
  stopping_ = true;
  changed_.NotifyAll();
  lock.unlock();
  thread_.join();
}

void Checkpointer::Request(const std::string& name) {
  const MutexLock lock(mutex_);
  if (requested_.size() == kMostRequests || std::ranges::count(requested_, name) > 0) return;
  requested_.push_back(name);
  changed_.NotifyAll();
}

void Checkpointer::Run() {
  MutexLock lock(mutex_);
  while (!stopping_) {
    if (requested_.empty()) {
      changed_.Wait(mutex_);
      continue;
    }
    const std::string name = std::move(requested_.front());
    requested_.pop_front();
    lock.unlock();
    const std::shared_ptr<const Journal> journal = journals_.Find(name);
    if (const absl::Status status = journal ? Checkpoint(name, *journal) : absl::OkStatus();
        !status.ok()) {
      LogWarning("a checkpoint has failed; its records stay in the journal until the next",
                 {{"namespace", name}, {"error", std::string(status.message())}});
    }
    lock.lock();
  }
}

absl::Status Checkpointer::Checkpoint(const std::string& name, const Journal& journal) {
  const Journal::Extent extent = journal.extent();
  if (extent.quarters() == 0) return absl::OkStatus();
  Statements writes = WritesOfJournal(name, journal.Entries(0, extent.through));
  writes.push_back({"select promised.end_checkpoint($1, $2)", {name, Encode(extent.through)}});
  PROMISED_ASSIGN_OR_RETURN(const auto started,
                            pool_.Start(BeginWith({"select promised.begin_checkpoint($1, $2, $3)",
                                                   {name, Encode(journal.incarnation()),
                                                    Encode(journal.checkpoint())}})));
  if (started.rows.Number(0, 0) == 0) return absl::OkStatus();
  PROMISED_ASSIGN_OR_RETURN(const Rows ended, started.connection->Run(writes));
  if (ended.Number(0, 0) == 0) return absl::OkStatus();
  return started.connection->Run({{"commit"}}).status();
}

}  // namespace promised::server::postgres
