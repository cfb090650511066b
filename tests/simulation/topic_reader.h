#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "tests/simulation/cluster.h"
#include "tests/simulation/model.h"

namespace promised::test {

// Follows a topic page by page, on any server, as a client does. It checks that it gets each item
// once and in order, is told of those that are lost, and then gets the outcome.
//
// A server reads a page at some moment between the call and its answer. So the page must have
// nothing that the model lacks afterwards, and lack nothing that the model had throughout.
class TopicReader {
 public:
  TopicReader(Dice& dice, Journal& journal, Cluster& cluster, const Model& model)
      : dice_(dice), journal_(journal), cluster_(cluster), model_(model) {}

  // Gives up any earlier read.
  void Start(v1::ReadTopicRequest request);
  [[nodiscard]] bool ended() const { return !request_; }
  // Asks for the next page, unless it has.
  void Pull();
  void CheckPage();
  void OnCrash(std::size_t server);
  // Call it when every server has caught up.
  void RequireCaughtUp();

 private:
  using Response = absl::StatusOr<v1::ReadTopicResponse>;

  // The promises that the open call may be about.
  [[nodiscard]] std::vector<const ModelPromise*> Owners() const;
  [[nodiscard]] const ModelTopic& TopicOf(const ModelPromise& owner) const;
  [[nodiscard]] std::size_t CountWhenAsked(const ModelTopic& topic) const;
  [[nodiscard]] bool MayHaveWaitedOut() const;
  // Each of these is empty if the page is right for that promise, and otherwise says why not.
  [[nodiscard]] std::string FaultOfPage(const v1::TopicPage& page, const ModelPromise& owner) const;
  [[nodiscard]] std::string FaultOfItems(const v1::TopicPage& page, const ModelTopic& topic) const;
  [[nodiscard]] std::string FaultOfLast(const v1::TopicPage& page, const ModelTopic& topic) const;
  [[nodiscard]] std::string FaultOfItem(const v1::Item& item, const ModelTopic& topic) const;
  void Take(const v1::TopicPage& page);
  void TakeError(const absl::Status& error);
  void Require(bool holds, const auto&... otherwise);
  void HangUp();

  Dice& dice_;
  Journal& journal_;
  Cluster& cluster_;
  const Model& model_;
  // That of the next page.
  std::optional<v1::ReadTopicRequest> request_;
  // Those that its cursor may stand for. Empty if it has none.
  std::vector<const ModelPromise*> followed_;
  bool was_cut_off_ = false;

  // The rest is about the open call. The response is null if there is none.
  std::size_t server_ = 0;
  std::shared_ptr<server::OpenCall> call_;
  std::shared_ptr<std::optional<Response>> response_;
  Micros asked_at_{};
  std::uint64_t revision_when_asked_ = 0;
  std::size_t made_when_asked_ = 0;
  const ModelPromise* owner_when_asked_ = nullptr;
};

}  // namespace promised::test
