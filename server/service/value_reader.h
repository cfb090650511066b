#pragma once

// Writes stored values into messages. Lists are read a level at a time, so a
// value of any width takes a few reads of the store, and nothing recurses.

#include <vector>

#include "absl/status/status.h"
#include "core/engine/record.h"
#include "promised/v1/promised.pb.h"
#include "server/store/store.h"

namespace promised::server {

// The reference to a step's input has this added to the number under which that is stored. No
// revision gets so high, and JavaScript's numbers are exact up to twice as much.
inline constexpr Revision kInputRevisions = Revision{1} << 52;

void SetReference(const engine::ValueRef& value, v1::Value& out);

// These set all but the value, and return where that goes: null if there is none.
v1::Value* StartOutcome(const engine::Settlement& settlement, v1::Outcome& out);
v1::Value* StartItem(const engine::Settlement& item, bool as_outcome, v1::Value& out);

// The bodies that `holders` hold; null for one that is no longer kept.
absl::StatusOr<std::vector<engine::BodyPtr>> ReadBodies(Revisions holders, StoreSnapshot& snapshot);

// The records of a kept list's items.
absl::StatusOr<Records> ReadItems(Revisions items, StoreSnapshot& snapshot);

class ValueReader {
 public:
  // Sets `out` to the whole value of `settlement`, now if it is at hand and
  // otherwise in Finish(). `out` must stay where it is until then.
  void Add(const engine::Settlement& settlement, v1::Value& out) { Add(settlement, out, 0); }

  // Likewise for the value that a submit was given. If that is gone by then, Finish() fails if it
  // is `required`, and otherwise leaves `out` empty.
  void AddSubmitted(engine::Sequence submit, v1::Value& out, bool required);

  [[nodiscard]] bool needs_store() const { return !slots_.empty() || !submits_.empty(); }

  // A value that retention has removed meanwhile is left as a reference.
  absl::Status Finish(StoreSnapshot& snapshot);

 private:
  struct Slot {
    engine::ValueRef value;
    engine::BodyPtr body;
    v1::Value* out;
    int depth;
  };

  void Add(const engine::Settlement& settlement, v1::Value& out, int depth);
  absl::Status FinishLevel(std::vector<Slot> slots, StoreSnapshot& snapshot);

  std::vector<Slot> slots_;
  std::vector<engine::Sequence> submits_;
  struct Submitted {
    v1::Value* out;
    bool required;
  };
  std::vector<Submitted> submitted_values_;
};

}  // namespace promised::server
