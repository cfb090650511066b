#include "server/commit/replica.h"

#include <algorithm>

#include "core/checks/invariant.h"
#include "core/checks/status_macros.h"
#include "server/commit/restore.h"
#include "server/runtime/signature.h"

namespace promised::server {

engine::Bounds Replica::Room() const {
  const Options& options = context_.options;
  return {.max_pending = header().pending + context_.pending.room(),
          .max_links = engine_->links() + context_.links.room(),
          .max_tag_bytes = engine_->tag_bytes() + context_.tag_bytes.room(),
          .may_exist = !header().vacant() || context_.stored_namespaces < options.max_namespaces,
          .max_unread = options.max_unread};
}

absl::Status Replica::Refresh() {
  PROMISED_ASSIGN_OR_RETURN(const auto snapshot, context_.store.Read(name_));
  return CatchUpOrLoad(*snapshot);
}

absl::StatusOr<Replica::Begun> Replica::Begin(PrefetchHint hint) {
  const Time asked_at = clock_.Monotonic();
  hint.seen = header();
  PROMISED_ASSIGN_OR_RETURN(auto transaction, context_.store.Begin(name_, hint));
  NamespaceClock::Reading time = clock_.BeginReading(asked_at, transaction->now());
  if (!CanCatchUp(transaction->snapshot())) {
    // Loading a large namespace takes long, and other servers must not wait for that.
    transaction.reset();
    PROMISED_RETURN_IF_ERROR(Refresh());
    return absl::AbortedError("the namespace keeps changing while it is loaded");
  }
  PROMISED_RETURN_IF_ERROR(CatchUpOrLoad(transaction->snapshot()));
  if (header().advanced != engine::Duration::zero() && !context_.options.test_clock) {
    // What a test has left must not stay ahead of the real time, so its clock steps back.
    engine::Header real = header();
    real.advanced = real.advance_goal = {};
    engine_->set_header(real);
  }
  clock_.EndReading(time, asked_at, header());
  return Begun{std::move(transaction), time};
}

void Replica::Unload() {
  engine_.reset();
  undecided_ = 0;
}

bool Replica::CanCatchUp(const StoreSnapshot& snapshot) const {
  return engine_ && snapshot.incarnation() == incarnation_ &&
         server::CanCatchUp(header(), snapshot.header());
}

absl::Status Replica::CatchUpOrLoad(StoreSnapshot& snapshot) {
  const engine::Header& stored = snapshot.header();
  if (stored.importing) {
    return absl::FailedPreconditionError(
        "an import into it has not finished; if that has stopped, empty the store and import "
        "again");
  }
  if (engine_ && stored.commits < header().commits) {
    return absl::DataLossError("it has lost commits that this server has seen");
  }
  if (engine_ && edition() == std::pair(snapshot.incarnation(), stored.commits)) {
    return absl::OkStatus();
  }
  Invariant(undecided_ == 0, "nobody else writes a namespace while a commit is staged");
  state_.SetSecret(stored.keys.current);
  clock_.OnForeignCommit();
  if (!CanCatchUp(snapshot)) return Load(snapshot);
  const Revision settled = stored.revision - header().revision;
  PROMISED_RETURN_IF_ERROR(CatchUp(*engine_, snapshot, subscribers_));
  OnEngineChanged(settled);
  state_.SetLevels(NamespaceStats::LevelsOf(*engine_));
  return absl::OkStatus();
}

absl::Status Replica::Load(StoreSnapshot& snapshot) {
  const engine::Header& stored = snapshot.header();
  const char* why = "the store has been restarted";
  if (engine_ && snapshot.incarnation() == incarnation_) {
    why = stored.cleared_by > header().commits ? "the namespace was deleted"
                                               : "this server fell behind the others";
  }
  engine_.reset();
  subscribers_.CutOff(absl::UnavailableError(why));
  incarnation_ = snapshot.incarnation();
  state_.commits_seen = 0;
  PROMISED_ASSIGN_OR_RETURN(engine_, Restore(name_, snapshot));
  subscribers_.Resume(stored.revision);
  clock_.OnLoaded();
  if (stored.commits == 0) return absl::OkStatus();
  OnEngineChanged(0);
  state_.SetLevels(NamespaceStats::LevelsOf(*engine_));
  return absl::OkStatus();
}

absl::StatusOr<std::shared_ptr<StagedCommit>> Replica::Stage(
    Transaction& transaction, const std::shared_ptr<engine::Changes>& changes) {
  BeforeCommit(transaction.snapshot().header(), *changes);
  PROMISED_ASSIGN_OR_RETURN(std::shared_ptr<StagedCommit> staged, transaction.Stage(changes));
  engine_->set_header(changes->header);
  OnEngineChanged(changes->settled.size());
  return staged;
}

absl::Status Replica::Commit(Transaction& transaction, engine::Changes& changes) {
  Invariant(undecided_ == 0, "a commit that is planned from the store sees every earlier one");
  BeforeCommit(transaction.snapshot().header(), changes);
  const Metrics::Instant began = Metrics::Now();
  PROMISED_RETURN_IF_ERROR(transaction.Commit(changes));
  engine_->set_header(changes.header);
  OnEngineChanged(0);
  OnDurable(changes, NamespaceStats::LevelsOf(*engine_), began);
  return absl::OkStatus();
}

void Replica::BeforeCommit(const engine::Header& before, engine::Changes& changes) {
  const engine::Header& after = changes.header;
  Invariant(after.commits == before.commits + 1, "commits are numbered without gaps");
  Invariant(after.revision == before.revision + changes.settled.size(),
            "each settlement takes the next revision");
  Invariant(after.sequence >= before.sequence, "sequence numbers and lease tokens only grow");
  Invariant(after.swept >= before.swept && after.swept <= after.revision,
            "retention moves forward through the history");
  Invariant(std::ranges::is_sorted(changes.dropped, {},
                                   [](const auto& record) { return record.settlement->revision; }),
            "promises are dropped in revision order");
  if (changes.header.keys.current == engine::Digest{})
    changes.header.keys.current = NewSigningKey();
  if (before.vacant()) ++context_.stored_namespaces;
  if (after.vacant() && context_.stored_namespaces > 0) --context_.stored_namespaces;
  ++undecided_;
  // A commit that fails may land even so, and its timers must then fire.
  state_.Keep();
}

void Replica::OnDurable(const engine::Changes& changes, NamespaceStats levels,
                        Metrics::Instant began) {
  --undecided_;
  context_.metrics.TimeCommit(began);
  context_.failures.End();
  state_.Count(changes);
  state_.SetLevels(std::move(levels));
}

void Replica::OnEngineChanged(std::size_t settled) {
  state_.commits_seen = header().commits;
  settled_ += settled;
  // Return the old share first. Otherwise other namespaces would see this one counted twice, and
  // refuse writes too soon.
  pending_.reset();
  pending_ = context_.pending.Take(header().pending);
  links_.reset();
  links_ = context_.links.Take(engine_->links());
  tag_bytes_.reset();
  tag_bytes_ = context_.tag_bytes.Take(engine_->tag_bytes());
}

}  // namespace promised::server
