#pragma once

#include <cstdint>
#include <deque>
#include <memory>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "server/backup/export_file.h"
#include "server/store/store.h"

namespace promised::server {

// Reads all of a store in parts of a few megabytes, each namespace from one
// snapshot. Commits go on meanwhile.
class Exporter {
 public:
  static absl::StatusOr<Exporter> Start(Store& store);

  // Nothing at the end.
  absl::StatusOr<std::optional<ExportPart>> Next();

  [[nodiscard]] std::uint64_t estimated_total() const { return estimated_total_; }

 private:
  explicit Exporter(Store& store) : store_(&store) {}

  // Reads the namespace's next records: its history, and then its pending ones.
  absl::Status ScanMore();
  absl::Status AddWhatLiesBeside(engine::Changes& changes);

  Store* store_;
  std::deque<std::string> names_;
  std::uint64_t estimated_total_ = 0;

  // These fields describe the namespace being exported, which is the first of names_.
  std::unique_ptr<StoreSnapshot> snapshot_;
  std::optional<Revision> after_revision_;  // Nothing once the history is done.
  std::string after_id_;
  std::deque<Record> scanned_;
};

}  // namespace promised::server
