#pragma once

// Clients that make calls, check each reply against the model, and send a call
// again, to any server, until it is answered.
//
// A commit loop takes all that has queued, in order. So a transaction holds
// exactly the calls that its server has been sent, and has neither run nor
// refused. That is how the model learns their order. A lease that waits joins the queue again when
// it is woken, and the server says when that is.
//
// A deletion ends that transaction early, and has the next to itself. What was behind it comes
// first in the one after. A turn that a schedule stops early runs nothing, and leaves the queue as
// it was.

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "absl/status/statusor.h"
#include "tests/simulation/cluster.h"
#include "tests/simulation/model.h"
#include "tests/simulation/workload.h"

namespace promised::test {

class Callers {
 public:
  using Request = std::variant<v1::Operation, v1::BatchRequest, v1::LeaseRequest, v1::WaitRequest>;

  Callers(Dice& dice, Journal& journal, Cluster& cluster, Model& model, Workload& workload,
          std::string name)
      : name_(std::move(name)),
        dice_(dice),
        journal_(journal),
        cluster_(cluster),
        model_(model),
        workload_(workload) {}

  void Start(Request request);
  void RetrySome();
  void CheckReplies();
  // Only waits for what has not settled, and leases, may be left.
  void RequireAllAnswered();
  // Call it when every server has caught up. Rates are taken as they stand at `now`.
  void RequireNoWorkerLeftIdle(Micros now);

  void OnWoken(std::size_t server, const std::string& stored_key);
  void OnTurn(std::size_t server, const Turn& turn);
  void OnCrash(std::size_t server);

 private:
  struct Call {
    int number = 0;
    Request request;
  };
  // One sending of a call.
  struct Attempt {
    Call call;
    std::size_t server = 0;
    std::shared_ptr<server::OpenCall> open;
    // Calls run in the order of this, which is set each time that one joins its server's queue.
    int place = 0;
    bool ran = false;
    // The latest turn left it waiting, since a schedule was still due.
    bool passed_over = false;
    // The model's answers to the operations that have run.
    v1::BatchResponse answers;
    // The model's revision when it ran.
    std::uint64_t revision = 0;
    Micros sent_at{};
    // Unset for a wait that ran before its promise settled, and for a lease that is waiting.
    std::optional<std::string> expected;
    std::optional<absl::StatusOr<std::string>> reply;
    v1::LeaseResponse leased;

    [[nodiscard]] bool queued() const { return !ran && !reply; }
    [[nodiscard]] bool is_idle_worker() const {
      return ran && !expected && std::holds_alternative<v1::LeaseRequest>(call.request);
    }
    // The operations that have yet to run.
    [[nodiscard]] std::vector<const v1::Operation*> Rest() const;
    void Add(v1::Answer answer);
  };

  void Send(Call call);
  void RunTurn(const Turn& turn, const std::vector<Attempt*>& queued);
  // Returns false if it stops at a deletion.
  bool Predict(Attempt& attempt);
  [[nodiscard]] std::optional<std::string> Expected(const Attempt& attempt) const;
  void Check(const Attempt& attempt);

  const std::string name_;
  Dice& dice_;
  Journal& journal_;
  Cluster& cluster_;
  Model& model_;
  Workload& workload_;
  int calls_ = 0;
  int places_ = 0;
  // An attempt has a reply that has not been checked.
  bool replied_ = false;
  // In the order sent.
  std::vector<std::shared_ptr<Attempt>> attempts_;
  std::vector<Call> unsent_;
};

}  // namespace promised::test
