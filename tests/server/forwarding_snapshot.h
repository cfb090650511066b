#pragma once

#include <functional>
#include <memory>
#include <utility>
#include <vector>

#include "server/store/store.h"

namespace promised::test {

// Passes every read on to another snapshot, and tells of each scan of the pending promises.
class ForwardingSnapshot final : public server::StoreSnapshot {
 public:
  ForwardingSnapshot(std::unique_ptr<StoreSnapshot> inner, std::function<void()> on_scan)
      : inner_(std::move(inner)), on_scan_(std::move(on_scan)) {}

 private:
  template <typename T>
  using Many = absl::StatusOr<std::vector<T>>;
  using Text = std::string_view;

  [[nodiscard]] const engine::Header& header() const override { return inner_->header(); }
  [[nodiscard]] std::uint64_t incarnation() const override { return inner_->incarnation(); }
  Many<engine::Record> FindSettled(std::span<const Text> ids) override {
    return inner_->FindSettled(ids);
  }
  Many<std::optional<engine::Record>> ReadSettled(server::Revisions revisions) override {
    return inner_->ReadSettled(revisions);
  }
  Many<engine::BodyPtr> ReadLongBodies(server::Revisions holders) override {
    return inner_->ReadLongBodies(holders);
  }
  Many<engine::Inputs> ReadInputs(server::Revisions joins) override {
    return inner_->ReadInputs(joins);
  }
  Many<std::uint64_t> ReadReferenceCounts(server::Revisions revisions) override {
    return inner_->ReadReferenceCounts(revisions);
  }
  Many<engine::Revision> FindChildren(std::span<const Text> ids) override {
    return inner_->FindChildren(ids);
  }
  absl::StatusOr<std::vector<engine::GroupUsage>> ReadGroupsSince(std::uint64_t commits) override {
    return inner_->ReadGroupsSince(commits);
  }
  absl::StatusOr<engine::SettingsByQueue> ReadQueues() override { return inner_->ReadQueues(); }
  Many<engine::Record> ScanHistory(engine::Revision after, std::size_t limit) override {
    return inner_->ScanHistory(after, limit);
  }
  Many<engine::Record> ScanPending(Text prefix, Text after, std::size_t limit) override {
    on_scan_();
    return inner_->ScanPending(prefix, after, limit);
  }
  Many<engine::Record> ScanSettled(Text prefix, Text after, std::size_t limit) override {
    return inner_->ScanSettled(prefix, after, limit);
  }
  Many<engine::Revision> ScanTerm(const engine::Term& term, server::RevisionRange range,
                                  std::size_t limit) override {
    return inner_->ScanTerm(term, range, limit);
  }
  Many<engine::Record> ScanTermById(const engine::Term& term, Text prefix, Text after,
                                    std::size_t limit) override {
    return inner_->ScanTermById(term, prefix, after, limit);
  }
  Many<engine::Revision> ScanReleased(std::size_t limit) override {
    return inner_->ScanReleased(limit);
  }
  Many<engine::Record> ReadPendingSince(std::uint64_t commits) override {
    return inner_->ReadPendingSince(commits);
  }

  const std::unique_ptr<StoreSnapshot> inner_;
  const std::function<void()> on_scan_;
};

}  // namespace promised::test
