#include "server/store/memory_store.h"

#include <algorithm>
#include <map>
#include <set>
#include <shared_mutex>
#include <utility>

#include "core/checks/mutex.h"
#include "server/store/codec.h"
#include "server/store/term_index.h"

namespace promised::server {
namespace {

struct PendingEntry {
  Record record;
  std::uint64_t commit = 0;
};

struct Contents {
  engine::Header header;
  std::map<std::string, PendingEntry, std::less<>> pending;
  std::map<std::string, Revision, std::less<>> ids;
  std::map<Revision, Record> history;
  std::map<Revision, engine::BodyPtr> bodies;
  std::map<engine::Sequence, engine::Inputs> inputs;
  std::map<Revision, std::uint64_t> references;
  std::set<Revision> released;
  std::map<std::string, std::uint64_t, std::less<>> index;
  std::map<std::string, engine::QueueSettings> queues;
  // Each has the commit that wrote it.
  std::map<std::string, std::pair<std::uint64_t, engine::GroupUsage>> groups;
};

struct Tables : Contents {
  // It guards the contents. A snapshot holds it for its whole life, which the thread-safety
  // analysis cannot follow, so only the snapshot and Apply touch them.
  std::shared_mutex mutex;
  // Writers pass through this first, so that a stream of readers cannot keep
  // them out for ever.
  Mutex turnstile;
};

template <typename Result, typename Table>
std::vector<Result> ReadEach(const Table& table, std::span<const std::uint64_t> keys) {
  std::vector<Result> results;
  for (const std::uint64_t key : keys) {
    const auto found = table.find(key);
    results.push_back(found == table.end() ? Result{} : Result{found->second});
  }
  return results;
}

class MemorySnapshot final : public StoreSnapshot {
 public:
  explicit MemorySnapshot(std::shared_ptr<Tables> tables) : tables_(std::move(tables)) {
    const MutexLock turn(tables_->turnstile);
    lock_ = std::shared_lock(tables_->mutex);
  }

  void Release() { lock_.unlock(); }

  [[nodiscard]] const engine::Header& header() const override { return tables_->header; }

  absl::StatusOr<Records> FindSettled(std::span<const std::string_view> ids) override {
    Records records;
    for (const std::string_view id : ids) {
      const auto found = tables_->ids.find(id);
      if (found != tables_->ids.end()) records.push_back(tables_->history.at(found->second));
    }
    return records;
  }

  absl::StatusOr<std::vector<std::optional<Record>>> ReadSettled(Revisions revisions) override {
    return ReadEach<std::optional<Record>>(tables_->history, revisions);
  }
  absl::StatusOr<std::vector<engine::BodyPtr>> ReadLongBodies(Revisions holders) override {
    return ReadEach<engine::BodyPtr>(tables_->bodies, holders);
  }
  absl::StatusOr<std::vector<engine::Inputs>> ReadInputs(
      std::span<const engine::Sequence> joins) override {
    return ReadEach<engine::Inputs>(tables_->inputs, joins);
  }
  absl::StatusOr<std::vector<std::uint64_t>> ReadReferenceCounts(Revisions revisions) override {
    return ReadEach<std::uint64_t>(tables_->references, revisions);
  }

  absl::StatusOr<std::vector<Revision>> FindChildren(
      std::span<const std::string_view> ids) override {
    std::vector<Revision> children;
    for (const std::string_view id : ids) {
      AppendWithTerm(engine::ParentTerm(id), {.last = header().revision}, SIZE_MAX, children);
    }
    return children;
  }

  absl::StatusOr<std::vector<engine::GroupUsage>> ReadGroupsSince(std::uint64_t commits) override {
    std::vector<engine::GroupUsage> usages;
    for (const auto& [name, written] : tables_->groups) {
      if (written.first > commits) usages.push_back(written.second);
    }
    return usages;
  }

  absl::StatusOr<engine::SettingsByQueue> ReadQueues() override {
    return engine::SettingsByQueue(tables_->queues.begin(), tables_->queues.end());
  }

  absl::StatusOr<std::vector<Revision>> ScanTerm(const engine::Term& term, RevisionRange range,
                                                 std::size_t limit) override {
    std::vector<Revision> revisions;
    if (range.first <= range.last) AppendWithTerm(term, range, limit, revisions);
    return revisions;
  }

  absl::StatusOr<Records> ScanTermById(const engine::Term& term, std::string_view prefix,
                                       std::string_view after, std::size_t limit) override {
    return ScanIds(tables_->index, IdKeyPrefix(term).append(prefix),
                   IdKeyPrefix(term).append(after), limit);
  }

  absl::StatusOr<Records> ScanHistory(Revision after, std::size_t limit) override {
    Records records;
    for (auto at = tables_->history.upper_bound(after);
         at != tables_->history.end() && records.size() < limit; ++at) {
      records.push_back(at->second);
    }
    return records;
  }
  absl::StatusOr<Records> ScanPending(std::string_view prefix, std::string_view after,
                                      std::size_t limit) override {
    return ScanIds(tables_->pending, prefix, after, limit);
  }
  absl::StatusOr<Records> ScanSettled(std::string_view prefix, std::string_view after,
                                      std::size_t limit) override {
    return ScanIds(tables_->ids, prefix, after, limit);
  }
  absl::StatusOr<std::vector<Revision>> ScanReleased(std::size_t limit) override {
    std::vector<Revision> revisions(std::min(limit, tables_->released.size()));
    std::copy_n(tables_->released.begin(), revisions.size(), revisions.begin());
    return revisions;
  }
  absl::StatusOr<Records> ReadPendingSince(std::uint64_t commits) override {
    Records records;
    for (const auto& [id, entry] : tables_->pending) {
      if (entry.commit > commits) records.push_back(entry.record);
    }
    return records;
  }

 private:
  void AppendWithTerm(const engine::Term& term, RevisionRange range, std::size_t limit,
                      std::vector<Revision>& out) const {
    auto front = tables_->index.lower_bound(RevisionKey(term, range.first));
    auto back = tables_->index.upper_bound(RevisionKey(term, std::max(range.first, range.last)));
    while (front != back && out.size() < limit) {
      const auto& [key, bits] = *(range.descending ? --back : front++);
      static_cast<void>(AppendRevisions(key, bits, range, limit, out));
    }
  }

  static Record RecordOf(const PendingEntry& entry) { return entry.record; }
  [[nodiscard]] Record RecordOf(Revision revision) const { return tables_->history.at(revision); }

  Records ScanIds(const auto& table, std::string_view prefix, std::string_view after,
                  std::size_t limit) const {
    Records records;
    for (auto at = after < prefix ? table.lower_bound(prefix) : table.upper_bound(after);
         at != table.end() && at->first.starts_with(prefix) && records.size() < limit; ++at) {
      records.push_back(RecordOf(at->second));
    }
    return records;
  }

  std::shared_ptr<Tables> tables_;
  std::shared_lock<std::shared_mutex> lock_;
};

void Apply(const engine::Changes& changes, Tables& tables) {
  const MutexLock turn(tables.turnstile);
  const std::lock_guard lock(tables.mutex);
  if (changes.header.vacant()) static_cast<Contents&>(tables) = {};
  tables.header = changes.header;
  for (const Record& record : changes.pending)
    tables.pending[record.id.str()] = {record, changes.header.commits};
  for (const auto* records : {&changes.settled, &changes.amended}) {
    for (const Record& record : *records) {
      tables.pending.erase(record.id.str());
      tables.ids[record.id.str()] = record.settlement->revision;
      tables.history[record.settlement->revision] = record;
    }
  }
  tables.inputs.insert(changes.inputs.begin(), changes.inputs.end());
  tables.bodies.insert(changes.bodies.begin(), changes.bodies.end());
  for (const auto& [revision, delta] : changes.references) {
    std::uint64_t& references = tables.references[revision];
    references += delta;
    if (references == 0) tables.references.erase(revision);
  }
  for (const Revision revision : changes.rechecked) tables.released.erase(revision);
  tables.released.insert(changes.released.begin(), changes.released.end());
  for (const Record& record : changes.dropped) {
    tables.ids.erase(record.id.str());
    tables.history.erase(record.settlement->revision);
    tables.bodies.erase(record.settlement->revision);
    if (record.has_inputs()) tables.inputs.erase(record.input_list());
  }
  for (const engine::Sequence number : changes.dropped_inputs) tables.inputs.erase(number);
  for (const IndexEdit& edit : IndexEditsOf(changes)) {
    const auto entry = tables.index.try_emplace(edit.key).first;
    entry->second = edit.ApplyTo(entry->second);
    if (entry->second == 0) tables.index.erase(entry);
  }
  for (const engine::GroupUsage& usage : changes.groups) {
    tables.groups[NameOf(usage)] = {changes.header.commits, usage};
    if (usage.bursts.empty()) tables.groups.erase(NameOf(usage));
  }
  for (const auto& [name, settings] : changes.queues) {
    tables.queues[name] = settings;
    if (settings.empty()) tables.queues.erase(name);
  }
}

class MemoryStore final : public Store {
 public:
  explicit MemoryStore(Clock clock) : clock_(std::move(clock)) {}

  [[nodiscard]] std::string_view kind() const override { return "memory"; }

  absl::StatusOr<std::vector<StoredNamespace>> ScanNamespaces(const std::string& first,
                                                              std::size_t limit) override {
    std::vector<StoredNamespace> page;
    MutexLock lock(mutex_);
    for (auto at = namespaces_.lower_bound(first); at != namespaces_.end() && page.size() < limit;
         ++at) {
      page.push_back({at->first});
    }
    lock.unlock();
    for (StoredNamespace& stored : page) stored.header = MemorySnapshot(Find(stored.name)).header();
    return page;
  }

  absl::StatusOr<Time> Probe() override { return clock_(); }

  absl::StatusOr<std::unique_ptr<StoreSnapshot>> Read(const std::string& name) override {
    return std::make_unique<MemorySnapshot>(Find(name));
  }

  absl::StatusOr<std::unique_ptr<StoreSnapshot>> ReadLongLived(const std::string& name) override {
    const std::shared_ptr<Tables> tables = Find(name);
    const std::shared_lock lock(tables->mutex);
    const auto copy = std::make_shared<Tables>();
    static_cast<Contents&>(*copy) = *tables;
    auto snapshot = std::make_unique<MemorySnapshot>(copy);
    snapshot->Release();
    return snapshot;
  }

  absl::StatusOr<std::unique_ptr<Transaction>> Begin(const std::string& name,
                                                     const PrefetchHint&) override {
    return std::make_unique<MemoryTransaction>(*this, name);
  }

 private:
  class MemoryTransaction final : public Transaction {
   public:
    MemoryTransaction(MemoryStore& store, std::string name)
        : store_(store),
          name_(std::move(name)),
          tables_(store.Find(name_)),
          snapshot_(tables_),
          now_(store.clock_()) {}

    [[nodiscard]] StoreSnapshot& snapshot() override { return snapshot_; }
    [[nodiscard]] Time now() const override { return now_; }

    absl::Status Commit(const engine::Changes& changes) override {
      snapshot_.Release();
      Apply(changes, *tables_);
      const MutexLock lock(store_.mutex_);
      store_.namespaces_.emplace(name_, tables_);
      return absl::OkStatus();
    }

   private:
    MemoryStore& store_;
    const std::string name_;
    const std::shared_ptr<Tables> tables_;
    MemorySnapshot snapshot_;
    const Time now_;
  };

  // A namespace with no commit gets empty tables, which are not kept.
  std::shared_ptr<Tables> Find(const std::string& name) {
    const MutexLock lock(mutex_);
    const auto found = namespaces_.find(name);
    return found == namespaces_.end() ? std::make_shared<Tables>() : found->second;
  }

  const Clock clock_;
  Mutex mutex_;
  std::map<std::string, std::shared_ptr<Tables>> namespaces_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace

std::unique_ptr<Store> MakeMemoryStore(Clock clock) {
  return std::make_unique<MemoryStore>(std::move(clock));
}

}  // namespace promised::server
