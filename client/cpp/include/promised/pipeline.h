#pragma once

#include <memory>
#include <optional>

#include "absl/status/statusor.h"
#include "promised/blocking_client.h"
#include "promised/operation.h"
#include "promised/snapshot.h"

namespace promised {

// Applies any number of operations in order, without waiting for each, in bounded memory. One
// thread may push while another pops. A single thread pops whenever the pipeline is full:
//
//   for (const Operation& operation : operations) {
//     while (pipeline.full()) Use(*pipeline.Pop());
//     pipeline.Push(operation);
//   }
//   pipeline.Close();
//   while (auto answer = pipeline.Pop()) Use(*answer);
//
// This is the fast way to send many items: push an Operation::Send for each.
//
// A failed operation does not stop later ones, unless it is UNAVAILABLE. Those pushed after that
// fail at once, instead of each waiting out the outage or overtaking a write that is in doubt.
class Pipeline {
 public:
  // With kOutlast, once the client has reached a server, operations wait through any outage.
  enum class Outages { kGiveUp, kOutlast };

  explicit Pipeline(const BlockingClient& client, Outages outages = Outages::kGiveUp);
  Pipeline(const Pipeline&) = delete;
  Pipeline& operator=(const Pipeline&) = delete;

  // Operations that have no answer yet may or may not be applied.
  ~Pipeline();

  // Blocks while the pipeline is full. Throws std::logic_error after Close.
  void Push(const Operation& operation);

  // Says that nothing more will be pushed.
  void Close();

  // Blocks for the next answer. Gives nothing once the pipeline is closed and empty.
  std::optional<absl::StatusOr<Answer>> Pop();

  // Whether Push would block.
  [[nodiscard]] bool full() const;

  // Whether the next answer has come.
  [[nodiscard]] bool ready() const;

 private:
  struct Window;

  std::shared_ptr<remote::Connection> connection_;
  std::shared_ptr<Window> window_;
  Outages outages_;
};

}  // namespace promised
