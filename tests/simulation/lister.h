#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "absl/status/statusor.h"
#include "tests/simulation/cluster.h"
#include "tests/simulation/model.h"

namespace promised::test {

// Reads a list to its end, each page from any server. If nothing was committed meanwhile, it must
// be exactly the model's. Otherwise it must have, once each, the promises that belonged throughout.
class Lister {
 public:
  Lister(Dice& dice, Journal& journal, Cluster& cluster, const Model& model)
      : dice_(dice), journal_(journal), cluster_(cluster), model_(model) {}

  [[nodiscard]] bool busy() const { return request_.has_value(); }
  [[nodiscard]] bool awaits_page() const { return response_ != nullptr; }

  void Start(v1::ListRequest request);
  // Asks for the next page, if one is wanted and none is on its way.
  void Ask();
  // Returns false if no page has come.
  bool CheckPage();
  void OnCrash(std::size_t server);

 private:
  using Response = absl::StatusOr<v1::ListResponse>;

  [[nodiscard]] std::vector<const ModelPromise*> Selected() const;
  [[nodiscard]] bool by_time() const { return request_->sort() > v1::SORT_ID; }
  [[nodiscard]] bool bounds_time() const { return request_->has_since() || request_->has_until(); }
  [[nodiscard]] bool TimesAreInOrder() const;
  void CheckOrder(bool times_count);
  void CheckExactly();
  void CheckAmongChanges();
  void Require(bool holds, const auto&... otherwise);

  Dice& dice_;
  Journal& journal_;
  Cluster& cluster_;
  const Model& model_;
  std::optional<v1::ListRequest> request_;
  std::size_t server_ = 0;
  std::shared_ptr<std::optional<Response>> response_;
  std::vector<v1::Promise> listed_;
  // What the first page gave.
  std::uint64_t revision_ = 0;
  // The model when the list began.
  int commits_at_start_ = 0;
  int steps_at_start_ = 0;
  std::uint64_t revision_at_start_ = 0;
  std::vector<const ModelPromise*> selected_at_start_;
};

}  // namespace promised::test
