#include "server/store/postgres/pool.h"

#include <algorithm>
#include <utility>

#include "core/checks/status_macros.h"

namespace promised::server::postgres {
namespace {

constexpr std::chrono::seconds kLongestWait{4};
// With no connection open, a failure to connect is repeated to callers for this long.
constexpr std::chrono::milliseconds kFailureMemory{100};
// With some open, it is taken for PostgreSQL's limit, and the pool stops growing for this long.
constexpr std::chrono::seconds kCeilingTime{5};
constexpr std::chrono::seconds kLongestIdle{10};

}  // namespace

Pool::Pool(std::string url, std::size_t limit)
    : url_(std::move(url)), limit_(limit), keeper_([this] { Maintain(); }) {}

Pool::~Pool() {
  stop_.Raise();
  keeper_.join();
}

absl::StatusOr<Pool::Started> Pool::Start(const Statements& statements) {
  for (bool last_try = false;; last_try = true) {
    PROMISED_ASSIGN_OR_RETURN(std::shared_ptr<Connection> owned, Acquire());
    Connection* raw = owned.get();
    const std::shared_ptr<Connection> lent(
        raw, [this, owned = std::move(owned)](Connection*) mutable { Release(std::move(owned)); });
    absl::StatusOr<Rows> rows = lent->Run(statements);
    if (rows.ok()) return Started{lent, *std::move(rows)};
    if (last_try || !lent->broken() || lent->timed_out()) return rows.status();
    // The free connections have been idle for longer, and have most likely died too.
    const MutexLock lock(mutex_);
    free_.clear();
  }
}

absl::StatusOr<std::shared_ptr<Connection>> Pool::Acquire() {
  const auto deadline = SteadyClock::now() + kLongestWait;
  const MutexLock lock(mutex_);
  const std::uint64_t ticket = ++tickets_;
  absl::StatusOr<std::shared_ptr<Connection>> result;
  for (waiting_.insert(ticket);;) {
    const bool first = *waiting_.begin() == ticket;
    if (silent_) {
      result = absl::UnavailableError("PostgreSQL: it does not answer");
    } else if (first && !free_.empty()) {
      result = std::move(free_.back().connection);
      free_.pop_back();
    } else if (in_use_ == 0 && free_.empty() &&
               SteadyClock::now() < open_failed_at_ + kFailureMemory) {
      result = open_failure_;
    } else if (first && !opening_ && in_use_ + abandoned_.size() < Ceiling()) {
      // Those behind may take a connection that comes free meanwhile.
      waiting_.erase(ticket);
      changed_.NotifyAll();
      result = Grow();
      waiting_.insert(ticket);
      if (!result.ok() && in_use_ + free_.size() > 0) continue;
    } else if (changed_.WaitUntil(mutex_, deadline)) {
      continue;
    } else {
      result = absl::UnavailableError(
          "PostgreSQL: every connection has been busy for 4s (--postgres-connections)");
    }
    waiting_.erase(ticket);
    if (result.ok()) ++in_use_;
    changed_.NotifyAll();
    return result;
  }
}

absl::StatusOr<std::shared_ptr<Connection>> Pool::Grow() {
  opening_ = true;
  mutex_.unlock();
  absl::StatusOr<std::shared_ptr<Connection>> connection = Connection::Open(url_);
  mutex_.lock();
  opening_ = false;
  if (connection.ok()) {
    all_.push_back(*connection);
    return connection;
  }
  open_failure_ = connection.status();
  open_failed_at_ = SteadyClock::now();
  if (const std::size_t working = in_use_ + free_.size(); working > 0) {
    LowerCeiling(working + abandoned_.size());
  }
  return connection;
}

void Pool::Release(std::shared_ptr<Connection> connection) {
  const bool usable = !connection->broken() &&
                      (!connection->in_transaction() || connection->Run({{"rollback"}}).ok());
  const bool timed_out = !usable && connection->timed_out();
  const MutexLock lock(mutex_);
  --in_use_;
  if (timed_out) {
    abandoned_.push_back(std::move(connection));
  } else if (!usable) {
    // The failure to connect that set the ceiling was more likely an outage.
    ceiling_until_ = {};
  } else if (in_use_ + free_.size() < Ceiling()) {
    free_.push_back({std::move(connection), SteadyClock::now()});
  }
  changed_.NotifyAll();
}

std::size_t Pool::Ceiling() const {
  return SteadyClock::now() < ceiling_until_ ? ceiling_ : limit_;
}

void Pool::LowerCeiling(std::size_t ceiling) {
  ceiling_ = std::clamp<std::size_t>(ceiling, 1, limit_);
  ceiling_until_ = SteadyClock::now() + kCeilingTime;
}

absl::StatusOr<std::shared_ptr<Connection>> Pool::OpenDedicated() {
  absl::StatusOr<std::shared_ptr<Connection>> connection = Connection::Open(url_);
  const MutexLock lock(mutex_);
  if (connection.ok()) {
    all_.push_back(*connection);
  } else if (const std::size_t working = in_use_ + free_.size(); working > 1) {
    LowerCeiling(working - 1);
    if (!free_.empty()) free_.erase(free_.begin());
  }
  return connection;
}

void Pool::SetSilent(bool silent) {
  const MutexLock lock(mutex_);
  silent_ = silent;
  if (!silent) return;
  changed_.NotifyAll();
  for (const std::weak_ptr<Connection>& weak : all_) {
    if (const std::shared_ptr<Connection> connection = weak.lock()) connection->Abort();
  }
}

void Pool::Maintain() {
  while (stop_.Sleep(std::chrono::milliseconds(250))) {
    MutexLock lock(mutex_);
    std::erase_if(abandoned_, [](const auto& connection) { return connection->HasHungUp(); });
    while (free_.size() > 1 && SteadyClock::now() - free_.front().since > kLongestIdle) {
      free_.erase(free_.begin());
    }
    changed_.NotifyAll();
    std::erase_if(all_, [](const std::weak_ptr<Connection>& weak) { return weak.expired(); });
    const std::vector<std::weak_ptr<Connection>> all = all_;
    lock.unlock();
    for (const std::weak_ptr<Connection>& weak : all) {
      if (const std::shared_ptr<Connection> connection = weak.lock()) connection->KeepAlive();
    }
  }
}

}  // namespace promised::server::postgres
