#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "client/cpp/worker/leases.h"
#include "promised/promise.h"

namespace promised::remote {

// The items that one attempt sends: that of a plain handler, or of a local step's body. They are
// fenced by its lease, and go on through any outage. For the loop's thread, though any thread may
// destroy it.
class Outbox : public std::enable_shared_from_this<Outbox> {
 public:
  // `step` is empty for a plain handler.
  explicit Outbox(std::weak_ptr<HeldLease> lease, std::string step = "", std::uint32_t attempt = 0)
      : lease_(std::move(lease)), step_(std::move(step)), attempt_(attempt) {}

  // Gives the item's index. After a refusal it sends no more, so that readers see no gap. A
  // conflict also withdraws the lease.
  Promise<std::uint64_t> Send(const std::string& topic, const Value& value);

  // Fulfils once every send has been answered. Call it once, after the last.
  Promise<void> Answered();

  // Why the first send that failed did so.
  [[nodiscard]] const std::optional<Reason>& refusal() const { return refusal_; }

 private:
  Promise<std::uint64_t> Write(const std::string& topic, const Value& value);
  void OnAnswer();

  const std::weak_ptr<HeldLease> lease_;
  const std::string step_;
  const std::uint32_t attempt_;
  std::size_t unanswered_ = 0;
  std::optional<Reason> refusal_;
  std::optional<Deferred<void>> answered_;
};

// What a send gives once its attempt has been withdrawn: CANCELLED, which counts as handled.
Promise<std::uint64_t> WithdrawnSend();

}  // namespace promised::remote
