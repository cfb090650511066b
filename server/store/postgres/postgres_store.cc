#include "server/store/postgres/postgres_store.h"

#include <set>
#include <utility>

#include "core/checks/mutex.h"
#include "core/checks/status_macros.h"
#include "server/store/codec.h"
#include "server/store/postgres/commit_notifier.h"
#include "server/store/postgres/pool.h"
#include "server/store/postgres/schema.h"
#include "server/store/postgres/tables.h"
#include "server/store/postgres/write_probe.h"
#include "server/store/postgres/writes.h"

namespace promised::server {
namespace postgres {
namespace {

constexpr std::uint64_t kLockWaitMillis = 100;

// The notifier and the write probe have one each.
constexpr std::size_t kDedicatedConnections = 2;

// `rows` are what promised.read_header or promised.begin_turn gave.
SeenCommit CommitOf(const Rows& rows, const engine::Header& header) {
  return {rows.Number(0, 1), header.commits, rows.Number(0, 3) != 0};
}

class LockedNamespace final : public Transaction {
 public:
  LockedNamespace(std::string name, const Pool::Started& started,
                  std::unique_ptr<StoreSnapshot> snapshot, CommitNotifier& notifier,
                  WriteProbe& probe)
      : name_(std::move(name)),
        connection_(started.connection),
        snapshot_(std::move(snapshot)),
        now_(engine::Duration(started.rows.Number(0, 2))),
        seen_(CommitOf(started.rows, snapshot_->header())),
        notifier_(notifier),
        probe_(probe) {}

  [[nodiscard]] StoreSnapshot& snapshot() override { return *snapshot_; }
  [[nodiscard]] Time now() const override { return now_; }

  absl::Status Commit(const engine::Changes& changes) override {
    if (changes.header.vacant()) PROMISED_RETURN_IF_ERROR(Clear(name_, *connection_));
    Statements statements = WritesFor(name_, snapshot_->header(), changes);
    statements.push_back({"commit"});
    PROMISED_RETURN_IF_ERROR(connection_->Run(statements).status());
    seen_.number = changes.header.commits;
    probe_.OnReplicated(name_, seen_);
    notifier_.Announce(name_, changes.header.commits);
    return absl::OkStatus();
  }

 private:
  const std::string name_;
  const std::shared_ptr<Connection> connection_;
  const std::unique_ptr<StoreSnapshot> snapshot_;
  const Time now_;
  SeenCommit seen_;
  CommitNotifier& notifier_;
  WriteProbe& probe_;
};

class PostgresStore final : public Store {
 public:
  explicit PostgresStore(std::unique_ptr<Pool> pool) : pool_(std::move(pool)) {}

  [[nodiscard]] std::string_view kind() const override { return "postgres"; }

  absl::StatusOr<std::vector<StoredNamespace>> ScanNamespaces(const std::string& first,
                                                              std::size_t limit) override {
    PROMISED_ASSIGN_OR_RETURN(
        const auto started,
        pool_->Start(Alone({"select name, header from promised.namespaces where name >= $1 "
                            "order by name limit $2",
                            {first, Encode(limit)}})));
    std::vector<StoredNamespace> page(started.rows.size());
    for (int i = 0; i < started.rows.size(); ++i) {
      page[i].name = started.rows.Bytes(i, 0);
      // Loading the namespace reports the damage, and others are not held up by it.
      if (!Decode(started.rows.Bytes(i, 1), page[i].header))
        page[i].header = {.commits = 1, .pending = 1};
    }
    return page;
  }

  absl::StatusOr<Time> Probe() override {
    absl::StatusOr<Time> time = probe_.Write();
    if (time.ok() || !probe_.awaits_standby()) return time;
    return absl::FailedPreconditionError(WriteProbe::kAwaitingStandby);
  }

  absl::StatusOr<std::unique_ptr<StoreSnapshot>> Read(const std::string& name) override {
    PROMISED_RETURN_IF_ERROR(probe_.overdue());
    PROMISED_ASSIGN_OR_RETURN(
        const auto started,
        pool_->Start(
            BeginWith({"select * from promised.read_header($1)", {name}}, Access::kSnapshot)));
    return ReadReplicated(name, started, {});
  }

  // Each statement after the lock sees all that its last holder committed.
  absl::StatusOr<std::unique_ptr<Transaction>> Begin(const std::string& name,
                                                     const PrefetchHint& hint) override {
    PROMISED_RETURN_IF_ERROR(probe_.overdue());
    // Waiting for a lock takes a thread, so the namespaces that stay locked share one budget of
    // waiting time.
    MutexLock lock(mutex_);
    const std::uint64_t rivals = stuck_.erase(name) > 0 ? stuck_.size() : 0;
    lock.unlock();
    PROMISED_ASSIGN_OR_RETURN(
        const auto started,
        pool_->Start(BeginWith(LockAndPrefetch(name, 1 + kLockWaitMillis / (1 + rivals), hint))));
    if (started.rows.size() == 0) {
      lock.lock();
      stuck_.insert(name);
      return absl::AbortedError("another connection keeps the namespace locked");
    }
    PROMISED_ASSIGN_OR_RETURN(
        auto snapshot, ReadReplicated(name, started, PrefetchedReads::From(started.rows, hint)));
    return std::make_unique<LockedNamespace>(name, started, std::move(snapshot), notifier_, probe_);
  }

  void SetListener(Listener* listener) override { notifier_.SetListener(listener); }

 private:
  absl::StatusOr<std::unique_ptr<StoreSnapshot>> ReadReplicated(const std::string& name,
                                                                const Pool::Started& started,
                                                                PrefetchedReads prefetched) {
    PROMISED_ASSIGN_OR_RETURN(auto snapshot, ReadNamespace(name, started, std::move(prefetched)));
    PROMISED_RETURN_IF_ERROR(
        probe_.AwaitStandbys(name, CommitOf(started.rows, snapshot->header())));
    return snapshot;
  }

  const std::unique_ptr<Pool> pool_;
  WriteProbe probe_{*pool_};
  CommitNotifier notifier_{*pool_};
  Mutex mutex_;
  // The namespaces whose last Begin found them locked.
  std::set<std::string> stuck_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace
}  // namespace postgres

absl::StatusOr<std::unique_ptr<Store>> OpenPostgresStore(const std::string& url,
                                                         std::size_t connections) {
  auto pool = std::make_unique<postgres::Pool>(url, connections - postgres::kDedicatedConnections);
  PROMISED_RETURN_IF_ERROR(postgres::EnsureSchema(*pool));
  return std::make_unique<postgres::PostgresStore>(std::move(pool));
}

}  // namespace promised::server
