#pragma once

// What FaultyStore needs to leave commits undecided, as RocksDB's store does. The fate of each is
// chosen when it is staged, and told when it is awaited.

#include <algorithm>
#include <memory>
#include <utility>
#include <vector>

#include "core/checks/invariant.h"
#include "core/checks/status_macros.h"
#include "server/store/store.h"

namespace promised::test {

struct FatedCommit final : server::StagedCommit {
  [[nodiscard]] bool decided() const override { return told; }
  absl::Status AwaitDurable() override {
    told = true;
    if (const auto earlier = previous.lock()) earlier->AwaitDurable().IgnoreError();
    return fate;
  }

  absl::Status fate;
  bool told = false;
  // Null unless the commit never reaches the real store.
  std::shared_ptr<const engine::Changes> lost;
  std::weak_ptr<FatedCommit> previous;
};

// The commits of one namespace that its loop still holds, oldest first.
using FatedCommits = std::vector<std::shared_ptr<FatedCommit>>;

// What a transaction sees while commits are in flight: the real store, and the lost ones on top. It
// stops the test at any read that the contract of Transaction::snapshot forbids.
class SnapshotOverCommits final : public server::StoreSnapshot {
 public:
  SnapshotOverCommits(server::StoreSnapshot& stored, FatedCommits commits)
      : stored_(stored), commits_(std::move(commits)) {}

  [[nodiscard]] const engine::Header& header() const override {
    return commits_.back()->lost ? commits_.back()->lost->header : stored_.header();
  }
  absl::StatusOr<server::Records> FindSettled(std::span<const std::string_view> ids) override {
    PROMISED_ASSIGN_OR_RETURN(server::Records found, stored_.FindSettled(ids));
    for (const auto& commit : commits_) {
      if (!commit->lost) continue;
      for (const auto* records : {&commit->lost->settled, &commit->lost->amended}) {
        for (const engine::Record& record : *records) {
          if (std::ranges::count(ids, record.id.view()) == 0) continue;
          std::erase_if(found, [&](const engine::Record& older) { return older.id == record.id; });
          found.push_back(record);
        }
      }
    }
    return found;
  }

 private:
  template <typename T>
  using Many = absl::StatusOr<std::vector<T>>;
  using Text = std::string_view;

  static absl::Status Forbidden() {
    Invariant(false, "only the header and FindSettled are read while a commit is staged");
    return absl::InternalError("unreachable");
  }

  Many<std::optional<engine::Record>> ReadSettled(server::Revisions) override {
    return Forbidden();
  }
  Many<engine::BodyPtr> ReadLongBodies(server::Revisions) override { return Forbidden(); }
  Many<engine::Inputs> ReadInputs(server::Revisions) override { return Forbidden(); }
  Many<std::uint64_t> ReadReferenceCounts(server::Revisions) override { return Forbidden(); }
  Many<engine::Revision> FindChildren(std::span<const Text>) override { return Forbidden(); }
  absl::StatusOr<std::vector<engine::GroupUsage>> ReadGroupsSince(
      std::uint64_t /*commits*/) override {
    return Forbidden();
  }
  absl::StatusOr<engine::SettingsByQueue> ReadQueues() override { return Forbidden(); }
  Many<engine::Record> ScanHistory(engine::Revision, std::size_t) override { return Forbidden(); }
  Many<engine::Record> ScanPending(Text, Text, std::size_t) override { return Forbidden(); }
  Many<engine::Record> ScanSettled(Text, Text, std::size_t) override { return Forbidden(); }
  Many<engine::Revision> ScanTerm(const engine::Term&, server::RevisionRange,
                                  std::size_t) override {
    return Forbidden();
  }
  Many<engine::Record> ScanTermById(const engine::Term&, Text, Text, std::size_t) override {
    return Forbidden();
  }
  Many<engine::Revision> ScanReleased(std::size_t) override { return Forbidden(); }

  server::StoreSnapshot& stored_;
  const FatedCommits commits_;
};

}  // namespace promised::test
