#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <map>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/status/statusor.h"
#include "core/engine/engine.h"

namespace promised::engine {

// All that an engine has committed: the plainest store that there could be. Its fields are open,
// so that a test can read or damage them.
struct Ledger {
  // Stops the process if `changes` break their own contract.
  void Apply(Changes changes);

  // A new engine that knows only what is here.
  absl::StatusOr<std::unique_ptr<Engine>> Restore() const;

  // Gives `engine`, which has missed some commits, what they changed.
  absl::Status CatchUp(Engine& engine) const;

  // Null if there is no such promise.
  const Record* Find(std::string_view id) const;
  const Record* FindSettled(std::string_view id) const;

  // "pending", a value, or "CAUSE@ORIGIN:REASON". A list is "[a,b]", and no value is "-".
  std::string Outcome(const Record& record) const;

  // What `holds` ought to be, worked out afresh from the records.
  ReferenceDeltas NeededReferences() const;

  Header header;
  absl::flat_hash_map<std::string, Record> pending;
  absl::flat_hash_map<std::string, std::uint64_t> written_by;  // The commit, for each pending id.
  std::deque<Record> settled;                                  // In revision order.
  absl::flat_hash_map<std::string, Revision> revisions;
  std::map<Sequence, Inputs> inputs;
  std::map<Revision, BodyPtr> bodies;
  ReferenceDeltas references;
  std::size_t records_written = 0;

 private:
  const Body& BodyOf(Revision holder) const;
  std::string Text(const ValueRef& value) const;
};

}  // namespace promised::engine
