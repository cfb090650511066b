#include "server/commit/namespaces.h"

#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "proto/rules/validation.h"

namespace promised::server {

absl::Status Namespaces::Start() {
  PROMISED_ASSIGN_OR_RETURN(auto names, context_.store.ListNamespaces());
  for (const std::string& name : names) {
    if (const absl::Status status = Find(name)->Start(); !status.ok()) {
      return {status.code(), absl::StrCat("namespace ", name, ": ", status.message())};
    }
  }
  context_.store.SetListener(this);
  return absl::OkStatus();
}

void Namespaces::OnCommit(const std::string& name, std::uint64_t commits) {
  Find(name)->Hint(commits);
}

void Namespaces::OnResync() {
  std::vector<std::weak_ptr<CommitLoop>> loops;
  MutexLock lock(mutex_);
  loops.reserve(loops_.size());
  for (const auto& [name, loop] : loops_) loops.push_back(loop);
  lock.unlock();
  for (const std::weak_ptr<CommitLoop>& weak : loops) {
    if (const std::shared_ptr<CommitLoop> loop = weak.lock()) loop->RequestTurn();
  }
}

std::vector<std::shared_ptr<CommitLoop>> Namespaces::Stored() {
  const MutexLock lock(mutex_);
  return stored_;
}

std::shared_ptr<CommitLoop> Namespaces::Find(std::string_view field) {
  const std::string name(api::NamespaceOrDefault(field));
  const MutexLock lock(mutex_);
  std::weak_ptr<CommitLoop>& entry = loops_[name];
  if (std::shared_ptr<CommitLoop> loop = entry.lock()) return loop;

  const auto keep = [this, name] {
    const MutexLock keep_lock(mutex_);
    stored_.push_back(loops_[name].lock());
  };
  const auto forget = [this, name](CommitLoop* loop) {
    delete loop;
    const MutexLock forget_lock(mutex_);
    // Another loop may have taken its place already.
    if (loops_[name].expired()) loops_.erase(name);
  };
  std::shared_ptr<CommitLoop> loop(new CommitLoop(context_, name, keep), forget);
  entry = loop;
  return loop;
}

}  // namespace promised::server
