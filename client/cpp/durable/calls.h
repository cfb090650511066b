#pragma once

#include <cstdint>
#include <memory>
#include <utility>

#include "client/cpp/api/connection.h"
#include "client/cpp/worker/leases.h"
#include "promised/promise.h"
#include "promised/v1/promised.pb.h"

namespace promised::remote {

// The calls to the server about a run's journal. For the loop's thread.
class Calls : public std::enable_shared_from_this<Calls> {
 public:
  using Written = std::shared_ptr<v1::Answer>;
  using Read = std::shared_ptr<v1::Journal>;

  // With a lease, a call goes on through any outage or overload until that is withdrawn.
  explicit Calls(std::shared_ptr<Connection> connection, std::shared_ptr<HeldLease> lease = nullptr)
      : connection_(std::move(connection)), lease_(std::move(lease)) {}

  // A late write goes on after the lease is withdrawn, for as long as its worker is there.
  Promise<Written> Write(std::shared_ptr<const v1::Operation> operation, bool is_late = false);
  // Sends a write whose answer does not matter.
  void Tell(std::shared_ptr<const v1::Operation> operation);

  // At most one at a time may wait.
  Promise<Read> ReadJournal(v1::ReadJournalRequest request);

  // Gives the promise with the value behind each reference, as it is stored.
  Promise<Snapshot> Whole(Snapshot promise);

  [[nodiscard]] const std::shared_ptr<const Codec>& codec() const {
    return connection_->options().codec;
  }

  // Nothing is tried again after this, and a read that waits is rejected.
  void Close();

 private:
  [[nodiscard]] bool ShouldRepeat(const absl::Status& failure, bool is_late = false) const;

  const std::shared_ptr<Connection> connection_;
  const std::shared_ptr<HeldLease> lease_;
  std::uint64_t waiting_ = 0;  // The number of the read that waits.
  bool closed_ = false;
};

}  // namespace promised::remote
