#pragma once

// The base of both kinds of watch. It starts the watch, follows the caller's pace, and sends
// progress marks.
//
// A watch buffers at most the commit that woke it. When its front asks for more, it
// takes a turn among the readers and reads the store, so a subscriber that stops
// reading costs nothing more and delays no one.

#include <atomic>
#include <memory>
#include <optional>
#include <span>

#include "core/checks/mutex.h"
#include "promised/v1/promised.pb.h"
#include "server/access/grant.h"
#include "server/commit/commit_loop.h"
#include "server/runtime/strand.h"
#include "server/service/reply.h"
#include "server/service/response_builder.h"

namespace promised::server {

class Watch : public Source<v1::WatchResponse>, public Strand {
 public:
  // Once, before anything else.
  virtual void Start(v1::WatchRequest request) = 0;

  void NextEncoded(EncodedReply reply) final;
  void Close(const absl::Status& why) final;
  [[nodiscard]] bool finished() const final { return finished_; }

 protected:
  using Update = PartlyEncoded<v1::WatchResponse>;

  Watch(Context& context, Caller caller, std::shared_ptr<CommitLoop> loop, Quota::Share stream)
      : Strand(context.readers),
        context_(context),
        caller_(std::move(caller)),
        loop_(std::move(loop)),
        stream_(std::move(stream)) {}

  // For callbacks, which must not keep a watch alive.
  template <typename Derived>
  std::weak_ptr<Derived> Weak(Derived* self) {
    return std::shared_ptr<Derived>(shared_from_this(), self);
  }

  // Submits the job that fixes where the watch begins. Polls follow once
  // Begin() has succeeded.
  void SubmitStart(std::vector<engine::Command> commands, std::optional<Revision> after);

  // Adds a settled promise as it was when it settled, if it fits.
  static bool AddSettlement(const Record& record, ResponseBuilder& builder, Update& out);
  static bool HasNoPromise(const Update& update) {
    return update.prefix.empty() && update.rest.promises().empty();
  }
  [[nodiscard]] absl::Status HistoryGone(Revision swept) const;

  Context& context_;
  const Caller caller_;
  const std::shared_ptr<CommitLoop> loop_;
  // Every selected settlement up to this one has been put in a response.
  Revision cursor_ = 0;

 private:
  // Runs on the commit loop. If `after` is set, so is the cursor.
  virtual absl::Status Begin(const TurnResult& turn, std::optional<Revision> after) = 0;
  // Adds what has settled after the cursor, and moves the cursor. If it adds nothing, it must
  // arrange a turn for when there may be more. Returns false if the watch is complete.
  virtual absl::StatusOr<bool> Poll(Update& out) = 0;

  void TakeTurn() final;
  void Respond(absl::StatusOr<std::optional<Update>> response);

  const Quota::Share stream_;
  // These belong to the turns.
  Time mark_due_;
  std::atomic<bool> finished_ = false;

  Mutex mutex_;
  bool begun_ ABSL_GUARDED_BY(mutex_) = false;
  absl::Status failure_ ABSL_GUARDED_BY(mutex_);
  EncodedReply reply_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace promised::server
