#pragma once

// A namespace's engine, kept in step with the store. It loads the engine, gives it what other
// servers have committed, and checks and counts each commit of this server's.

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <utility>

#include "absl/status/statusor.h"
#include "core/engine/engine.h"
#include "server/commit/context.h"
#include "server/commit/loop_state.h"
#include "server/commit/namespace_clock.h"
#include "server/commit/subscribers.h"

namespace promised::server {

// It belongs to the turn that is running. After any failure but ABORTED, it must be unloaded.
class Replica {
 public:
  // A transaction, and the time that it was given.
  struct Begun {
    [[nodiscard]] StoreSnapshot& snapshot() const { return transaction->snapshot(); }

    std::unique_ptr<Transaction> transaction;
    NamespaceClock::Reading time;
  };

  // The arguments must outlive it.
  Replica(Context& context, const std::string& name, LoopState& state, Subscribers& subscribers)
      : context_(context), name_(name), state_(state), subscribers_(subscribers) {}

  [[nodiscard]] Context& context() const { return context_; }
  [[nodiscard]] const std::string& name() const { return name_; }
  [[nodiscard]] LoopState& state() const { return state_; }
  [[nodiscard]] NamespaceClock& clock() { return clock_; }

  [[nodiscard]] bool loaded() const { return engine_ != nullptr; }
  // These two need it loaded. They are as of the latest commit that is staged.
  [[nodiscard]] engine::Engine& engine() const { return *engine_; }
  [[nodiscard]] const engine::Header& header() const { return engine_->header(); }
  // It differs whenever the engine has taken in a commit, or has been replaced.
  [[nodiscard]] std::pair<std::uint64_t, std::uint64_t> edition() const {
    return {incarnation_, header().commits};
  }
  // What the limits of the whole server leave to this namespace.
  [[nodiscard]] engine::Bounds Room() const;
  // How many promises the engine has seen settle since the last call.
  [[nodiscard]] std::size_t TakeSettledCount() { return std::exchange(settled_, 0); }

  // Loads the engine, or brings it up to date, without keeping other servers waiting.
  absl::Status Refresh();
  // Begins a transaction, and brings the engine up to date. This sets `hint.seen`.
  absl::StatusOr<Begun> Begin(PrefetchHint hint = {});
  void Unload();

  // Stages a commit that the engine has run. Call OnDurable once it is.
  absl::StatusOr<std::shared_ptr<StagedCommit>> Stage(
      Transaction& transaction, const std::shared_ptr<engine::Changes>& changes);
  // `levels` are as of that commit.
  void OnDurable(const engine::Changes& changes, NamespaceStats levels, Metrics::Instant began);
  // Makes a commit that was planned from the store, and waits for it. Nothing may be staged.
  absl::Status Commit(Transaction& transaction, engine::Changes& changes);

 private:
  [[nodiscard]] bool CanCatchUp(const StoreSnapshot& snapshot) const;
  absl::Status CatchUpOrLoad(StoreSnapshot& snapshot);
  absl::Status Load(StoreSnapshot& snapshot);
  // Checks the changes of a commit that is about to be made, and counts its namespace.
  void BeforeCommit(const engine::Header& before, engine::Changes& changes);
  // Updates the quotas once the engine has taken in a commit by any server.
  void OnEngineChanged(std::size_t settled);

  Context& context_;
  const std::string& name_;
  LoopState& state_;
  Subscribers& subscribers_;
  NamespaceClock clock_{context_, name_};

  std::unique_ptr<engine::Engine> engine_;
  std::uint64_t incarnation_ = 0;  // Of the store that the engine came from.
  std::size_t undecided_ = 0;      // Commits that are not yet known to be durable.
  std::size_t settled_ = 0;
  Quota::Share pending_;
  Quota::Share links_;
  Quota::Share tag_bytes_;
};

}  // namespace promised::server
