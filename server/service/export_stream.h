#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>

#include "core/checks/mutex.h"
#include "promised/v1/promised.pb.h"
#include "server/backup/exporter.h"
#include "server/commit/context.h"
#include "server/runtime/strand.h"
#include "server/service/reply.h"

namespace promised::server {

// One Export call. It reads the store among the readers, at its caller's pace.
class ExportStream final : public Source<v1::ExportResponse>, public Strand {
 public:
  ExportStream(Context& context, Quota::Share share)
      : Strand(context.readers), context_(context), share_(std::move(share)) {}

  void NextEncoded(EncodedReply reply) override;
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

  Mutex mutex_;
  absl::Status failure_ ABSL_GUARDED_BY(mutex_);
  EncodedReply reply_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace promised::server
