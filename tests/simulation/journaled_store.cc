#include "tests/simulation/journaled_store.h"

#include <map>
#include <string>
#include <utility>

#include "core/checks/status_macros.h"
#include "server/store/codec.h"
#include "server/store/memory_store.h"
#include "server/store/postgres/journal_snapshot.h"

namespace promised::test {
namespace {

namespace postgres = server::postgres;

class JournaledStore final : public server::Store {
 public:
  JournaledStore(server::Clock clock, Journal& notes)
      : clock_(std::move(clock)), tables_(server::MakeMemoryStore(clock_)), notes_(notes) {}

  [[nodiscard]] std::string_view kind() const override { return tables_->kind(); }
  absl::StatusOr<std::vector<server::StoredNamespace>> ScanNamespaces(const std::string& first,
                                                                      std::size_t limit) override {
    return tables_->ScanNamespaces(first, limit);
  }
  absl::StatusOr<engine::Time> Probe() override { return clock_(); }

  absl::StatusOr<std::unique_ptr<server::StoreSnapshot>> Read(const std::string& name) override {
    PROMISED_ASSIGN_OR_RETURN(auto tables, tables_->Read(name));
    return postgres::WithJournal(std::move(tables), JournalOf(name));
  }

  absl::StatusOr<std::unique_ptr<server::Transaction>> Begin(const std::string& name,
                                                             const server::PrefetchHint&) override {
    PROMISED_ASSIGN_OR_RETURN(auto snapshot, Read(name));
    return std::make_unique<Locked>(*this, name, std::move(snapshot));
  }

 private:
  // A checkpoint behind the commits begins at the first of these, and leaves the second.
  static constexpr std::size_t kMostEntries = 12;
  static constexpr std::size_t kEntriesLeft = 3;

  class Locked final : public server::Transaction {
   public:
    Locked(JournaledStore& store, std::string name, std::unique_ptr<server::StoreSnapshot> snapshot)
        : store_(store), name_(std::move(name)), snapshot_(std::move(snapshot)) {}

    [[nodiscard]] server::StoreSnapshot& snapshot() override { return *snapshot_; }
    [[nodiscard]] engine::Time now() const override { return now_; }
    absl::Status Commit(const engine::Changes& changes) override {
      const engine::Header before = std::exchange(snapshot_, nullptr)->header();
      return store_.Commit(name_, before, changes);
    }

   private:
    JournaledStore& store_;
    const std::string name_;
    std::unique_ptr<server::StoreSnapshot> snapshot_;
    const engine::Time now_ = store_.clock_();
  };

  std::shared_ptr<postgres::Journal>& JournalOf(const std::string& name) {
    std::shared_ptr<postgres::Journal>& journal = journals_[name];
    if (!journal) journal = std::make_shared<postgres::Journal>(0, 0);
    return journal;
  }

  absl::Status Commit(const std::string& name, const engine::Header& before,
                      engine::Changes changes) {
    std::shared_ptr<postgres::Journal>& journal = JournalOf(name);
    const std::uint64_t number = changes.header.commits;
    if (before.commits == 0 || !postgres::SuitsJournal(before, changes)) {
      if (journal->extent().entries > 0) notes_.Note("a commit makes a checkpoint");
      const postgres::NetRecords net(journal->Entries(0, before.commits), &changes);
      PROMISED_RETURN_IF_ERROR(WriteTables(name, changes, net));
      journal = std::make_shared<postgres::Journal>(0, number);
      return absl::OkStatus();
    }
    const std::string row = server::Encode(postgres::EntryFor(before, changes));
    postgres::JournalEntry entry;
    if (!server::Decode(row, entry)) return absl::DataLossError("an entry cannot be decoded");
    journal->Add(std::move(entry), row.size());

    std::uint64_t checkpoint = journal->checkpoint();
    if (journal->extent().entries == kMostEntries) {
      notes_.Note("a checkpoint behind the commits");
      checkpoint = number - kEntriesLeft;
    }
    PROMISED_RETURN_IF_ERROR(
        WriteTables(name, changes, postgres::NetRecords(journal->Entries(0, checkpoint))));
    if (checkpoint > journal->checkpoint()) journal = journal->Since(checkpoint);
    return absl::OkStatus();
  }

  // Commits `changes`, with `records` in place of their own.
  absl::Status WriteTables(const std::string& name, engine::Changes changes,
                           const postgres::NetRecords& records) {
    changes.pending.clear();
    changes.settled.clear();
    if (!changes.header.vacant()) {
      for (const auto& [record, commit] : records.pending) changes.pending.push_back(*record);
      for (const engine::Record* record : records.settled) changes.settled.push_back(*record);
    }
    PROMISED_ASSIGN_OR_RETURN(const auto transaction, tables_->Begin(name, {}));
    return transaction->Commit(changes);
  }

  const server::Clock clock_;
  const std::unique_ptr<server::Store> tables_;
  Journal& notes_;
  std::map<std::string, std::shared_ptr<postgres::Journal>> journals_;
};

}  // namespace

std::unique_ptr<server::Store> MakeJournaledStore(server::Clock clock, Journal& journal) {
  return std::make_unique<JournaledStore>(std::move(clock), journal);
}

}  // namespace promised::test
