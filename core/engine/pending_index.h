#pragma once

// The pending promises of a namespace, by term. All of it follows from their records. Each has a
// term for its kind, so those terms together have them all.

#include <cstddef>
#include <optional>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/container/btree_map.h"
#include "absl/container/btree_set.h"
#include "absl/container/flat_hash_map.h"
#include "absl/functional/function_ref.h"
#include "core/engine/record.h"
#include "core/engine/selection.h"
#include "core/engine/term.h"

namespace promised::engine {

struct Node;

// Records in some order, from a scan that did a bounded amount of work. Unless the scan reached the
// end, the last record is the last that it looked at, and may not be selected.
struct Stretch {
  std::vector<Record> records;
  bool reached_end = true;
};

class PendingIndex {
 public:
  // When a promise was made, and its number. A step of the clock can make the two disagree.
  using Age = std::pair<Time, Sequence>;
  using ByAge = absl::btree_map<Age, Node*>;

  static Age AgeOf(const Record& record) { return {record.create_time, record.sequence}; }

  // A node's age and terms must not change between these two, but through ChangeStep.
  void Add(Node& node);
  void Remove(Node& node);
  void ChangeStep(Node& node, const Step& before, const Step& after);

  // Makes it cheaper to remove many nodes, which must all be removed before the next list.
  void PrepareToRemove(const std::vector<Node*>& nodes);

  [[nodiscard]] const ByAge& With(const Term& term) const;

  // When the oldest node was made, other than a schedule, which waits for nothing; kNever if there
  // is none.
  [[nodiscard]] Time Oldest() const;

  // Every selected node, oldest first. With no term, this looks at all that are pending.
  [[nodiscard]] std::vector<Node*> Select(const Selection& selection) const;

  // The next `limit` that are selected, from the start or after a given one. With
  // `gives_up`, the run ends early if few are selected.
  [[nodiscard]] Stretch ListByAge(const Selection& selection, Order order, std::optional<Age> after,
                                  std::size_t limit, bool gives_up) const;

  // Gives nothing if so many are selected that a scan of the store by id would find them sooner.
  [[nodiscard]] std::optional<Stretch> ListById(const Selection& selection, std::string_view after,
                                                std::size_t limit) const;

 private:
  struct IdOrder {
    using is_transparent = void;
    bool operator()(const Node* a, const Node* b) const;
    bool operator()(const Node* a, std::string_view b) const;
    bool operator()(std::string_view a, const Node* b) const;
  };

  struct Members {
    ByAge by_age;
    absl::btree_set<Node*, IdOrder> by_id;  // Empty unless the term is indexed by id.
  };

  void File(const Term& term, Node& node);
  void Unfile(const Term& term, Node& node);

  // Disjoint sets that have every selected node between them.
  [[nodiscard]] std::vector<const Members*> Candidates(const Selection& selection) const;

  // Visits the candidates within the selection's times. Returns false if `visit` did, to stop it.
  bool Walk(const Selection& selection, Order order, std::optional<Age> after,
            absl::FunctionRef<bool(Node&)> visit) const;

  absl::flat_hash_map<Term, Members> by_term_;
  std::size_t size_ = 0;
};

}  // namespace promised::engine
