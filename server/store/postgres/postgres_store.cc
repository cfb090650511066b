#include "server/store/postgres/postgres_store.h"

#include <set>
#include <utility>

#include "core/checks/mutex.h"
#include "core/checks/status_macros.h"
#include "server/store/postgres/commit_notifier.h"
#include "server/store/postgres/pool.h"
#include "server/store/postgres/schema.h"
#include "server/store/postgres/tables.h"

namespace promised::server {
namespace postgres {
namespace {

constexpr std::uint64_t kLockWaitMillis = 100;

class LockedNamespace final : public Transaction {
 public:
  LockedNamespace(std::string name, const Pool::Started& started,
                  std::unique_ptr<StoreSnapshot> snapshot, CommitNotifier& notifier)
      : name_(std::move(name)),
        connection_(started.connection),
        snapshot_(std::move(snapshot)),
        now_(engine::Duration(started.rows.Number(0, 2))),
        notifier_(notifier) {}

  [[nodiscard]] StoreSnapshot& snapshot() override { return *snapshot_; }
  [[nodiscard]] Time now() const override { return now_; }

  absl::Status Commit(const engine::Changes& changes) override {
    Statements statements = WritesFor(name_, snapshot_->header(), changes);
    statements.push_back({"commit"});
    PROMISED_RETURN_IF_ERROR(connection_->Run(statements).status());
    notifier_.Announce(name_, changes.header.commits);
    return absl::OkStatus();
  }

 private:
  const std::string name_;
  const std::shared_ptr<Connection> connection_;
  const std::unique_ptr<StoreSnapshot> snapshot_;
  const Time now_;
  CommitNotifier& notifier_;
};

class PostgresStore final : public Store {
 public:
  PostgresStore(const std::string& url, std::unique_ptr<Pool> pool)
      : pool_(std::move(pool)), notifier_(url, *pool_) {}

  [[nodiscard]] std::string_view kind() const override { return "postgres"; }

  absl::StatusOr<std::vector<std::string>> ListNamespaces() override {
    PROMISED_ASSIGN_OR_RETURN(
        const auto started, pool_->Start({{"select name from promised.namespaces order by name"}}));
    std::vector<std::string> names;
    names.reserve(started.rows.size());
    for (int i = 0; i < started.rows.size(); ++i) names.emplace_back(started.rows.Bytes(i, 0));
    return names;
  }

  absl::StatusOr<std::unique_ptr<StoreSnapshot>> Read(const std::string& name) override {
    PROMISED_ASSIGN_OR_RETURN(const auto started,
                              pool_->Start({{"begin isolation level repeatable read read only"},
                                            {"select * from promised.open($1)", {name}}}));
    return ReadNamespace(name, started, {});
  }

  // Each statement after the lock sees all that its last holder committed.
  absl::StatusOr<std::unique_ptr<Transaction>> Begin(const std::string& name,
                                                     const PrefetchHint& hint) override {
    // Waiting for a lock takes a thread, so the namespaces that stay locked share one budget of
    // waiting time.
    MutexLock lock(mutex_);
    const std::uint64_t rivals = stuck_.erase(name) > 0 ? stuck_.size() : 0;
    lock.unlock();
    PROMISED_ASSIGN_OR_RETURN(
        const auto started,
        pool_->Start({{"begin isolation level read committed"},
                      LockAndPrefetch(name, 1 + kLockWaitMillis / (1 + rivals), hint)}));
    if (started.rows.size() == 0) {
      lock.lock();
      stuck_.insert(name);
      return absl::AbortedError("another connection keeps the namespace locked");
    }
    PROMISED_ASSIGN_OR_RETURN(
        auto snapshot, ReadNamespace(name, started, PrefetchedReads::From(started.rows, hint)));
    return std::make_unique<LockedNamespace>(name, started, std::move(snapshot), notifier_);
  }

  void SetListener(Listener* listener) override { notifier_.SetListener(listener); }

 private:
  const std::unique_ptr<Pool> pool_;
  CommitNotifier notifier_;
  Mutex mutex_;
  std::set<std::string> stuck_
      ABSL_GUARDED_BY(mutex_);  // The namespaces whose last Begin found them locked.
};

}  // namespace
}  // namespace postgres

absl::StatusOr<std::unique_ptr<Store>> OpenPostgresStore(const std::string& url) {
  auto pool = std::make_unique<postgres::Pool>(url);
  PROMISED_RETURN_IF_ERROR(postgres::EnsureSchema(*pool));
  return std::make_unique<postgres::PostgresStore>(url, std::move(pool));
}

}  // namespace promised::server
