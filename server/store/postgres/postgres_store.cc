#include "server/store/postgres/postgres_store.h"

#include <set>
#include <utility>

#include "core/checks/mutex.h"
#include "core/checks/status_macros.h"
#include "server/store/codec.h"
#include "server/store/postgres/checkpointer.h"
#include "server/store/postgres/commit_notifier.h"
#include "server/store/postgres/journal_cache.h"
#include "server/store/postgres/journal_snapshot.h"
#include "server/store/postgres/load.h"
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

// What a server's transactions tell of their commits.
struct Observers {
  JournalCache& journals;
  Checkpointer& checkpointer;
  WriteProbe& probe;
  CommitNotifier& notifier;
};

class LockedNamespace final : public Transaction {
 public:
  // Unless `may_append`, the commit makes a checkpoint.
  LockedNamespace(std::string name, std::shared_ptr<Connection> connection, Loaded loaded,
                  bool may_append, Observers observers)
      : name_(std::move(name)),
        connection_(std::move(connection)),
        snapshot_(WithJournal(ReadTables(name_, connection_, loaded), loaded.journal)),
        journal_(std::move(loaded.journal)),
        now_(loaded.now),
        seen_(loaded.commit),
        may_append_(may_append),
        observers_(observers) {}

  [[nodiscard]] StoreSnapshot& snapshot() override { return *snapshot_; }
  [[nodiscard]] Time now() const override { return now_; }

  absl::Status Commit(const engine::Changes& changes) override {
    const std::size_t quarters = journal_->extent().quarters();
    PROMISED_RETURN_IF_ERROR(MayAppend(changes) ? Append(changes) : Checkpoint(changes));
    seen_.number = changes.header.commits;
    observers_.journals.Keep(name_, journal_);
    // Of all the servers, only the one whose commit passes a mark asks.
    if (journal_->extent().quarters() > quarters) observers_.checkpointer.Request(name_);
    observers_.probe.OnReplicated(name_, seen_);
    observers_.notifier.Announce(name_, changes.header.commits);
    return absl::OkStatus();
  }

 private:
  [[nodiscard]] bool MayAppend(const engine::Changes& changes) const {
    return may_append_ && SuitsJournal(snapshot_->header(), changes) && HasRoomFor(changes, 0);
  }

  [[nodiscard]] bool HasRoomFor(const engine::Changes& changes, std::size_t bytes) const {
    Journal::Extent extent = journal_->extent();
    ++extent.entries;
    extent.records += changes.pending.size() + changes.settled.size();
    extent.bytes += bytes;
    return !extent.is_full();
  }

  absl::Status Append(const engine::Changes& changes) {
    JournalEntry entry = EntryFor(snapshot_->header(), changes);
    std::string encoded = Encode(entry);
    const std::size_t bytes = encoded.size();
    if (!HasRoomFor(changes, bytes)) return Checkpoint(changes);
    PROMISED_RETURN_IF_ERROR(Finish(WritesToJournal(name_, changes, std::move(encoded))));
    journal_->Add(std::move(entry), bytes);
    return absl::OkStatus();
  }

  absl::Status Checkpoint(const engine::Changes& changes) {
    if (changes.header.vacant()) PROMISED_RETURN_IF_ERROR(Clear(name_, *connection_));
    PROMISED_RETURN_IF_ERROR(Finish(
        WritesToTables(name_, snapshot_->header(), journal_->Entries(0, seen_.number), changes)));
    journal_ = std::make_shared<Journal>(seen_.incarnation, changes.header.commits);
    return absl::OkStatus();
  }

  absl::Status Finish(Statements statements) {
    statements.push_back({"commit"});
    return connection_->Run(statements).status();
  }

  const std::string name_;
  const std::shared_ptr<Connection> connection_;
  const std::unique_ptr<StoreSnapshot> snapshot_;
  std::shared_ptr<Journal> journal_;
  const Time now_;
  SeenCommit seen_;
  const bool may_append_;
  const Observers observers_;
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
    const KnownJournal known(journals_.Find(name));
    PROMISED_ASSIGN_OR_RETURN(const auto started,
                              pool_->Start(BeginWith(Load(name, 0, known, {}), Access::kSnapshot)));
    PROMISED_ASSIGN_OR_RETURN(Loaded loaded, TakeIn(name, started.rows, known, {}));
    return WithJournal(ReadTables(name, started.connection, loaded), loaded.journal);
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
    const KnownJournal known(journals_.Find(name));
    PROMISED_ASSIGN_OR_RETURN(
        const auto started,
        pool_->Start(BeginWith(Load(name, 1 + kLockWaitMillis / (1 + rivals), known, hint))));
    if (started.rows.size() == 0) {
      lock.lock();
      stuck_.insert(name);
      return absl::AbortedError("another connection keeps the namespace locked");
    }
    PROMISED_ASSIGN_OR_RETURN(Loaded loaded, TakeIn(name, started.rows, known, hint));
    if (const auto ids = hint.after_waiting ? (*hint.after_waiting)() : std::nullopt) {
      const PrefetchHint wider{hint.seen, *ids};
      const KnownJournal current(loaded.journal);
      PROMISED_ASSIGN_OR_RETURN(const Rows rows,
                                started.connection->Run({Load(name, 0, current, wider)}));
      PROMISED_ASSIGN_OR_RETURN(loaded, Loaded::From(rows, current, wider));
    }
    // A journal that does not stay in the cache would be fetched whole for every turn.
    const bool may_append = known.journal != nullptr && loaded.header.commits > 0;
    return std::make_unique<LockedNamespace>(
        name, started.connection, std::move(loaded), may_append,
        Observers{journals_, checkpointer_, probe_, notifier_});
  }

  void SetListener(Listener* listener) override { notifier_.SetListener(listener); }

 private:
  // Decodes what a transaction has loaded, and returns once that may be shown.
  absl::StatusOr<Loaded> TakeIn(const std::string& name, const Rows& rows,
                                const KnownJournal& known, const PrefetchHint& hint) {
    absl::StatusOr<Loaded> loaded = Loaded::From(rows, known, hint);
    // The fault may be in what was cached, so after a failure the whole journal is fetched.
    loaded.ok() && loaded->header.commits > 0 ? journals_.Keep(name, loaded->journal)
                                              : journals_.Forget(name);
    if (loaded.ok()) PROMISED_RETURN_IF_ERROR(probe_.AwaitStandbys(name, loaded->commit));
    return loaded;
  }

  const std::unique_ptr<Pool> pool_;
  JournalCache journals_;
  Checkpointer checkpointer_{*pool_, journals_};
  WriteProbe probe_{*pool_};
  CommitNotifier notifier_{*pool_};
  Mutex mutex_;
  // The namespaces whose last Begin found them locked.
  std::set<std::string> stuck_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace
}  // namespace postgres

absl::StatusOr<std::unique_ptr<Store>> OpenPostgresStore(const std::string& url,
                                                         std::size_t connections,
                                                         TestClock test_clock) {
  auto pool = std::make_unique<postgres::Pool>(url, connections - postgres::kDedicatedConnections);
  PROMISED_RETURN_IF_ERROR(postgres::EnsureSchema(*pool, test_clock));
  return std::make_unique<postgres::PostgresStore>(std::move(pool));
}

}  // namespace promised::server
