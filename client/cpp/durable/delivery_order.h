#pragma once

// Decides which operation a durable function is handed next: always the settled one with the lowest
// revision. That is the same in every replay only if no operation has settled earlier unbeknown to
// this run. So a settlement is held back until each other operation is known to have been unsettled
// after this run learned of it. A counter orders those events, and a request's answer is taken to
// be as of the moment when the request was sent.

#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

namespace promised::remote {

class DeliveryOrder {
 public:
  using Tick = std::uint64_t;

  // The moments of a list of the run's children: a settlement that it is sure to be complete up to,
  // a promise that it shows as pending, and a settlement that came between its pages.
  static constexpr Tick kBeforeList = 0;
  static constexpr Tick kList = 1;
  static constexpr Tick kDuringList = 2;

  Tick Now() { return ++clock_; }

  // A child that is being made may turn out to have settled at any time.
  void Creating(const std::string& id) { creating_.insert(id); }
  // A step's outcome has been sent, so it settles after all that is known now.
  void Writing(const std::string& id) { writing_[id] = Now(); }
  void Pending(const std::string& id, Tick as_of);
  void Settled(const std::string& id, std::uint64_t revision, Tick learned_at);

  [[nodiscard]] bool creating() const { return !creating_.empty(); }
  [[nodiscard]] bool writing() const { return !writing_.empty(); }
  [[nodiscard]] bool has_settled() const { return !settled_.empty(); }
  [[nodiscard]] const std::map<std::string, Tick>& pending() const { return pending_; }

  // Takes the operation to hand over, if there is one and that is safe.
  std::optional<std::string> Take();
  // The pending operations that must be read again before the next can be taken.
  [[nodiscard]] std::vector<std::string> Stale() const;

 private:
  void ForgetPending(const std::string& id);

  Tick clock_ = kDuringList;
  std::set<std::string> creating_;
  std::map<std::string, Tick> writing_;
  std::map<std::string, Tick> pending_;
  std::set<std::pair<Tick, std::string>> pending_by_age_;
  // By revision, each with the moment when it was learned of.
  std::map<std::uint64_t, std::pair<std::string, Tick>> settled_;
};

}  // namespace promised::remote
