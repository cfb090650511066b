#pragma once

// The commit loops, one for each namespace in use. A loop is kept while its namespace has pending
// promises, and for a minute after its last turn. Otherwise it lives only while a call holds it.
//
// A namespace with no loop costs no memory and no timer. A patrol reads the stored headers of such
// namespaces, a page each second, and loads those that retention has work in.

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/container/btree_map.h"
#include "absl/container/flat_hash_map.h"
#include "absl/status/status.h"
#include "core/checks/mutex.h"
#include "server/commit/commit_loop.h"
#include "server/commit/context.h"
#include "server/commit/visit_queue.h"

namespace promised::server {

// Thread-safe, and must outlive every loop that it hands out.
class Namespaces final : private Store::Listener, private CommitLoop::Owner {
 public:
  // This many namespaces, the first that a server loads, have metrics of their own and stay loaded.
  static constexpr std::size_t kMostNamed = 50;

  explicit Namespaces(Context& context);
  // The schedulers must have stopped.
  ~Namespaces() override;

  // Migrates what format 1 stored. Then it loads the first namespaces, and queues the others that
  // have pending promises, so that their times fire with nobody asking.
  absl::Status Start();

  // `field` is the valid `namespace` of a request.
  std::shared_ptr<CommitLoop> Find(std::string_view field);

  struct Statistics {
    std::vector<std::pair<std::string, NamespaceStats>> named;
    std::optional<NamespaceStats> others;
    std::size_t loaded = 0;
  };
  [[nodiscard]] Statistics statistics();

 private:
  class Patrol;

  void OnCommit(const std::string& name, std::uint64_t commits) override;
  void OnResync() override;
  void Keep(const std::string& name) override;
  void RetryLater(const std::string& name) override { visits_.Add(Find(name)); }

  [[nodiscard]] std::vector<std::shared_ptr<CommitLoop>> Loops();
  void WakeAll();
  // Queues a turn for a namespace that is not loaded, if it has work.
  void VisitIfDue(const StoredNamespace& stored);
  // Returns the number of loops that are still kept.
  std::size_t ReleaseIdle();

  Context& context_;

  Mutex mutex_;
  absl::btree_map<std::string, std::weak_ptr<CommitLoop>> loops_ ABSL_GUARDED_BY(mutex_);
  std::vector<std::shared_ptr<CommitLoop>> named_ ABSL_GUARDED_BY(mutex_);
  absl::flat_hash_map<std::string, std::shared_ptr<CommitLoop>> others_ ABSL_GUARDED_BY(mutex_);
  // The counters of the loops that have been released, so that their sum never falls.
  std::optional<NamespaceStats> released_ ABSL_GUARDED_BY(mutex_);

  VisitQueue visits_{context_.writers};
  const std::shared_ptr<Patrol> patrol_;
};

}  // namespace promised::server
