#include "server/store/postgres/write_probe.h"

#include <algorithm>

#include "core/checks/status_macros.h"
#include "server/store/postgres/schema.h"

namespace promised::server::postgres {
namespace {

constexpr std::chrono::seconds kLongestWrite{4};
constexpr std::size_t kMostReplicated = 10'000;

}  // namespace

WriteProbe::WriteProbe(Pool& pool) : pool_(pool), thread_([this] { Run(); }) {}

WriteProbe::~WriteProbe() {
  MutexLock lock(mutex_);
  stopping_ = true;
  if (connection_ && begun_ > ended_) connection_->Abort();
  changed_.NotifyAll();
  lock.unlock();
  thread_.join();
}

absl::StatusOr<engine::Time> WriteProbe::Write() {
  const MutexLock lock(mutex_);
  const std::uint64_t mine = wanted_ = begun_ + 1;
  changed_.NotifyAll();
  while (ended_ < mine) {
    if (IsOverdue()) return Unconfirmed();
    changed_.WaitUntil(mutex_, (begun_ > ended_ ? begun_at_ : SteadyClock::now()) + kLongestWrite);
  }
  return result_;
}

bool WriteProbe::IsOverdue() const {
  return begun_ > ended_ && SteadyClock::now() >= begun_at_ + kLongestWrite;
}

absl::Status WriteProbe::Unconfirmed() const {
  return absl::UnavailableError(needs_standby_ ? kAwaitingStandby
                                               : "PostgreSQL: a write does not finish");
}

absl::Status WriteProbe::overdue() const {
  const MutexLock lock(mutex_);
  return IsOverdue() ? Unconfirmed() : absl::OkStatus();
}

bool WriteProbe::awaits_standby() const {
  const MutexLock lock(mutex_);
  return IsOverdue() && needs_standby_;
}

absl::Status WriteProbe::AwaitStandbys(const std::string& name, const SeenCommit& commit) {
  if (!commit.needs_standby || commit.number == 0) return absl::OkStatus();
  MutexLock lock(mutex_);
  if (const auto known = replicated_.find(name); known != replicated_.end() &&
                                                 known->second.incarnation == commit.incarnation &&
                                                 known->second.number >= commit.number) {
    return absl::OkStatus();
  }
  lock.unlock();
  PROMISED_RETURN_IF_ERROR(Write().status());
  OnReplicated(name, commit);
  return absl::OkStatus();
}

void WriteProbe::OnReplicated(const std::string& name, const SeenCommit& commit) {
  if (!commit.needs_standby) return;
  const MutexLock lock(mutex_);
  if (replicated_.size() == kMostReplicated) replicated_.clear();
  SeenCommit& known = replicated_[name];
  if (known.incarnation != commit.incarnation || known.number < commit.number) known = commit;
}

void WriteProbe::Run() {
  MutexLock lock(mutex_);
  while (!stopping_) {
    if (wanted_ == ended_) {
      changed_.Wait(mutex_);
      continue;
    }
    ++begun_;
    begun_at_ = SteadyClock::now();
    const bool reuses = connection_ != nullptr;
    lock.unlock();
    absl::StatusOr<engine::Time> result = WriteOnce();
    lock.lock();
    if (reuses && !connection_ && !stopping_) {
      // The connection may have died while it was idle.
      lock.unlock();
      result = WriteOnce();
      lock.lock();
    }
    result_ = std::move(result);
    ++ended_;
    changed_.NotifyAll();
  }
}

absl::StatusOr<engine::Time> WriteProbe::WriteOnce() {
  MutexLock lock(mutex_);
  std::shared_ptr<Connection> connection = connection_;
  lock.unlock();
  if (!connection) {
    PROMISED_ASSIGN_OR_RETURN(connection, pool_.OpenDedicated());
  }
  lock.lock();
  connection_ = connection;
  if (stopping_) return absl::UnavailableError("the server is stopping");
  lock.unlock();

  const absl::StatusOr<Rows> rows =
      connection->Run(BeginWith({"select promised.probe(), promised.micros()"}));
  absl::Status status = rows.status();
  if (rows.ok()) {
    lock.lock();
    needs_standby_ = rows->Number(0, 0) != 0;
    lock.unlock();
    status = connection->Run({{"commit"}}, std::chrono::days(7)).status();
  } else {
    connection->Run({{"rollback"}}).IgnoreError();
  }
  const bool broken = connection->broken();
  lock.lock();
  if (broken) connection_.reset();
  PROMISED_RETURN_IF_ERROR(status);
  return engine::Time(engine::Duration(rows->Number(0, 1)));
}

}  // namespace promised::server::postgres
