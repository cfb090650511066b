#include "server/commit/namespaces.h"

#include <algorithm>
#include <atomic>
#include <chrono>

#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "proto/rules/validation.h"
#include "server/commit/migration.h"

namespace promised::server {
namespace {

constexpr std::chrono::minutes kLinger{1};
constexpr std::chrono::seconds kPatrolInterval{1};
constexpr std::size_t kPatrolPage = 1'000;

}  // namespace

// Walks round the stored namespaces for as long as some have no loop.
class Namespaces::Patrol final : public Strand {
 public:
  explicit Patrol(Namespaces& namespaces)
      : Strand(namespaces.context_.readers), namespaces_(namespaces) {}

  // Starts a round at once, with no pauses, since commits may have been missed.
  void Hurry() {
    restart_ = true;
    RequestTurn();
  }

 private:
  void TakeTurn() override {
    Context& context = namespaces_.context_;
    if (restart_.exchange(false)) {
      hurrying_ = true;
      first_.clear();
    }
    const std::size_t kept = namespaces_.ReleaseIdle();
    const bool needed = hurrying_ || context.stored_namespaces != kept;
    const bool read = needed && namespaces_.visits_.size() < kPatrolPage && ReadPage();
    if (hurrying_ && read) return RequestTurn();
    if (needed || kept > kMostNamed) RequestTurnBy(context.readers.Now() + kPatrolInterval);
  }

  bool ReadPage() {
    Context& context = namespaces_.context_;
    if (first_.empty()) {
      counted_ = 0;
      count_at_start_ = context.stored_namespaces;
    }
    const auto page = context.store.ScanNamespaces(first_, kPatrolPage);
    if (!page.ok()) return false;
    for (const StoredNamespace& stored : *page) {
      if (stored.header.vacant()) continue;
      namespaces_.VisitIfDue(stored);
      ++counted_;
    }
    first_ = page->size() == kPatrolPage ? NameAfter(page->back().name) : "";
    if (first_.empty()) {
      hurrying_ = false;
      // A namespace that was added during this round may be counted twice until the next.
      context.stored_namespaces += counted_ - count_at_start_;
    }
    return true;
  }

  Namespaces& namespaces_;
  std::atomic<bool> restart_ = false;
  bool hurrying_ = false;
  std::string first_;  // Empty between rounds.
  std::size_t counted_ = 0;
  std::size_t count_at_start_ = 0;
};

Namespaces::Namespaces(Context& context)
    : context_(context), patrol_(std::make_shared<Patrol>(*this)) {
  context_.clock.OnStep([this] { WakeAll(); });
}

Namespaces::~Namespaces() {
  context_.store.SetListener(nullptr);
  for (const std::shared_ptr<CommitLoop>& loop : Loops()) loop->Abandon();
}

absl::Status Namespaces::Start() {
  Migration migration(context_.store);
  const auto start = [&](const StoredNamespace& stored) {
    PROMISED_RETURN_IF_ERROR(migration.Migrate(stored));
    if (++context_.stored_namespaces <= kMostNamed || stored.header.importing) {
      return Find(stored.name)->Start();
    }
    VisitIfDue(stored);
    return absl::OkStatus();
  };
  PROMISED_RETURN_IF_ERROR(context_.store.ForEachNamespace([&](const StoredNamespace& stored) {
    const absl::Status status = start(stored);
    return absl::Status(status.code(),
                        absl::StrCat("namespace ", stored.name, ": ", status.message()));
  }));
  migration.Finish();
  context_.store.SetListener(this);
  patrol_->RequestTurn();
  return absl::OkStatus();
}

std::shared_ptr<CommitLoop> Namespaces::Find(std::string_view field) {
  const std::string name(api::NamespaceOrDefault(field));
  const MutexLock lock(mutex_);
  std::weak_ptr<CommitLoop>& entry = loops_[name];
  if (std::shared_ptr<CommitLoop> loop = entry.lock()) return loop;
  const auto forget = [this, name](CommitLoop* loop) {
    delete loop;
    const MutexLock forget_lock(mutex_);
    // Another loop may have taken its place already.
    if (loops_[name].expired()) loops_.erase(name);
  };
  std::shared_ptr<CommitLoop> loop(new CommitLoop(context_, name, *this), forget);
  entry = loop;
  return loop;
}

Namespaces::Statistics Namespaces::statistics() {
  const MutexLock lock(mutex_);
  Statistics statistics{.others = released_, .loaded = named_.size() + others_.size()};
  for (const auto& loop : named_)
    statistics.named.emplace_back(loop->name(), loop->state().stats());
  if (!others_.empty() && !statistics.others) statistics.others.emplace();
  for (const auto& [name, loop] : others_) statistics.others->Add(loop->state().stats());
  return statistics;
}

void Namespaces::OnCommit(const std::string& name, std::uint64_t commits) {
  Find(name)->Hint(commits);
}

void Namespaces::OnResync() {
  WakeAll();
  patrol_->Hurry();
}

void Namespaces::Keep(const std::string& name) {
  std::shared_ptr<CommitLoop> loop = Find(name);
  MutexLock lock(mutex_);
  if (named_.size() < kMostNamed) {
    named_.push_back(std::move(loop));
  } else {
    others_.emplace(name, std::move(loop));
  }
  // Either this is the first loop that can be released, or another server has made a namespace.
  const bool patrol =
      others_.size() == 1 || named_.size() + others_.size() == context_.stored_namespaces + 1;
  lock.unlock();
  if (patrol) patrol_->RequestTurn();
}

std::vector<std::shared_ptr<CommitLoop>> Namespaces::Loops() {
  std::vector<std::shared_ptr<CommitLoop>> loops;
  const MutexLock lock(mutex_);
  loops.reserve(loops_.size());
  for (const auto& [name, weak] : loops_) {
    if (std::shared_ptr<CommitLoop> loop = weak.lock()) loops.push_back(std::move(loop));
  }
  return loops;
}

void Namespaces::WakeAll() {
  for (const std::shared_ptr<CommitLoop>& loop : Loops()) {
    if (!loop->state().in_outage) loop->RequestTurn();
  }
}

void Namespaces::VisitIfDue(const StoredNamespace& stored) {
  const StoreClock& clock = context_.clock;
  const engine::Header& header = stored.header;
  const Time now = clock.Now();
  // If it was last written in the future, retention would otherwise wait until then.
  const bool ahead = header.sweep_from != engine::kNever &&
                     header.clock - header.advanced > now + StoreClock::kTolerance;
  if (header.pending == 0 && !ahead && clock.ExpiryOf(header.sweep_from) > now) return;
  std::shared_ptr<CommitLoop> loop = Find(stored.name);
  if (loop->state().Keep()) visits_.Add(std::move(loop));
}

std::size_t Namespaces::ReleaseIdle() {
  // A loop takes the lock as it is destroyed, so these outlive that.
  std::vector<std::shared_ptr<CommitLoop>> idle;
  const Time since = context_.writers.Now() - kLinger;
  const MutexLock lock(mutex_);
  for (auto next = others_.begin(); next != others_.end();) {
    const auto at = next++;
    const std::optional<NamespaceStats> stats = at->second->state().ReleaseIfIdleSince(since);
    if (!stats) continue;
    (released_ ? *released_ : released_.emplace()).Add(*stats);
    idle.push_back(std::move(at->second));
    others_.erase(at);
  }
  return named_.size() + others_.size();
}

}  // namespace promised::server
