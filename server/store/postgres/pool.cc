#include "server/store/postgres/pool.h"

#include <chrono>
#include <utility>

#include "core/checks/status_macros.h"

namespace promised::server::postgres {

Pool::Pool(std::string url) : url_(std::move(url)), keeper_([this] { KeepAlive(); }) {}

Pool::~Pool() {
  stop_.Raise();
  keeper_.join();
}

absl::StatusOr<Pool::Started> Pool::Start(const Statements& statements) {
  MutexLock lock(mutex_);
  if (!free_.empty()) {
    const std::shared_ptr<Connection> reused = std::move(free_.back());
    free_.pop_back();
    lock.unlock();
    absl::StatusOr<Started> started = StartOn(reused, statements);
    if (started.ok() || !reused->broken()) return started;
    // The other free connections have been idle for longer, and have most likely died too.
    lock.lock();
    free_.clear();
  }
  if (silent_) return absl::UnavailableError("PostgreSQL: it does not answer");
  lock.unlock();
  PROMISED_ASSIGN_OR_RETURN(std::shared_ptr<Connection> fresh, Connection::Open(url_));
  lock.lock();
  all_.push_back(fresh);
  lock.unlock();
  return StartOn(std::move(fresh), statements);
}

absl::StatusOr<Pool::Started> Pool::StartOn(std::shared_ptr<Connection> connection,
                                            const Statements& statements) {
  Connection* raw = connection.get();
  const auto give_back = [this, owned = std::move(connection)](Connection*) {
    if (owned->broken() || (owned->in_transaction() && !owned->Run({{"rollback"}}).ok())) return;
    const MutexLock lock(mutex_);
    free_.push_back(owned);
  };
  Started started{{raw, give_back}};
  PROMISED_ASSIGN_OR_RETURN(started.rows, raw->Run(statements));
  return started;
}

void Pool::SetSilent(bool silent) {
  const MutexLock lock(mutex_);
  silent_ = silent;
  if (!silent) return;
  for (const std::weak_ptr<Connection>& weak : all_) {
    if (const std::shared_ptr<Connection> connection = weak.lock()) connection->Abort();
  }
}

void Pool::KeepAlive() {
  while (stop_.Sleep(std::chrono::milliseconds(250))) {
    MutexLock lock(mutex_);
    std::erase_if(all_, [](const std::weak_ptr<Connection>& weak) { return weak.expired(); });
    const std::vector<std::weak_ptr<Connection>> all = all_;
    lock.unlock();
    for (const std::weak_ptr<Connection>& weak : all) {
      if (const std::shared_ptr<Connection> connection = weak.lock()) connection->KeepAlive();
    }
  }
}

}  // namespace promised::server::postgres
