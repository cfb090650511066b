#pragma once

// The journals of the namespaces that this server has used lately, so that a transaction fetches
// only the entries that are new. Nothing is lost with one that is evicted.

#include <cstddef>
#include <list>
#include <memory>
#include <string>

#include "absl/container/flat_hash_map.h"
#include "core/checks/mutex.h"
#include "server/store/postgres/journal.h"

namespace promised::server::postgres {

// Thread-safe.
class JournalCache {
 public:
  // Gives null if it has none.
  [[nodiscard]] std::shared_ptr<Journal> Find(const std::string& name) const;
  // Call it whenever a journal has been used. It evicts those that were used longest ago.
  void Keep(const std::string& name, std::shared_ptr<Journal> journal);
  void Forget(const std::string& name);

 private:
  struct Kept {
    std::string name;
    std::shared_ptr<Journal> journal;
    std::size_t cost = 0;
  };

  mutable Mutex mutex_;
  std::list<Kept> by_use_ ABSL_GUARDED_BY(mutex_);  // The latest comes last.
  absl::flat_hash_map<std::string, std::list<Kept>::iterator> by_name_ ABSL_GUARDED_BY(mutex_);
  std::size_t cost_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace promised::server::postgres
