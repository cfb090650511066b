#pragma once

#include <cstddef>
#include <cstdint>
#include <mutex>
#include <optional>
#include <string>

#include "promised/v1/promised.pb.h"
#include "server/backup/exporter.h"
#include "server/commit/context.h"
#include "server/runtime/strand.h"
#include "server/service/reply.h"

namespace promised::server {

// One Export call. It reads the store among the readers, at its caller's pace.
class ExportStream final : public Source<v1::ExportResponse>, public TurnTaker {
 public:
  ExportStream(Context& context, Quota::Share share)
      : TurnTaker(context.readers), context_(context), share_(std::move(share)) {}

  void Next(Reply<std::optional<v1::ExportResponse>> reply) override;
  void Close(const absl::Status& why) override;

 private:
  void TakeTurn() override;
  absl::StatusOr<std::optional<v1::ExportResponse>> Produce();

  Context& context_;
  // These belong to the turns.
  Quota::Share share_;
  std::optional<Exporter> exporter_;
  ExportWriter writer_;
  std::string unsent_;
  std::size_t sent_ = 0;  // Of unsent_.
  std::uint64_t exported_ = 0;
  bool ended_ = false;
  Time give_up_at_ = engine::kNever;

  std::mutex mutex_;  // Guards the rest.
  absl::Status failure_;
  Reply<std::optional<v1::ExportResponse>> reply_;
};

}  // namespace promised::server
