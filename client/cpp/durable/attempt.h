#pragma once

#include <atomic>
#include <cstddef>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "client/cpp/durable/run_operation.h"
#include "client/cpp/worker/leases.h"
#include "client/cpp/worker/outbox.h"
#include "promised/codec.h"
#include "promised/durable.h"

namespace promised::remote {

// What an attempt shares with its body's StepInfo.
struct BodyState {
  // These are for any thread.
  [[nodiscard]] bool is_due() const { return is_given || lease->withdrawn || has_timed_out(); }
  [[nodiscard]] bool has_timed_out() const {
    return timeout_at != absl::InfiniteDuration() && SteadyNow() >= timeout_at;
  }

  std::shared_ptr<HeldLease> lease;
  std::string name;                                      // The step's.
  absl::Duration timeout_at = absl::InfiniteDuration();  // By SteadyNow.
  std::atomic<bool> is_given = false;
  std::atomic<bool> is_known = false;  // The body has been told.

  // These belong to the loop's thread.
  bool has_ended = false;
  std::vector<absl::AnyInvocable<void()>> notices;
  std::shared_ptr<Outbox> outbox;  // Null until the body sends.
};

// One attempt of a local step. For the loop's thread.
class Attempt : public std::enable_shared_from_this<Attempt> {
 public:
  // The attempt that `operation` has just started.
  Attempt(const RunOperation& operation, std::string key, std::shared_ptr<HeldLease> lease,
          std::shared_ptr<const Codec> codec);

  // Runs the body, and calls `on_over` once it has ended or timed out and its sends have been
  // answered, though never at once. `on_over` is kept until the body has ended.
  void Run(std::function<void()> on_over);
  void Withdraw();

  // Reports that it is running, or how it has ended.
  void Describe(v1::Action& action) const;

  // False while it runs, and if the body only gave way to being withdrawn.
  [[nodiscard]] bool has_outcome() const {
    return report_.end_case() != v1::StepReport::END_NOT_SET;
  }
  // It has no outcome if the codec could not encode that.
  [[nodiscard]] const std::optional<Reason>& codec_failure() const { return codec_failure_; }
  // About how much its report adds to a request.
  [[nodiscard]] std::size_t bytes() const { return report_.ByteSizeLong(); }

  bool is_reported = false;  // Whether the server has been told that it runs.

 private:
  void OnBodyEnded(const Outcome<Value>& outcome);
  // Has `conclude` fill in the report, once the body's sends have been answered.
  void End(absl::AnyInvocable<void()> conclude);
  void Conclude(const Outcome<Value>& outcome, bool was_told);
  void TimeOut();
  void Fail(const Reason& reason);
  void EncodeReport();

  const RunOperation& operation_;
  const std::shared_ptr<const StepPlan> plan_;
  const std::shared_ptr<const Codec> codec_;
  const std::shared_ptr<BodyState> state_ = std::make_shared<BodyState>();
  const StepInfo info_;
  const absl::Duration began_ = SteadyNow();
  std::optional<absl::Duration> took_;  // Set once it is over.
  v1::StepReport report_;
  std::optional<Reason> codec_failure_;
  std::weak_ptr<const std::function<void()>> on_over_;
  absl::AnyInvocable<void()> cancel_timer_;
};

}  // namespace promised::remote
