#pragma once

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/status/status.h"
#include "core/checks/mutex.h"
#include "server/commit/commit_loop.h"
#include "server/commit/context.h"

namespace promised::server {

// The commit loops, one for each namespace. A namespace with data keeps its
// loop; one that was only read has a loop just while something uses it.
// Thread-safe, and must outlive every loop that it hands out.
class Namespaces final : private Store::Listener {
 public:
  explicit Namespaces(Context& context) : context_(context) {}
  ~Namespaces() override { context_.store.SetListener(nullptr); }

  // Restores every stored namespace, so that its times fire with nobody asking.
  absl::Status Start();

  // `field` is the valid `namespace` of a request.
  std::shared_ptr<CommitLoop> Find(std::string_view field);

  // Returns the namespaces that have data, in the order that this server learned of them.
  [[nodiscard]] std::vector<std::shared_ptr<CommitLoop>> Stored();

 private:
  void OnCommit(const std::string& name, std::uint64_t commits) override;
  void OnResync() override;

  Context& context_;
  Mutex mutex_;
  absl::flat_hash_map<std::string, std::weak_ptr<CommitLoop>> loops_ ABSL_GUARDED_BY(mutex_);
  std::vector<std::shared_ptr<CommitLoop>> stored_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace promised::server
