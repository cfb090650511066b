#pragma once

#include <functional>
#include <memory>
#include <utility>

#include "core/checks/status_macros.h"
#include "server/store/store.h"

namespace promised::test {

enum class Fault : std::uint8_t {
  kNone,
  kLost,     // The commit fails and is not applied.
  kDoubtful  // The commit fails and is applied.
};

// Passes everything on to another store, but fails when told to.
class FaultyStore final : public server::Store {
 public:
  explicit FaultyStore(server::Store& inner) : inner_(inner) {}

  std::function<Fault()> next_commit = [] { return Fault::kNone; };
  // A failure is what Begin answers. No snapshot is open meanwhile.
  std::function<absl::Status()> before_begin = [] { return absl::OkStatus(); };
  // Hears of each commit that is applied, doubtful or not, and with no changes
  // of each transaction that ends without trying one. It does not hear of one that a server gives
  // up at once, because it must load the namespace afresh.
  std::function<void(const std::string& name, engine::Time now, const engine::Changes*)>
      on_transaction;
  Listener* listener = nullptr;
  bool down = false;
  int commits = 0;
  int reads = 0;  // Failed ones too.

  [[nodiscard]] std::string_view kind() const override { return inner_.kind(); }
  absl::StatusOr<std::vector<server::StoredNamespace>> ScanNamespaces(const std::string& first,
                                                                      std::size_t limit) override {
    if (down) return Injected();
    return inner_.ScanNamespaces(first, limit);
  }
  absl::StatusOr<engine::Time> Probe() override { return inner_.Probe(); }
  absl::Status MayKeepSnapshots() override { return down ? Injected() : absl::OkStatus(); }
  absl::StatusOr<std::unique_ptr<server::StoreSnapshot>> Read(const std::string& name) override {
    ++reads;
    if (down) return Injected();
    return inner_.Read(name);
  }
  absl::StatusOr<std::unique_ptr<server::Transaction>> Begin(
      const std::string& name, const server::PrefetchHint& hint) override {
    if (down) return Injected();
    PROMISED_RETURN_IF_ERROR(before_begin());
    PROMISED_ASSIGN_OR_RETURN(auto transaction, inner_.Begin(name, hint));
    if (hint.seen && transaction->snapshot().header().swept > hint.seen->revision)
      return transaction;
    return std::make_unique<FaultyTransaction>(*this, name, std::move(transaction));
  }
  void SetListener(Listener* next) override { listener = next; }

 private:
  static absl::Status Injected() { return absl::UnavailableError("injected fault"); }

  class FaultyTransaction final : public server::Transaction {
   public:
    FaultyTransaction(FaultyStore& store, std::string name,
                      std::unique_ptr<server::Transaction> inner)
        : store_(store), name_(std::move(name)), inner_(std::move(inner)) {}
    ~FaultyTransaction() override {
      if (!tried_ && store_.on_transaction) store_.on_transaction(name_, inner_->now(), nullptr);
    }

    [[nodiscard]] server::StoreSnapshot& snapshot() override { return inner_->snapshot(); }
    [[nodiscard]] engine::Time now() const override { return inner_->now(); }
    absl::Status Commit(const engine::Changes& changes) override {
      tried_ = true;
      const Fault fault = store_.next_commit();
      if (fault == Fault::kLost) return Injected();
      ++store_.commits;
      PROMISED_RETURN_IF_ERROR(inner_->Commit(changes));
      if (store_.on_transaction) store_.on_transaction(name_, inner_->now(), &changes);
      return fault == Fault::kDoubtful ? Injected() : absl::OkStatus();
    }

   private:
    FaultyStore& store_;
    const std::string name_;
    const std::unique_ptr<server::Transaction> inner_;
    bool tried_ = false;
  };

  server::Store& inner_;
};

}  // namespace promised::test
